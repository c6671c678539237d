// A truck's first look at every station. `Chooser._first_look` in ../choosing.py defines it, and has the reasons.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "../../../compiled/fields.h"
#include "../../../compiled/module.h"

namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr int64_t kNoStop = -1;

// A `ValueTable`, the roads, and the numbers of settings.py.
struct Policy {
  int64_t stations;
  int64_t steps;
  bool repeats;
  const double* edges;
  const double* price;
  const double* values;
  const double* net_returns;
  const double* riders;
  const int64_t* best;
  const int64_t* first_column;
  const int64_t* solved_docks;
  const double* between;
  double running_cost;
  double least_saving;
  double usual_drive;
  int64_t shortlist;
  int64_t bands;
  const double* deviations;
  double balance_minutes;
  double shortest_minutes;
  double left_to_others;
  double reach_minutes;
  double bother_minutes;
};

// A `CityState` and a `TruckState`. The arrays are by station, except for `others`.
struct Seen {
  double minute;
  const int64_t* stock;
  const int64_t* capacity;
  const int64_t* docks;
  const bool* free;
  const double* drive;
  const double* arrive;
  const double* longest_work;
  // It is null if the stocks follow the mean flow of riders.
  const double* mean_stock;
  const int64_t* others;
  int64_t other_trucks;
  int64_t load;
  int64_t size;
  double stop_seconds;
  double pick_seconds;
  double drop_seconds;
};

struct StepPosition {
  int64_t step;
  double share;
  double days;

  double Of(const double* table, int64_t columns, int64_t column) const {
    const double* before = table + step * columns + column;
    return *before + share * (before[columns] - *before);
  }
};

struct Arrival {
  int64_t station;
  StepPosition when;
  double mean_stock;
  int64_t likely_stock;
  double own_share;
  double rough_merit;
};

struct Stop {
  int64_t station = kNoStop;
  int64_t leave = 0;
  int64_t move = 0;
  double saving = 0;
  double merit = -kInfinity;
  double minutes = 1;
};

int64_t Within(int64_t value, int64_t lowest, int64_t highest) { return std::min(std::max(value, lowest), highest); }

int64_t Whole(double stock, int64_t highest) { return Within(std::llrint(stock), 0, highest); }

class Situation {
 public:
  Situation(const Policy& policy, const Seen& seen) : policy_(policy), seen_(seen), now_(Moment(seen.minute)) {
    has_same_docks_ = std::equal(seen.capacity, seen.capacity + policy.stations, policy.solved_docks);
  }

  // The best stop, and the one that would be best with the bikes or the room for it.
  std::pair<Stop, Stop> FirstLook() const {
    std::vector<Arrival> shortlist;
    Stop needy{0, 0, 0, 0, 0};
    for (int64_t station = 0; station < policy_.stations; ++station) {
      if (!seen_.free[station] || !std::isfinite(seen_.drive[station])) continue;
      Arrival arrival = ArrivalAt(station);
      const int64_t wanted = Within(BestStock(arrival) - arrival.likely_stock, -seen_.size, seen_.size);
      const int64_t possible = Within(wanted, -Room(), seen_.load);
      // As Python's division, it rounds down.
      const int64_t half = (possible - (possible < 0)) / 2;
      const auto as_loaded = [&] { return std::max(RoughMerit(arrival, possible), RoughMerit(arrival, half)); };
      const auto if_supplied = [&] { return wanted == possible ? 0 : RoughMerit(arrival, wanted); };

      // Other trucks only lower a merit, and most stations have too little even without them.
      const bool is_full = static_cast<int64_t>(shortlist.size()) == policy_.shortlist;
      if (is_full && as_loaded() <= shortlist.back().rough_merit && if_supplied() <= needy.merit) continue;
      arrival.own_share = OwnShare(station);
      arrival.rough_merit = as_loaded();
      if (const double merit = if_supplied(); merit > needy.merit) needy = {station, 0, wanted, 0, merit};
      const auto is_better = [](const Arrival& a, const Arrival& b) { return a.rough_merit > b.rough_merit; };
      shortlist.insert(std::upper_bound(shortlist.begin(), shortlist.end(), arrival, is_better), arrival);
      if (is_full) shortlist.pop_back();
    }
    return {BestOf(shortlist), needy};
  }

 private:
  int64_t Room() const { return seen_.size - seen_.load; }

  StepPosition Moment(double minute) const {
    const double* edges = policy_.edges;
    const double length = edges[policy_.steps];
    const double days = policy_.repeats ? std::floor(minute / length) : 0;
    const double within_day = std::clamp(minute - days * length, 0.0, length);
    const int64_t step = std::upper_bound(edges + 1, edges + policy_.steps, within_day) - (edges + 1);
    return {step, (within_day - edges[step]) / (edges[step + 1] - edges[step]), days};
  }

  double Value(const StepPosition& when, int64_t station, int64_t stock) const {
    if (!has_same_docks_) {
      const double docks = std::max<int64_t>(seen_.capacity[station], 1);
      stock = std::llrint(policy_.solved_docks[station] / docks * stock);
    }
    const int64_t columns = policy_.first_column[policy_.stations];
    const int64_t column = policy_.first_column[station] + Within(stock, 0, policy_.solved_docks[station]);
    return when.Of(policy_.values, columns, column);
  }

  double SinceSeen(const double* running_sum, const StepPosition& until, int64_t station) const {
    const int64_t stations = policy_.stations;
    const double of_whole_days = (until.days - now_.days) * running_sum[policy_.steps * stations + station];
    return until.Of(running_sum, stations, station) - now_.Of(running_sum, stations, station) + of_whole_days;
  }

  Arrival ArrivalAt(int64_t station) const {
    const StepPosition when = Moment(seen_.arrive[station]);
    const double mean_stock = seen_.mean_stock ? seen_.mean_stock[station]
                                               : seen_.stock[station] + SinceSeen(policy_.net_returns, when, station);
    return {station, when, mean_stock, Whole(mean_stock, seen_.capacity[station]), 1, 0};
  }

  double OwnShare(int64_t station) const {
    double own_share = 1;
    for (int64_t other = 0; policy_.repeats && other < seen_.other_trucks; ++other) {
      const double from_other = policy_.between[seen_.others[other] * policy_.stations + station];
      own_share *= 1 - policy_.left_to_others * std::exp(from_other / -policy_.reach_minutes);
    }
    return own_share;
  }

  int64_t BestStock(const Arrival& arrival) const {
    const int64_t station = arrival.station;
    const int64_t best = policy_.best[arrival.when.step * policy_.stations + station];
    const int64_t highest = std::max(seen_.docks[station], arrival.likely_stock);
    if (has_same_docks_) return std::min(best, highest);
    const double share_full = static_cast<double>(best) / std::max<int64_t>(policy_.solved_docks[station], 1);
    return Whole(share_full * seen_.capacity[station], highest);
  }

  double MinutesFor(int64_t move) const {
    return (seen_.stop_seconds + std::max(seen_.drop_seconds * move, -seen_.pick_seconds * move)) / 60;
  }

  double AsFelt(double minutes) const {
    return std::max(minutes + policy_.bother_minutes * policy_.repeats, policy_.shortest_minutes);
  }

  bool IsWorthwhile(int64_t station, double saving, double work) const {
    const double running = std::max(seen_.drive[station], policy_.usual_drive) + seen_.stop_seconds / 60;
    const bool saves_enough = saving >= std::max(policy_.least_saving, policy_.running_cost * running);
    return saves_enough && work <= seen_.longest_work[station];
  }

  double RoughMerit(const Arrival& arrival, int64_t move) const {
    const int64_t station = arrival.station;
    const int64_t stock = arrival.likely_stock;
    const double saving = Value(arrival.when, station, stock) - Value(arrival.when, station, stock + move);
    const double work = MinutesFor(move);
    if (!IsWorthwhile(station, saving, work)) return 0;
    return arrival.own_share * saving / AsFelt(seen_.drive[station] + work);
  }

  std::vector<int64_t> StocksByBand(const Arrival& arrival) const {
    const int64_t capacity = seen_.capacity[arrival.station];
    double deviation = std::sqrt(std::max(SinceSeen(policy_.riders, arrival.when, arrival.station), 0.0));
    if (seen_.mean_stock) {
      const double room_to_vary = std::min(arrival.mean_stock, capacity - arrival.mean_stock);
      deviation = std::min(deviation, room_to_vary / policy_.deviations[policy_.bands - 1]);
    }
    std::vector<int64_t> stocks;
    for (int64_t band = 0; band < policy_.bands; ++band) {
      stocks.push_back(Whole(arrival.mean_stock + deviation * policy_.deviations[band], capacity));
    }
    return stocks;
  }

  double Imbalance(int64_t load) const {
    const double from_half = 2.0 * load / seen_.size - 1;
    return from_half * from_half;
  }

  // The stops at one station that are worth making.
  std::vector<Stop> Judged(const Arrival& arrival) const {
    const int64_t station = arrival.station;
    const int64_t stock = arrival.likely_stock;
    const std::vector<int64_t> by_band = StocksByBand(arrival);
    const double worth_of_balance = policy_.balance_minutes * policy_.price[arrival.when.step];
    const int64_t most_added = std::max<int64_t>(std::min(seen_.load, seen_.docks[station] - stock), 0);
    std::vector<Stop> stops;
    for (int64_t move = -std::min(Room(), stock); move <= most_added; ++move) {
      double saving = 0;
      double work = 0;
      for (const int64_t found : by_band) {
        const int64_t left =
            Within(std::min(stock + move, seen_.capacity[station]), found - Room(), found + seen_.load);
        saving += Value(arrival.when, station, found) - Value(arrival.when, station, left);
        work += MinutesFor(left - found);
      }
      saving /= policy_.bands;
      work /= policy_.bands;
      if (move == 0 || saving <= 0 || !IsWorthwhile(station, saving, work)) continue;
      const double better_balance = Imbalance(seen_.load) - Imbalance(seen_.load - move);
      const double minutes = AsFelt(seen_.drive[station] + work);
      const double merit = (arrival.own_share * saving + worth_of_balance * better_balance) / minutes;
      stops.push_back({station, stock + move, move, saving, merit, minutes});
    }
    return stops;
  }

  // As `JudgedStops.best_with_work_finished`.
  Stop BestOf(const std::vector<Arrival>& shortlist) const {
    std::vector<Stop> at_best_station;
    double best_merit = -kInfinity;
    double elsewhere = 0;
    for (const Arrival& arrival : shortlist) {
      std::vector<Stop> stops = Judged(arrival);
      double merit = -kInfinity;
      for (const Stop& stop : stops) merit = std::max(merit, stop.merit);
      elsewhere = std::max(elsewhere, std::min(merit, best_merit));
      if (merit <= best_merit) continue;
      best_merit = merit;
      at_best_station = std::move(stops);
    }
    if (at_best_station.empty()) return {};
    const auto gain = [&](const Stop& stop) { return (stop.merit - elsewhere) * stop.minutes; };
    Stop best = *std::max_element(at_best_station.begin(), at_best_station.end(),
                                  [&](const Stop& a, const Stop& b) { return gain(a) < gain(b); });
    best.merit = best_merit;
    return best;
  }

  const Policy& policy_;
  const Seen& seen_;
  const StepPosition now_;
  bool has_same_docks_;
};

Policy PolicyFrom(bikejax::Fields& fields) {
  Policy policy;
  fields.Take("stations", policy.stations);
  fields.Take("steps", policy.steps);
  fields.Take("repeats", policy.repeats);
  fields.Take("edges", policy.edges);
  fields.Take("price", policy.price);
  fields.Take("values", policy.values);
  fields.Take("net_returns", policy.net_returns);
  fields.Take("riders", policy.riders);
  fields.Take("best", policy.best);
  fields.Take("first_column", policy.first_column);
  fields.Take("solved_docks", policy.solved_docks);
  fields.Take("between", policy.between);
  fields.Take("running_cost", policy.running_cost);
  fields.Take("least_saving", policy.least_saving);
  fields.Take("usual_drive", policy.usual_drive);
  fields.Take("shortlist", policy.shortlist);
  fields.Take("bands", policy.bands);
  fields.Take("deviations", policy.deviations);
  fields.Take("balance_minutes", policy.balance_minutes);
  fields.Take("shortest_minutes", policy.shortest_minutes);
  fields.Take("left_to_others", policy.left_to_others);
  fields.Take("reach_minutes", policy.reach_minutes);
  fields.Take("bother_minutes", policy.bother_minutes);
  fields.CheckAllTaken();
  return policy;
}

Seen SeenFrom(bikejax::Fields& fields) {
  Seen seen;
  fields.Take("minute", seen.minute);
  fields.Take("stock", seen.stock);
  fields.Take("capacity", seen.capacity);
  fields.Take("docks", seen.docks);
  fields.Take("free", seen.free);
  fields.Take("drive", seen.drive);
  fields.Take("arrive", seen.arrive);
  fields.Take("longest_work", seen.longest_work);
  fields.Take("mean_stock", seen.mean_stock);
  fields.Take("others", seen.others);
  fields.Take("other_trucks", seen.other_trucks);
  fields.Take("load", seen.load);
  fields.Take("size", seen.size);
  fields.Take("stop_seconds", seen.stop_seconds);
  fields.Take("pick_seconds", seen.pick_seconds);
  fields.Take("drop_seconds", seen.drop_seconds);
  fields.CheckAllTaken();
  return seen;
}

// In a smaller city, getting the interpreter's lock back would take longer than the look.
constexpr int64_t kStationsForOtherThreads = 1000;

class Chooser {
 public:
  explicit Chooser(nanobind::kwargs fields) : fields_(fields), policy_(PolicyFrom(fields_)) {}

  nanobind::tuple FirstLook(nanobind::kwargs given) const {
    bikejax::Fields fields(given);
    const Seen seen = SeenFrom(fields);
    std::optional<nanobind::gil_scoped_release> others_may_run;
    if (policy_.stations >= kStationsForOtherThreads) others_may_run.emplace();
    const auto [best, needy] = Situation(policy_, seen).FirstLook();
    others_may_run.reset();
    return nanobind::make_tuple(best.station, best.leave, best.move, best.saving, best.merit, needy.station, needy.move,
                                needy.merit);
  }

 private:
  bikejax::Fields fields_;
  const Policy policy_;
};

}  // namespace

void bikejax::BindChooser(nb::module_& module) {
  nb::class_<Chooser>(module, "Chooser").def(nb::init<nb::kwargs>()).def("first_look", &Chooser::FirstLook);
}
