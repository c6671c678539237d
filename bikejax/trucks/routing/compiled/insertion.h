// What one more stop would gain on each leg of a route that is being rebuilt: insertion.py.

#pragma once

#include "problem.h"

namespace routing {

struct Terms {
  int spare;
  double price;
  double seconds;
  double seconds_a_stop;
};

class Draft {
 public:
  explicit Draft(const Problem& problem) : problem_(&problem) {}

  int truck_number = 0;
  Stops stops;

  // `stops` must have been set.
  void Start(const Terms& terms) {
    const Problem& problem = *problem_;
    truck_ = &problem.trucks[truck_number];
    capacity_ = truck_->capacity;
    terms_ = terms;
    terminals_.Set(*truck_, terms.spare);
    problem.GuessTimes(*truck_, stops, terms.seconds_a_stop, times_);
    savings_.assign(1, terminals_.Start());
    for (size_t i = 0; i < stops.size(); ++i) savings_.push_back(SavingsOf(problem.Cell(*truck_, stops[i], times_[i])));
    savings_.push_back(terminals_.End());
    before_.assign((Legs() + 1) * capacity_, kInfinity);
    after_.assign((Legs() + 1) * capacity_, kInfinity);
    Update(0, 0);
  }

  int Legs() const { return stops.size() + 1; }

  // It is minus infinity where there is no time or no room, and may be so wherever it would be under `least`.
  // `promise` is the most that the node's bikes could save on any leg.
  double Gain(int node, int leg, double promise, double least) const {
    const Problem& problem = *problem_;
    const double there = problem.Travel(from_[leg], node);
    const double detour = there + problem.Travel(node, from_[leg + 1]) - direct_[leg];
    const double service = problem.Service(node);
    if (detour + service > seconds_left_ || problem.broken[node] > room_) return -kInfinity;
    double cost = price_of_second_ * (detour + service) + problem.driving_penalty * detour;
    if (promise - cost <= least) return -kInfinity;

    const double arrive = departures_[leg] + there;
    const double begin = problem.FirstChance(*truck_, node, arrive, service);
    if (begin == kInfinity || detour + service + (begin - arrive) > seconds_left_) return -kInfinity;
    cost += price_of_second_ * (begin - arrive);
    const int64_t cell = problem.Cell(*truck_, node, begin);
    return problem.prize[cell] + Saved(SavingsOf(cell), leg) - cost;
  }

  // At least what the node could save on any leg.
  double Promise(int node) const {
    const Problem& problem = *problem_;
    if (problem.slots > 1) return kInfinity;
    const Savings savings = SavingsOf(node);
    double as_sink = 0;
    double as_source = 0;
    for (int bike = 0; bike < capacity_ && savings.drop[bike] > cheapest_bike_; ++bike) {
      as_sink += savings.drop[bike] - cheapest_bike_;
    }
    for (int bike = 0; bike < capacity_ && savings.pick[bike] > cheapest_room_; ++bike) {
      as_source += savings.pick[bike] - cheapest_room_;
    }
    return problem.prize[node] + std::max(as_sink, as_source);
  }

  void Insert(int node, int leg) {
    const double arrive = departures_[leg] + problem_->Travel(from_[leg], node);
    const double begin = problem_->FirstChance(*truck_, node, arrive, problem_->Service(node));
    savings_.insert(savings_.begin() + leg + 1, SavingsOf(problem_->Cell(*truck_, node, begin)));
    stops.insert(stops.begin() + leg, node);
    before_.resize((Legs() + 1) * capacity_);
    after_.resize((Legs() + 1) * capacity_);
    Update(leg + 1, Legs() - 1 - leg);
  }

 private:
  Savings SavingsOf(int64_t cell) const { return {problem_->Picks(cell), problem_->Drops(cell)}; }

  // The cost of each further bike on board on a leg, and of each further one that the rest of the route is rid of.
  const double* Before(int leg) const { return &before_[(leg + 1) * capacity_]; }
  const double* After(int leg) const { return &after_[(Legs() - leg) * capacity_]; }

  // Each bike that a stop handles counts for what it saves there, over what it costs the other stops. A bike for it is
  // one more from before, or one less for after. Room for one is the reverse.
  double Saved(const Savings& savings, int leg) const {
    const double* before = Before(leg);
    const double* after = After(leg);
    double saved = 0;
    int brought = loads_[leg];
    int passed_on = loads_[leg];
    for (int bike = 0; bike < capacity_; ++bike) {
      const double bringing = brought < capacity_ ? before[brought] : kInfinity;
      const double keeping = passed_on > 0 ? -after[passed_on - 1] : kInfinity;
      const double excess = savings.drop[bike] - std::min(bringing, keeping);
      if (!(excess > 0)) break;
      saved += excess;
      bringing < keeping ? ++brought : --passed_on;
    }
    if (saved > 0) return saved;
    for (int bike = 0; bike < capacity_; ++bike) {
      const double passing_on = passed_on < capacity_ ? after[passed_on] : kInfinity;
      const double sparing = brought > 0 ? -before[brought - 1] : kInfinity;
      const double excess = savings.pick[bike] - terms_.price - std::min(passing_on, sparing);
      if (!(excess > 0)) break;
      saved += excess;
      passing_on < sparing ? ++passed_on : --brought;
    }
    return saved;
  }

  // The passes from each end are right for so many places from that end.
  void Update(int right_from_start, int right_from_end) {
    const int legs = Legs();
    for (int place = right_from_start; place < legs; ++place) {
      const Offer offer{savings_[place].drop, 0, savings_[place].pick, terms_.price};
      Merge(&before_[place * capacity_], offer, capacity_, &before_[(place + 1) * capacity_]);
    }
    // Seen from the end of the route, a bike on board is one to be rid of.
    for (int done = right_from_end; done < legs; ++done) {
      const Savings& savings = savings_[legs - done];
      const Offer offer{savings.pick, terms_.price, savings.drop, 0};
      Merge(&after_[done * capacity_], offer, capacity_, &after_[(done + 1) * capacity_]);
    }
    UpdateLoads();
    UpdateTimes();
  }

  void UpdateLoads() {
    loads_.clear();
    cheapest_bike_ = kInfinity;
    cheapest_room_ = kInfinity;
    for (int leg = 0; leg < Legs(); ++leg) {
      const double* before = Before(leg);
      const double* after = After(leg);
      int load = 0;
      while (load < capacity_ && before[load] < -after[load]) ++load;
      loads_.push_back(load);
      if (load < capacity_) {
        cheapest_bike_ = std::min(cheapest_bike_, before[load]);
        cheapest_room_ = std::min(cheapest_room_, terms_.price + after[load]);
      }
      if (load > 0) {
        cheapest_bike_ = std::min(cheapest_bike_, -after[load - 1]);
        cheapest_room_ = std::min(cheapest_room_, terms_.price - before[load - 1]);
      }
    }
  }

  void UpdateTimes() {
    const Problem& problem = *problem_;
    problem.GuessTimes(*truck_, stops, terms_.seconds_a_stop, times_);
    price_of_second_ = problem.PriceOfSecond(terms_.price);
    seconds_left_ = terms_.seconds;
    room_ = capacity_;
    from_.assign(1, truck_->start);
    departures_.assign(1, truck_->leave);
    for (size_t i = 0; i < stops.size(); ++i) {
      from_.push_back(stops[i]);
      departures_.push_back(times_[i] + problem.Service(stops[i]) + terms_.seconds_a_stop);
      seconds_left_ -= problem.Service(stops[i]);
      room_ -= problem.broken[stops[i]];
    }
    from_.push_back(truck_->end);
    direct_.clear();
    for (int leg = 0; leg < Legs(); ++leg) {
      direct_.push_back(problem.Travel(from_[leg], from_[leg + 1]));
      seconds_left_ -= direct_.back();
    }
  }

  const Problem* problem_;
  const Truck* truck_ = nullptr;
  int capacity_ = 0;
  Terms terms_{};
  Terminals terminals_;
  double price_of_second_ = 0;
  double seconds_left_ = 0;
  int room_ = 0;
  // On any leg, the least that a bike costs a stop, and that the room for one does.
  double cheapest_bike_ = 0;
  double cheapest_room_ = 0;
  std::vector<double> times_;
  // By place, with the start and the end.
  std::vector<Savings> savings_;
  std::vector<int> from_;
  // By leg.
  std::vector<double> departures_;
  std::vector<double> direct_;
  std::vector<int> loads_;
  // A row for an empty truck, and then one after each place that the pass has met.
  std::vector<double> before_;
  std::vector<double> after_;
};

}  // namespace routing
