// The best loads for a fixed order of stops: loading.py, priced_loads.py and resizing.py.

#pragma once

#include "problem.h"

namespace routing {

class Loading {
 public:
  explicit Loading(const Problem& problem) : problem_(&problem) {}

  void Start(const Truck& truck, const Stops& stops, int spare, double price, const std::vector<double>& times) {
    truck_ = &truck;
    capacity_ = truck.capacity;
    stops_ = stops;
    price_ = price;
    terminals_.Set(truck, spare);
    Load(times);
  }

  // About the most that it can gain. The bikes over or under the shift's limit are valued at the price.
  double Estimate() {
    if (!fits_) return -kInfinity;
    MakeTour(cells_, scratch_);
    if (price_ == 0) return scratch_.gain;
    return scratch_.gain + price_ * (MostBikes(scratch_.stops) - scratch_.Handled());
  }

  // The best loads within the shift. False if the stops do not fit it, or their hours, or the truck.
  bool Exact(Tour& tour) {
    bool may_retime = true;
    while (fits_ && Fit()) {
      true_cells_.clear();
      for (size_t i = 0; i < stops_.size(); ++i) true_cells_.push_back(problem_->Cell(*truck_, stops_[i], times_[i]));
      MakeTour(true_cells_, tour);
      if (tour.stops.empty()) {
        tour.Clear();
        return true;
      }
      const bool has_all_stops = tour.stops.size() == stops_.size();
      if (has_all_stops && (!may_retime || true_cells_ == cells_)) return tour.gain > -kInfinity;
      if (has_all_stops) may_retime = false;
      // The time of any stops that were dropped can go to more bikes.
      size_t kept = 0;
      for (size_t i = 0; i < stops_.size(); ++i) {
        if (IsReal(i + 1)) times_[kept++] = times_[i];
      }
      stops_ = tour.stops;
      Load(times_);
    }
    return false;
  }

 private:
  // A bike that saves less than this is not worth lifting.
  static constexpr double kLeastSaving = 1e-6;
  // A shift that has time for exactly n bikes must not lose one to rounding.
  static constexpr double kRounding = 1e-9;
  static constexpr double kRoundingSeconds = 1e-7;
  // The chance that a stock is off by z standard deviations or more is taken to fall from a half to 0 at this z.
  static constexpr double kFurthestOff = 2;

  struct Path {
    double saving = -kInfinity;
    int source = 0;
    int sink = 0;
  };

  int Places() const { return stops_.size() + 2; }
  int Move(int place) const { return loads_[place] - loads_[place + 1]; }
  bool IsReal(int place) const { return Move(place) != 0 || problem_->broken[stops_[place - 1]] > 0; }

  // What one more bike costs on leaving a place with so many.
  double Carrying(int place, int bikes) const {
    if (bikes < 0) return -kInfinity;
    if (bikes >= room_[place]) return kInfinity;
    const double reach = reach_[place];
    if (reach == 0) return 0;
    const double chance_of_no_room = std::max(1 - (room_[place] - bikes - 0.5) / reach, 0.0) / 2;
    const double chance_of_no_bike = std::max(1 - (bikes + 0.5) / reach, 0.0) / 2;
    return problem_->shortfall_penalty * (chance_of_no_room - chance_of_no_bike);
  }

  Offer OfferAt(int place) const {
    return {savings_[place].drop, 0, savings_[place].pick, std::max(price_, kLeastSaving)};
  }

  // Loads the stops at the price, for those times.
  void Load(const std::vector<double>& times) {
    const Problem& problem = *problem_;
    cells_.clear();
    savings_.assign(1, terminals_.Start());
    room_.assign(1, capacity_);
    reach_.assign(1, 0);
    for (size_t i = 0; i < stops_.size(); ++i) {
      const int64_t cell = problem.Cell(*truck_, stops_[i], times[i]);
      cells_.push_back(cell);
      savings_.push_back({problem.Picks(cell), problem.Drops(cell)});
      room_.push_back(room_.back() - problem.broken[stops_[i]]);
      reach_.push_back(kFurthestOff * problem.spread[cell]);
    }
    fits_ = room_.back() >= 0;
    savings_.push_back(terminals_.End());
    room_.push_back(capacity_);
    reach_.push_back(0);
    fits_ = fits_ && PassForward();
    if (fits_) PassBackward();
  }

  // Row p of `costs_` is for the bikes on board before place p. False if those that must be there do not fit.
  bool PassForward() {
    costs_.resize(Places() * capacity_);
    std::fill_n(costs_.begin(), capacity_, kInfinity);
    for (int place = 0; place + 1 < Places(); ++place) {
      double* after = &costs_[(place + 1) * capacity_];
      Merge(after - capacity_, OfferAt(place), capacity_, after);
      if (room_[place] == capacity_ && reach_[place] == 0) continue;
      if (room_[place] < capacity_ && after[room_[place]] == -kInfinity) return false;
      for (int bike = 0; bike < capacity_; ++bike) after[bike] += Carrying(place, bike);
    }
    return true;
  }

  // The truck ends empty, and each earlier load follows from the one after it. Of equal ones it takes the nearest.
  void PassBackward() {
    loads_.assign(Places() + 1, 0);
    for (int place = Places() - 1; place > 0; --place) {
      const double* before = &costs_[place * capacity_];
      const Offer offer = OfferAt(place);
      const int after = loads_[place + 1];
      int load = after;
      while (load < capacity_ && before[load] < offer.Slope(after - load - 1)) ++load;
      if (load == after) {
        while (load > 0 && offer.Slope(after - load) < before[load - 1]) --load;
      }
      loads_[place] = load;
    }
  }

  // The bikes that the shift has time for, with those on board. It is fewer if the stops alone overrun it.
  double MostBikes(const Stops& stops) const {
    double seconds_left = truck_->back - truck_->leave - problem_->Driving(*truck_, stops);
    for (const int stop : stops) seconds_left -= problem_->Service(stop);
    if (problem_->Handling() == 0) return seconds_left < 0 ? -kInfinity : kInfinity;
    return truck_->load + seconds_left / problem_->Handling() + kRounding;
  }

  int Handled() const {
    int bikes = 0;
    for (int place = 0; place < Places(); ++place) bikes += std::max(Move(place), 0);
    return bikes;
  }

  // Bikes are given up until waiting too fits the shift.
  bool Fit() {
    double most = MostBikes(stops_);
    while (most >= truck_->load) {
      Resize(most);
      const double overrun = Overrun();
      if (overrun <= kRoundingSeconds) return true;
      const int handled = Handled();
      if (overrun == kInfinity || problem_->Handling() == 0 || handled > most) return false;
      if (handled == truck_->load) return FitWithFewerDrops();
      most = std::max<double>(handled - std::ceil(overrun / problem_->Handling()), truck_->load);
    }
    return false;
  }

  // For a truck that has no time even to leave the bikes that it starts with. It keeps the last of them.
  bool FitWithFewerDrops() {
    const int last_stop = stops_.size();
    for (int place = last_stop; place > 0; --place) {
      while (Move(place) > 0) {
        for (int later = place; later <= last_stop; ++later) {
          if (++loads_[later + 1] > room_[later]) return false;
        }
        if (Overrun() <= kRoundingSeconds) return true;
      }
    }
    return false;
  }

  // The seconds by which the truck is late at its end, or infinity if it misses a stop's hours. It sets `times_`.
  double Overrun() {
    const Problem& problem = *problem_;
    times_.clear();
    double clock = truck_->leave + problem.pick_seconds * (loads_[1] - truck_->load);
    int here = truck_->start;
    for (size_t i = 0; i < stops_.size(); ++i) {
      const int move = Move(i + 1);
      const double work = move > 0 ? problem.drop_seconds * move : -problem.pick_seconds * move;
      const double length = problem.Service(stops_[i]) + work;
      clock = problem.FirstChance(*truck_, stops_[i], clock + problem.Travel(here, stops_[i]), length);
      if (clock == kInfinity) return kInfinity;
      times_.push_back(clock);
      clock += length;
      here = stops_[i];
    }
    const double unloading = problem.drop_seconds * std::max<int>(Move(Places() - 1) - truck_->load, 0);
    return clock + problem.Travel(here, truck_->end) + unloading - truck_->back;
  }

  // Adds or removes one bike at a time along the best path, and sets the price to what the next would save.
  void Resize(double most) {
    int handled = Handled();
    for (; handled > most; --handled) {
      const Path path = BestPath</*kMore=*/false>();
      if (path.saving == -kInfinity) break;
      Carry(path);
    }
    for (;; ++handled) {
      const Path path = BestPath</*kMore=*/true>();
      if (path.saving <= kLeastSaving || handled + 1 > most) {
        price_ = std::max(path.saving, 0.0);
        return;
      }
      Carry(path);
    }
  }

  // What it saves to have one more bike from a place, and to be rid of one there. With `kMore` that is by handling one
  // more, and otherwise by undoing a drop or a pick-up.
  template <bool kMore>
  double AsSource(int place) const {
    const int move = Move(place);
    if (kMore) return move <= 0 && -move < capacity_ ? savings_[place].pick[-move] : -kInfinity;
    return move > 0 ? -savings_[place].drop[move - 1] : -kInfinity;
  }

  template <bool kMore>
  double AsSink(int place) const {
    const int move = Move(place);
    if (kMore) return move >= 0 && move < capacity_ ? savings_[place].drop[move] : -kInfinity;
    return move < 0 ? -savings_[place].pick[-move - 1] : -kInfinity;
  }

  template <bool kMore>
  Path BestPath() const {
    Path best;
    for (const bool forward : {true, false}) {
      int source = 0;
      double source_saving = -kInfinity;
      for (int step = 0; step < Places(); ++step) {
        const int place = forward ? step : Places() - 1 - step;
        const double saving = source_saving + AsSink<kMore>(place);
        if (saving > best.saving) best = {saving, source, place};
        if (AsSource<kMore>(place) > source_saving) {
          source = place;
          source_saving = AsSource<kMore>(place);
        }
        // Going forward, a bike is one more on the leg after a place. Going back, it is one less on the leg before it.
        if (forward) {
          source_saving -= Carrying(place, loads_[place + 1]);
        } else if (place > 0) {
          source_saving += Carrying(place - 1, loads_[place] - 1);
        }
      }
    }
    return best;
  }

  void Carry(const Path& path) {
    for (int leg = path.source + 1; leg <= path.sink; ++leg) ++loads_[leg];
    for (int leg = path.sink + 1; leg <= path.source; ++leg) --loads_[leg];
  }

  // The cost of likely shortfalls on leaving a place, counted from that of the best load.
  double Shortfalls(int place) const {
    double cost = 0;
    if (reach_[place] == 0) return cost;
    const int load = loads_[place + 1];
    for (int bike = load - 1; Carrying(place, bike) > 0; --bike) cost += Carrying(place, bike);
    for (int bike = load; Carrying(place, bike) < 0; ++bike) cost -= Carrying(place, bike);
    return cost;
  }

  // The tour with the present loads, without the stops at which nothing moves.
  void MakeTour(const std::vector<int64_t>& cells, Tour& tour) const {
    const Problem& problem = *problem_;
    tour.Clear();
    tour.price = price_;
    tour.moves.push_back(Move(0));
    for (size_t i = 0; i < stops_.size(); ++i) {
      if (!IsReal(i + 1)) continue;
      const int move = Move(i + 1);
      const double* savings = move > 0 ? problem.Drops(cells[i]) : problem.Picks(cells[i]);
      for (int bike = 0; bike < std::abs(move); ++bike) tour.gain += savings[bike];
      tour.gain += problem.prize[cells[i]] - Shortfalls(i + 1);
      tour.stops.push_back(stops_[i]);
      tour.moves.push_back(move);
    }
    tour.moves.push_back(Move(Places() - 1));
    tour.gain -= problem.driving_penalty * problem.Driving(*truck_, tour.stops);
  }

  const Problem* problem_;
  const Truck* truck_ = nullptr;
  int capacity_ = 0;
  double price_ = 0;
  bool fits_ = false;
  Terminals terminals_;
  Tour scratch_;
  // By stop.
  Stops stops_;
  std::vector<int64_t> cells_;
  std::vector<int64_t> true_cells_;
  std::vector<double> times_;
  // By place, with the start and the end.
  std::vector<Savings> savings_;
  std::vector<int> room_;
  std::vector<double> reach_;
  std::vector<double> costs_;
  // The bikes on board before the first place and after each.
  std::vector<int> loads_;
};

}  // namespace routing
