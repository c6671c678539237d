// Whole days with no trucks and one type of bike. riders.py and riding.py define them, and draw other numbers.

#include <algorithm>
#include <array>
#include <cstdint>
#include <random>
#include <utility>
#include <vector>

#include "../../compiled/fields.h"
#include "../../compiled/module.h"
#include "searching.h"

namespace {

using bikejax::kNowhere;
using bikejax::kRenters;
using bikejax::kReturners;

// As in network.py.
constexpr int32_t kOutside = -1;
// In the order of `NetworkLosses`.
enum Field { kMinutes, kLostRentals, kLostReturns, kWalked, kRodeOn, kStock, kRiding };

struct Given {
  int64_t stations;
  int64_t flows;
  int64_t intervals;
  int64_t plans;
  int64_t days;
  double lost_minutes;
  const int32_t* capacity;
  const int32_t* origin;
  const int32_t* destination;
  const int32_t* interval;
  const int32_t* minutes;
  const int32_t* choices;
  const int32_t* stocks;
  const double* trips;
  const double* trip_minutes;
  const double* detours;
  // By field, plan, day and station.
  double* losses;
  // By plan, side, the station that was wanted and the one that was used. It may be null.
  uint32_t* spill;
  // By day.
  const uint64_t* seeds;
};

// SplitMix64.
class Random {
 public:
  using result_type = uint64_t;
  static constexpr uint64_t min() { return 0; }
  static constexpr uint64_t max() { return UINT64_MAX; }

  explicit Random(uint64_t seed) : state_(seed) {}

  uint64_t operator()() {
    uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
  }

 private:
  uint64_t state_;
};

// Times are whole ticks, so that they can be sorted a digit at a time.
constexpr int kDigitBits = 11;
constexpr uint32_t kDigitValues = 1 << kDigitBits;
constexpr int kMostDigits = 3;
constexpr double kTwoTo32 = 4294967296.0;

struct Flow {
  int32_t origin;
  int32_t destination;
  int32_t interval;
  float ticks_out;
};

// Draws a flow in one step, by Walker's method: each flow has a slot, which it shares with at most one other.
class Riders {
 public:
  explicit Riders(const Given& given) : given(given), slots_(given.flows) {
    std::vector<double> by_interval(given.intervals);
    for (int64_t flow = 0; flow < given.flows; ++flow) by_interval[given.interval[flow]] += given.trips[flow];
    double horizon = 0;
    double most_a_minute = 0;
    for (int64_t t = 0; t < given.intervals; ++t) {
      total += by_interval[t];
      horizon += given.minutes[t];
      most_a_minute = std::max(most_a_minute, by_interval[t] / given.minutes[t]);
    }
    // Within a tick, rentals come before returns. So a tick must seldom have two riders.
    constexpr double kTicksARider = 8;
    digits = kTicksARider * most_a_minute * horizon < kDigitValues * kDigitValues ? 2 : kMostDigits;
    ticks = std::min(kTwoTo32, static_cast<double>(int64_t{1} << digits * kDigitBits)) - 1;
    const double ticks_a_minute = ticks / horizon;
    opens.push_back(0);
    for (int64_t t = 0; t < given.intervals; ++t) opens.push_back(opens.back() + given.minutes[t] * ticks_a_minute);
    flows.resize(given.flows);
    for (int64_t flow = 0; flow < given.flows; ++flow) {
      const float ticks_out = static_cast<float>(std::min(given.trip_minutes[flow] * ticks_a_minute, 2 * ticks));
      flows[flow] = {given.origin[flow], given.destination[flow], given.interval[flow], ticks_out};
    }
    if (total > 0) ShareSlots();
  }

  uint32_t Draw(uint64_t bits) const {
    const uint32_t own = static_cast<uint32_t>((bits >> 32) * slots_.size() >> 32);
    const Slot slot = slots_[own];
    const uint32_t is_own = -static_cast<uint32_t>(static_cast<uint32_t>(bits) < slot.own_draws);
    return (own & is_own) | (slot.other & ~is_own);
  }

  const Given given;
  double total = 0;
  int digits;
  double ticks;
  std::vector<Flow> flows;
  // The tick at which each interval begins, and the last one ends.
  std::vector<double> opens;

 private:
  struct Slot {
    uint32_t own_draws;
    uint32_t other;
  };

  // A light flow is one with less than a slot's worth of trips. A heavy one fills up such slots until it is light.
  void ShareSlots() {
    const int64_t count = given.flows;
    const double slots_a_trip = count / total;
    // The light flows are listed from the front, and the heavy ones from the back.
    std::vector<uint32_t> listed(count + 1);
    int64_t lights = 0;
    int64_t first_heavy = count + 1;
    for (uint32_t flow = 0; flow < count; ++flow) {
      const bool is_light = given.trips[flow] * slots_a_trip < 1;
      listed[lights] = listed[first_heavy - 1] = flow;
      lights += is_light;
      first_heavy -= !is_light;
      slots_[flow] = {0, flow};
    }
    const auto share = [&](uint32_t flow, double own, uint32_t other) {
      slots_[flow] = {static_cast<uint32_t>(std::clamp(own * kTwoTo32, 0.0, kTwoTo32 - 1)), other};
    };
    if (first_heavy > count) return;
    int64_t heavy = first_heavy;
    double left = given.trips[listed[heavy]] * slots_a_trip;
    for (int64_t light = 0; light < lights; ++light) {
      const double own = given.trips[listed[light]] * slots_a_trip;
      share(listed[light], own, listed[heavy]);
      left -= 1 - own;
      for (; left < 1 && heavy < count; ++heavy) {
        share(listed[heavy], left, listed[heavy + 1]);
        left += given.trips[listed[heavy + 1]] * slots_a_trip - 1;
      }
    }
  }

  std::vector<Slot> slots_;
};

// A rider's rental is event 2 r, and the return is event 2 r + 1.
class Day {
 public:
  explicit Day(const Riders& riders) : riders_(riders), given_(riders.given), stock_(given_.stations) {}

  void Draw(uint64_t seed) {
    Random random(seed);
    const int64_t count = riders_.total > 0 ? std::poisson_distribution<int64_t>(riders_.total)(random) : 0;
    has_bike_.resize(count);
    station_.resize(2 * count);
    events_.resize(2 * count);
    sorted_.resize(2 * count);
    late_.resize(count);

    // Each of these loops is short, so that the CPU waits for many riders' memory at once.
    flows_.resize(count);
    numbers_.resize(count);
    uint32_t* const flows = numbers_.data();
    for (int64_t rider = 0; rider < count; ++rider) flows[rider] = riders_.Draw(random());
    Flow* const drawn = flows_.data();
    for (int64_t rider = 0; rider < count; ++rider) drawn[rider] = riders_.flows[flows[rider]];

    // The returns wait in `sorted_`, so that they come after the rentals where both are in one tick.
    int64_t rentals = 0;
    int64_t returns = 0;
    int64_t late = 0;
    for (int64_t rider = 0; rider < count; ++rider) {
      const Flow flow = drawn[rider];
      const double* opens = &riders_.opens[flow.interval];
      const double rented = opens[0] + (opens[1] - opens[0]) * (static_cast<uint32_t>(random()) / kTwoTo32);
      const double returned = rented + flow.ticks_out;
      const int32_t origin = station_[2 * rider] = flow.origin;
      const int32_t destination = station_[2 * rider + 1] = flow.destination;
      const bool is_in_time = returned <= riders_.ticks;
      events_[rentals] = EventAt(rented, 2 * rider);
      sorted_[returns] = EventAt(std::min(returned, riders_.ticks), 2 * rider + 1);
      late_[late] = static_cast<uint32_t>(rider);
      rentals += origin != kOutside;
      returns += (destination != kOutside) & is_in_time;
      late += (destination != kOutside) & !is_in_time;
    }
    std::copy_n(sorted_.begin(), returns, events_.begin() + rentals);
    events_.resize(rentals + returns);
    late_.resize(late);
    SortByTime();
  }

  void Follow(int64_t plan, int64_t day) {
    const int64_t stations = given_.stations;
    plan_ = plan;
    losses_ = given_.losses + (plan * given_.days + day) * stations;
    std::copy_n(given_.stocks + plan * stations, stations, stock_.begin());
    std::fill(has_bike_.begin(), has_bike_.end(), 1);
    int32_t* const stock = stock_.data();
    const int32_t* const capacity = given_.capacity;
    const int32_t* const station = station_.data();
    const int8_t* const has_bike = has_bike_.data();
    for (const uint64_t timed : events_) {
      const uint32_t event = static_cast<uint32_t>(timed);
      const int32_t wanted = station[event];
      const int32_t change = (2 * static_cast<int32_t>(event % 2) - 1) * has_bike[event / 2];
      if (Fits(stock[wanted] + change, capacity[wanted])) {
        stock[wanted] += change;
      } else {
        TurnAway(event, wanted, change);
      }
    }
    for (const uint32_t rider : late_) Loss(kRiding, station[2 * rider + 1]) += has_bike[rider];
    for (int64_t place = 0; place < stations; ++place) Loss(kStock, place) = stock[place];
  }

 private:
  static uint64_t EventAt(double tick, int64_t event) {
    return static_cast<int64_t>(tick) * (uint64_t{1} << 32) | event;
  }

  static bool Fits(int32_t bikes, int32_t docks) {
    return static_cast<uint32_t>(bikes) <= static_cast<uint32_t>(docks);
  }

  double& Loss(Field field, int64_t station) const {
    return losses_[field * given_.plans * given_.days * given_.stations + station];
  }

  void SortByTime() {
    sorted_.resize(events_.size());
    for (int digit = 0; digit < riders_.digits; ++digit) {
      const int shift = 32 + digit * kDigitBits;
      std::array<uint32_t, kDigitValues> places{};
      for (const uint64_t event : events_) ++places[(event >> shift) % kDigitValues];
      uint32_t before = 0;
      for (uint32_t& place : places) before += std::exchange(place, before);
      uint64_t* const sorted = sorted_.data();
      for (const uint64_t event : events_) sorted[places[(event >> shift) % kDigitValues]++] = event;
      events_.swap(sorted_);
    }
  }

  void TurnAway(uint32_t event, int32_t wanted, int32_t change) {
    const int64_t stations = given_.stations;
    const bool rents = event % 2 == kRenters;
    const bikejax::Side side = rents ? kRenters : kReturners;
    const auto fits = [&](int32_t tried) { return Fits(stock_[tried] + change, given_.capacity[tried]); };
    const int32_t used = bikejax::FirstThatServes(given_.choices, stations, side, wanted, fits);
    if (used == kNowhere) {
      has_bike_[event / 2] = 0;
      Loss(kMinutes, wanted) += given_.lost_minutes;
      Loss(rents ? kLostRentals : kLostReturns, wanted) += 1;
      return;
    }
    const int64_t row = side * stations + wanted;
    stock_[used] += change;
    Loss(kMinutes, wanted) += given_.detours[row * stations + used];
    Loss(rents ? kWalked : kRodeOn, wanted) += 1;
    if (given_.spill) {
      __atomic_fetch_add(&given_.spill[(plan_ * 2 * stations + row) * stations + used], 1, __ATOMIC_RELAXED);
    }
  }

  const Riders& riders_;
  const Given& given_;
  // The tick is in the upper half of each, and the event in the lower.
  std::vector<uint64_t> events_;
  std::vector<uint64_t> sorted_;
  std::vector<uint32_t> numbers_;
  std::vector<Flow> flows_;
  std::vector<int32_t> station_;
  // The riders who would return after the horizon.
  std::vector<uint32_t> late_;
  std::vector<int8_t> has_bike_;
  std::vector<int32_t> stock_;
  int64_t plan_ = 0;
  double* losses_ = nullptr;
};

Given GivenFrom(bikejax::Fields& fields) {
  Given given;
  fields.Take("stations", given.stations);
  fields.Take("flows", given.flows);
  fields.Take("intervals", given.intervals);
  fields.Take("plans", given.plans);
  fields.Take("days", given.days);
  fields.Take("lost_minutes", given.lost_minutes);
  fields.Take("capacity", given.capacity);
  fields.Take("origin", given.origin);
  fields.Take("destination", given.destination);
  fields.Take("interval", given.interval);
  fields.Take("minutes", given.minutes);
  fields.Take("choices", given.choices);
  fields.Take("stocks", given.stocks);
  fields.Take("trips", given.trips);
  fields.Take("trip_minutes", given.trip_minutes);
  fields.Take("detours", given.detours);
  fields.Take("losses", given.losses);
  fields.Take("spill", given.spill);
  fields.Take("seeds", given.seeds);
  fields.CheckAllTaken();
  return given;
}

class NetworkDays {
 public:
  explicit NetworkDays(nanobind::kwargs fields) : fields_(fields), riders_(GivenFrom(fields_)) {}

  // Simulates the days from `first` up to `end`. Threads may do so side by side.
  void Follow(int64_t first, int64_t end) const {
    Day day(riders_);
    for (int64_t number = first; number < end; ++number) {
      day.Draw(riders_.given.seeds[number]);
      for (int64_t plan = 0; plan < riders_.given.plans; ++plan) day.Follow(plan, number);
    }
  }

 private:
  bikejax::Fields fields_;
  const Riders riders_;
};

}  // namespace

void bikejax::BindNetworkDays(nb::module_& module) {
  nb::class_<NetworkDays>(module, "NetworkDays")
      .def(nb::init<nb::kwargs>())
      .def("follow", &NetworkDays::Follow, nb::call_guard<nb::gil_scoped_release>());
}
