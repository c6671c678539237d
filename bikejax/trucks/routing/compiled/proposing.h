// Changes to the routes near one node: nearby.py, reordering.py, rebuilding.py, sampling.py and refilling.py.

#pragma once

#include <array>
#include <random>

#include "insertion.h"
#include "problem.h"

namespace routing {

// As draws.py. The standard library's distributions differ between compilers, and a seed must not.
class Random {
 public:
  explicit Random(uint64_t seed) : bits_(seed) {}

  double Uniform() { return (bits_() >> 11) * 0x1p-53; }
  double Uniform(double low, double high) { return low + (high - low) * Uniform(); }
  bool Chance(double chance) { return Uniform() < chance; }
  int Below(int count) { return static_cast<int>(Uniform() * count); }
  double Exponential() { return -std::log(1 - Uniform()); }
  double LogNormal(double sigma) {
    const double radius = std::sqrt(2 * Exponential());
    return std::exp(sigma * radius * std::cos(2 * M_PI * Uniform()));
  }

 private:
  std::mt19937_64 bits_;
};

struct Order {
  int truck;
  Stops stops;
};
using Orders = std::vector<Order>;

// The present tours, and what follows from them.
struct State {
  std::vector<Tour> tours;
  // By station.
  std::vector<bool> is_visited;
  int stop_count = 0;
  int spare_left = 0;
};

class Proposer {
 public:
  Proposer(const Problem& problem, const Settings& settings, const State& state, Random& random)
      : problem_(problem), settings_(settings), state_(state), random_(random), odds_(problem.size) {}

  void Propose(double temperature, Orders& orders) {
    const int centre = Centre();
    FindNearestRoutes(centre);
    if (state_.stop_count && random_.Chance(settings_.reorder_chance)) return Reorder(orders);
    Rebuild(centre, temperature, orders);
  }

 private:
  // Nodes are drawn with replacement, so a sample takes up to so many draws for each that it wants.
  static constexpr int kDrawsAFreshNode = 4;
  static constexpr double kTinyDistance = 1e-9;

  enum Change { kReverse, kMove, kMoveReversed, kTrade };

  struct Approach {
    double seconds;
    int truck;
    int place;
    bool operator<(const Approach& other) const {
      return seconds < other.seconds || (seconds == other.seconds && truck < other.truck);
    }
  };

  // A candidate's best leg in one draft.
  struct Insertion {
    double gain = -kInfinity;
    int leg = 0;
  };

  const Stops& StopsOf(int truck) const { return state_.tours[truck].stops; }

  int Centre() {
    if (!state_.stop_count || !random_.Chance(settings_.visited_centre_chance)) return random_.Below(problem_.size);
    int index = random_.Below(state_.stop_count);
    int truck = 0;
    while (index >= static_cast<int>(StopsOf(truck).size())) index -= StopsOf(truck++).size();
    return StopsOf(truck)[index];
  }

  void FindNearestRoutes(int centre) {
    nearest_.clear();
    idle_.clear();
    for (int truck = 0; truck < problem_.TruckCount(); ++truck) {
      const Stops& stops = StopsOf(truck);
      if (stops.empty()) {
        idle_.push_back(truck);
        continue;
      }
      Approach approach{kInfinity, truck, 0};
      for (size_t place = 0; place < stops.size(); ++place) {
        const double seconds = problem_.Travel(centre, stops[place]);
        if (seconds < approach.seconds) approach = {seconds, truck, static_cast<int>(place)};
      }
      nearest_.push_back(approach);
    }
    std::sort(nearest_.begin(), nearest_.end());
  }

  // The shortest of a few random changes to the two nearest routes.
  void Reorder(Orders& orders) {
    double least = kInfinity;
    orders.clear();
    for (int attempt = 0; attempt < settings_.reorder_tries; ++attempt) {
      RandomChange(attempt_);
      double extra = 0;
      for (const Order& order : attempt_) {
        const Truck& truck = problem_.trucks[order.truck];
        extra += problem_.Driving(truck, order.stops) - problem_.Driving(truck, StopsOf(order.truck));
      }
      // A try that changes nothing would waste the step.
      if (extra == 0 || extra >= least) continue;
      least = extra;
      orders.swap(attempt_);
    }
  }

  // Random legs of a route, in order.
  template <int kCount>
  std::array<int, kCount> Cuts(const Stops& stops) {
    std::array<int, kCount> cuts;
    for (int& cut : cuts) cut = random_.Below(stops.size() + 1);
    std::sort(cuts.begin(), cuts.end());
    return cuts;
  }

  void RandomChange(Orders& orders) {
    const int truck = nearest_[0].truck;
    const auto [start, middle, end] = Cuts<3>(StopsOf(truck));
    const int change = random_.Below(nearest_.size() > 1 ? kTrade + 1 : kTrade);
    if (change == kTrade) return Trade(middle, end, orders);

    orders.resize(1);
    orders[0].truck = truck;
    orders[0].stops = StopsOf(truck);
    const auto first = orders[0].stops.begin();
    if (change == kReverse) return std::reverse(first + start, first + end);
    if (change == kMoveReversed) std::reverse(first + start, first + middle);
    std::rotate(first + start, first + middle, first + end);
  }

  // The nearest route trades its stops from `start` to `end` for a random string of the second nearest.
  void Trade(int start, int end, Orders& orders) {
    const Stops& stops = StopsOf(nearest_[0].truck);
    const Stops& others = StopsOf(nearest_[1].truck);
    auto [other_start, other_end] = Cuts<2>(others);
    if (random_.Chance(settings_.trade_ends_chance)) {
      end = stops.size();
      other_end = others.size();
    }
    const auto splice = [](const Stops& own, int from, int to, const Stops& given, int first, int last, Stops& out) {
      out.assign(own.begin(), own.begin() + from);
      out.insert(out.end(), given.begin() + first, given.begin() + last);
      out.insert(out.end(), own.begin() + to, own.end());
    };
    orders.resize(2);
    orders[0].truck = nearest_[0].truck;
    orders[1].truck = nearest_[1].truck;
    splice(stops, start, end, others, other_start, other_end, orders[0].stops);
    splice(others, other_start, other_end, stops, start, end, orders[1].stops);
  }

  // Cuts stops out, and then inserts stops for as long as that gains. Up to `noise` is added to each gain.
  void Rebuild(int centre, double noise, Orders& orders) {
    CutRoutes(centre);
    const int cut_count = candidates_.size();
    for (int i = cut_count - 1; i > 0; --i) std::swap(candidates_[i], candidates_[random_.Below(i + 1)]);
    AddFreshNodes(centre, cut_count);
    for (int draft = 0; draft < draft_count_; ++draft) drafts_[draft].Start(TermsFor(drafts_[draft].truck_number));
    noise_ = noise;
    Refill(cut_count);
    orders.resize(draft_count_);
    for (int draft = 0; draft < draft_count_; ++draft) {
      orders[draft].truck = drafts_[draft].truck_number;
      orders[draft].stops = drafts_[draft].stops;
    }
  }

  Draft& NewDraft(int truck) {
    if (draft_count_ == static_cast<int>(drafts_.size())) drafts_.emplace_back(problem_);
    Draft& draft = drafts_[draft_count_++];
    draft.truck_number = truck;
    draft.stops = StopsOf(truck);
    return draft;
  }

  // Makes drafts of the nearest routes and of an idle truck's. The stops that are cut become the first candidates.
  void CutRoutes(int centre) {
    draft_count_ = 0;
    candidates_.clear();
    const size_t routes_cut = 1 + static_cast<int>(settings_.further_routes_cut * random_.Uniform());
    for (size_t i = 0; i < std::min(routes_cut, nearest_.size()); ++i) {
      Stops& stops = NewDraft(nearest_[i].truck).stops;
      const int size = stops.size();
      const int length = 1 + random_.Below(std::min<int>(settings_.longest_cut, size));
      if (random_.Chance(settings_.string_chance)) {
        const int first = std::clamp(nearest_[i].place - random_.Below(length), 0, size - length);
        candidates_.insert(candidates_.end(), stops.begin() + first, stops.begin() + first + length);
        stops.erase(stops.begin() + first, stops.begin() + first + length);
      } else {
        CutNearest(centre, length, stops);
      }
    }
    if (!idle_.empty()) NewDraft(idle_[random_.Below(idle_.size())]);
  }

  void CutNearest(int centre, int count, Stops& stops) {
    blurred_.clear();
    for (const int stop : stops) {
      blurred_.push_back(problem_.Travel(centre, stop) * random_.LogNormal(settings_.distance_blur));
    }
    for (int cut = 0; cut < count; ++cut) {
      const int place = std::min_element(blurred_.begin(), blurred_.end()) - blurred_.begin();
      candidates_.push_back(stops[place]);
      stops.erase(stops.begin() + place);
      blurred_.erase(blurred_.begin() + place);
    }
  }

  // The running sum of the nodes' odds of joining a route near the centre. It is kept once it has been needed.
  const std::vector<float>& OddsNear(int centre) {
    std::vector<float>& odds = odds_[centre];
    if (!odds.empty()) return odds;
    double mean_distance = 0;
    for (int node = 0; node < problem_.size; ++node) mean_distance += problem_.Travel(centre, node) / problem_.size;
    const double floor = settings_.distance_floor * mean_distance + kTinyDistance;
    const double highest = *std::max_element(problem_.log_promise, problem_.log_promise + problem_.size);
    double sum = 0;
    for (int node = 0; node < problem_.size; ++node) {
      const double distance = 1 + problem_.Travel(centre, node) / floor;
      sum += std::exp(problem_.log_promise[node] - highest - settings_.distance_power * std::log(distance));
      odds.push_back(sum);
    }
    return odds;
  }

  // A sample of the promising nodes near by, at stations that no truck visits any longer.
  void AddFreshNodes(int centre, int cut_count) {
    const std::vector<float>& odds = OddsNear(centre);
    const size_t wanted = cut_count + settings_.fresh_stations;
    for (int draw = 0; draw < kDrawsAFreshNode * settings_.fresh_stations && candidates_.size() < wanted; ++draw) {
      const double drawn = random_.Uniform() * odds.back();
      const int node = std::min<int>(std::upper_bound(odds.begin(), odds.end(), drawn) - odds.begin(), odds.size() - 1);
      const int64_t station = problem_.station[node];
      const auto is_there = [&](int other) { return problem_.station[other] == station; };
      if (station < 0) continue;
      if (state_.is_visited[station] && std::none_of(candidates_.begin(), candidates_.begin() + cut_count, is_there)) {
        continue;
      }
      if (std::find(candidates_.begin(), candidates_.end(), node) == candidates_.end()) candidates_.push_back(node);
    }
  }

  Terms TermsFor(int number) {
    const Truck& truck = problem_.trucks[number];
    const Tour& tour = state_.tours[number];
    const bool keeps_price = !tour.stops.empty() && random_.Chance(settings_.own_price_chance);
    const double price = (keeps_price ? tour.price : problem_.usual_price) * random_.LogNormal(settings_.price_blur);

    // Stops may take the shift, less the time for handling most of the bikes that the tour handles now.
    const bool is_small = random_.Chance(settings_.small_change_chance);
    const double least_kept = is_small ? settings_.bikes_kept_in_small_change : settings_.bikes_kept_in_large_change;
    const double bikes_kept = random_.Uniform(least_kept, 1) * (tour.Handled() - truck.load) - 1;
    double seconds = truck.back - truck.leave - problem_.Handling() * std::max(bikes_kept, 1.0);
    if (tour.stops.empty()) seconds *= random_.Uniform(settings_.least_shift_of_new_route, 1);
    const int spare = truck.at_depot ? state_.spare_left + tour.FromDepot(truck) : 0;
    return {spare, price, seconds, tour.SecondsAStop(problem_)};
  }

  void Refill(int cut_count) {
    const int count = candidates_.size();
    if (count == 0) return;
    is_free_.assign(count, true);
    const bool has_empty = std::any_of(drafts_.begin(), drafts_.begin() + draft_count_, IsEmpty);
    const bool all_empty = std::all_of(drafts_.begin(), drafts_.begin() + draft_count_, IsEmpty);
    if (all_empty || random_.Chance(settings_.forced_stop_chance)) {
      InsertOne(random_.Below(count), /*only_if_empty=*/has_empty, -kInfinity);
    }
    if (random_.Chance(settings_.random_order_chance)) {
      for (int candidate = 0; candidate < cut_count; ++candidate) InsertOne(candidate, /*only_if_empty=*/false, 0);
    }
    InsertBestFirst();
  }

  static bool IsEmpty(const Draft& draft) { return draft.stops.empty(); }

  // The best leg, if it gains over `least` with its noise.
  Insertion BestLeg(const Draft& draft, int node, double least) {
    Insertion best;
    const double promise = draft.Promise(node);
    for (int leg = 0; leg < draft.Legs(); ++leg) {
      double gain = draft.Gain(node, leg, promise, least - noise_);
      if (gain + noise_ <= least) continue;
      gain += noise_ * random_.Uniform();
      if (gain <= least) continue;
      best = {gain, leg};
      least = gain;
    }
    return best;
  }

  void Insert(int candidate, int draft, int leg) {
    const int node = candidates_[candidate];
    drafts_[draft].Insert(node, leg);
    for (size_t other = 0; other < candidates_.size(); ++other) {
      if (problem_.station[candidates_[other]] == problem_.station[node]) is_free_[other] = false;
    }
  }

  void InsertOne(int candidate, bool only_if_empty, double least) {
    if (!is_free_[candidate]) return;
    Insertion best;
    int best_draft = -1;
    for (int draft = 0; draft < draft_count_; ++draft) {
      if (only_if_empty && !IsEmpty(drafts_[draft])) continue;
      const Insertion insertion = BestLeg(drafts_[draft], candidates_[candidate], std::max(least, best.gain));
      if (insertion.gain == -kInfinity) continue;
      best = insertion;
      best_draft = draft;
    }
    if (best_draft >= 0) Insert(candidate, best_draft, best.leg);
  }

  // Only the draft that has changed is judged again.
  void InsertBestFirst() {
    const int count = candidates_.size();
    insertions_.assign(draft_count_ * count, {});
    const auto judge = [&](int draft) {
      for (int candidate = 0; candidate < count; ++candidate) {
        if (!is_free_[candidate]) continue;
        insertions_[draft * count + candidate] = BestLeg(drafts_[draft], candidates_[candidate], noise_ / 2);
      }
    };
    for (int draft = 0; draft < draft_count_; ++draft) judge(draft);
    while (true) {
      int best = -1;
      double best_gain = -kInfinity;
      for (int cell = 0; cell < draft_count_ * count; ++cell) {
        if (!is_free_[cell % count] || insertions_[cell].gain <= best_gain) continue;
        best = cell;
        best_gain = insertions_[cell].gain;
      }
      if (best < 0) return;
      Insert(best % count, best / count, insertions_[best].leg);
      judge(best / count);
    }
  }

  const Problem& problem_;
  const Settings& settings_;
  const State& state_;
  Random& random_;
  std::vector<std::vector<float>> odds_;
  // All else is kept between steps only for its memory.
  std::vector<Approach> nearest_;
  std::vector<int> idle_;
  Orders attempt_;
  std::vector<Draft> drafts_;
  int draft_count_ = 0;
  std::vector<int> candidates_;
  std::vector<bool> is_free_;
  std::vector<Insertion> insertions_;
  std::vector<double> blurred_;
  double noise_ = 0;
};

}  // namespace routing
