// What the search knows, as problem.py and settings.py describe it.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <vector>

namespace routing {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
// A new route is guessed to move so many bikes at each stop.
constexpr double kUsualBikesAStop = 5;
// A stop that just fits its hours must not miss them by rounding.
constexpr double kRoundingOfHours = 1e-7;

using Stops = std::vector<int>;

struct Break {
  double start;
  double end;
};

// As in fleet.py. `leave` and `back` are in the truck's working time, which stands still during its breaks.
struct Truck {
  int64_t capacity;
  double back;
  double leave;
  int64_t start;
  int64_t end;
  int64_t load;
  int64_t returnable;
  bool at_depot;
  std::vector<Break> breaks;

  double WorkingTime(double time) const {
    double working = time;
    for (const Break& pause : breaks) working -= std::clamp(time, pause.start, pause.end) - pause.start;
    return working;
  }

  double RealTime(double working) const {
    double time = working;
    for (const Break& pause : breaks) {
      if (time >= pause.start) time += pause.end - pause.start;
    }
    return time;
  }
};

struct Settings {
  double first_temperature;
  double last_temperature;
  int64_t steps_between_measures;
  double visited_centre_chance;
  double reorder_chance;
  int64_t reorder_tries;
  double trade_ends_chance;
  double further_routes_cut;
  int64_t longest_cut;
  double string_chance;
  double distance_blur;
  int64_t fresh_stations;
  double distance_power;
  double promise_floor;
  double distance_floor;
  double own_price_chance;
  double price_blur;
  double bikes_kept_in_small_change;
  double bikes_kept_in_large_change;
  double small_change_chance;
  double least_shift_of_new_route;
  double forced_stop_chance;
  double random_order_chance;
};

struct Problem {
  int64_t slots;
  int64_t size;
  // The bikes in each row of `pick` and `drop`.
  int64_t width;
  int64_t spare;
  double stop_seconds;
  double pick_seconds;
  double drop_seconds;
  double driving_penalty;
  double slot_seconds;
  double shortfall_penalty;
  double usual_price;
  const double* pick;
  const double* drop;
  const double* prize;
  const double* spread;
  const double* hours;
  const double* travel;
  const double* log_promise;
  const int64_t* station;
  const int64_t* broken;
  std::vector<Truck> trucks;

  int TruckCount() const { return trucks.size(); }
  double Handling() const { return pick_seconds + drop_seconds; }
  double Travel(int from, int to) const { return travel[from * size + to]; }
  double Service(int node) const { return stop_seconds + pick_seconds * broken[node]; }
  double PriceOfSecond(double bike_price) const { return Handling() == 0 ? 0 : bike_price / Handling(); }

  // Where a node's entries are at that time, in the tables by slot.
  int64_t Cell(const Truck& truck, int node, double seconds) const {
    if (slots == 1) return node;
    const double slot = std::min(truck.RealTime(seconds) / slot_seconds + 0.5, static_cast<double>(slots - 1));
    return static_cast<int64_t>(slot) * size + node;
  }
  const double* Picks(int64_t cell) const { return pick + cell * width; }
  const double* Drops(int64_t cell) const { return drop + cell * width; }

  // The earliest that a stop of so many seconds can begin. It is infinite if no window has room for it.
  double FirstChance(const Truck& truck, int node, double arrive, double seconds) const {
    for (int window = 0; window < 2; ++window) {
      const double* ends = hours + 4 * node + 2 * window;
      const double begin = std::max(arrive, truck.WorkingTime(ends[0]));
      if (begin + seconds <= truck.WorkingTime(ends[1]) + kRoundingOfHours) return begin;
    }
    return kInfinity;
  }

  double Driving(const Truck& truck, const Stops& stops) const {
    double seconds = 0;
    int here = truck.start;
    for (const int stop : stops) {
      seconds += Travel(here, stop);
      here = stop;
    }
    return seconds + Travel(here, truck.end);
  }

  // When each stop begins, if each spends so long on its working bikes. A stop is never too late here.
  void GuessTimes(const Truck& truck, const Stops& stops, double seconds_a_stop, std::vector<double>& times) const {
    times.clear();
    double clock = truck.leave;
    int here = truck.start;
    for (const int stop : stops) {
      const double length = Service(stop) + seconds_a_stop;
      clock += Travel(here, stop);
      const double begin = FirstChance(truck, stop, clock, length);
      if (begin < kInfinity) clock = begin;
      times.push_back(clock);
      clock += length;
      here = stop;
    }
  }
};

// An idle truck's has no stops and no moves.
struct Tour {
  Stops stops;
  std::vector<int> moves;
  double gain = 0;
  double price = 0;

  int Handled() const {
    int bikes = 0;
    for (const int move : moves) bikes += std::max(move, 0);
    return bikes;
  }

  int FromDepot(const Truck& truck) const { return stops.empty() ? 0 : -moves.front() - truck.load; }

  double SecondsAStop(const Problem& problem) const {
    if (stops.empty()) return kUsualBikesAStop * problem.Handling() / 2;
    return Handled() * problem.Handling() / stops.size();
  }

  void Clear() {
    stops.clear();
    moves.clear();
    gain = 0;
    price = 0;
  }
};

// The savings at a route's start and end, as `Problem.savings_along` makes them.
class Terminals {
 public:
  void Set(const Truck& truck, int spare) {
    none_.assign(truck.capacity, -kInfinity);
    start_ = none_;
    end_ = none_;
    std::fill_n(start_.begin(), std::min(truck.load + spare, truck.capacity), 0);
    std::fill_n(start_.begin(), truck.load, kInfinity);
    std::fill_n(end_.begin(), std::min(std::max(truck.load, truck.returnable), truck.capacity), 0);
  }

  struct Savings {
    const double* pick;
    const double* drop;
  };
  Savings Start() const { return {start_.data(), none_.data()}; }
  Savings End() const { return {none_.data(), end_.data()}; }

 private:
  std::vector<double> none_;
  std::vector<double> start_;
  std::vector<double> end_;
};

using Savings = Terminals::Savings;

// What each further bike on the truck costs at a place, as `offers` in priced_loads.py has it.
struct Offer {
  // The savings of the bikes that leave the truck, and of those that join it, with the price of each.
  const double* leaving;
  double leaving_price;
  const double* joining;
  double joining_price;

  // The offer's slope at a move from -capacity to capacity - 1.
  double Slope(int move) const { return move < 0 ? leaving[-move - 1] - leaving_price : joining_price - joining[move]; }
};

// The cost of each further bike on board after a place, from that before it. Both lists rise.
//
// The merge starts from an empty truck, which has left every bike that is worth more here than it cost.
inline void Merge(const double* before, const Offer& offer, int capacity, double* after) {
  int kept = 0;
  while (kept < capacity && before[kept] < offer.Slope(-kept - 1)) ++kept;
  int move = -kept;
  for (int bike = 0; bike < capacity; ++bike) {
    const double offered = offer.Slope(move);
    if (kept < capacity && before[kept] < offered) {
      after[bike] = before[kept++];
    } else {
      after[bike] = offered;
      ++move;
    }
  }
}

}  // namespace routing
