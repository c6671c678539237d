// Simulated annealing, step for step as in annealing.py.

#pragma once

#include <numeric>

#include "loading.h"
#include "problem.h"
#include "proposing.h"

namespace routing {

class Annealer {
 public:
  Annealer(const Problem& problem, const Settings& settings, uint64_t seed)
      : problem_(problem), settings_(settings), random_(seed), proposer_(problem_, settings_, state_, random_) {
    state_.tours.resize(problem.TruckCount());
    state_.is_visited.resize(problem.size);
    state_.spare_left = problem.spare;
    best_ = state_.tours;
  }

  const std::vector<Tour>& Tours() const { return state_.tours; }
  const std::vector<Tour>& BestTours() const { return best_; }

  // Goes on from these tours instead of its own.
  void Adopt(std::vector<Tour> tours) {
    changed_.resize(tours.size());
    std::iota(changed_.begin(), changed_.end(), 0);
    proposed_ = std::move(tours);
    Accept();
  }

  // Gives a truck these stops, if they gain more than its own.
  void Offer(int truck, const Stops& stops) {
    orders_.assign(1, {truck, stops});
    Judge(0);
  }

  void Run(int64_t steps, double spent) {
    const double cooling = std::pow(settings_.last_temperature / settings_.first_temperature, spent);
    double temperature = 0;
    for (int64_t step = 0; step < steps; ++step) {
      if (step % settings_.steps_between_measures == 0) {
        temperature = TypicalLegCost() * settings_.first_temperature * cooling;
      }
      proposer_.Propose(temperature, orders_);
      Judge(temperature * random_.Exponential());
    }
  }

 private:
  // What a leg of the tours costs, in driving and in the bikes that its time could have moved.
  double TypicalLegCost() const {
    int used = 0;
    double seconds = 0;
    double prices = 0;
    for (int truck = 0; truck < problem_.TruckCount(); ++truck) {
      const Tour& tour = state_.tours[truck];
      if (tour.stops.empty()) continue;
      ++used;
      seconds += problem_.Driving(problem_.trucks[truck], tour.stops);
      prices += tour.price;
    }
    if (used == 0) return 0;
    const double price_of_second = problem_.PriceOfSecond(prices / used);
    const double cost_of_driving = (price_of_second + problem_.driving_penalty) * seconds / (state_.stop_count + used);
    return cost_of_driving + price_of_second * problem_.stop_seconds / 2;
  }

  // Takes the proposed orders, unless they lose more than is tolerated.
  void Judge(double tolerated) {
    changed_.clear();
    double needed = -tolerated;
    double estimate = 0;
    int unclaimed = state_.spare_left;
    for (const Order& order : orders_) {
      const Truck& truck = problem_.trucks[order.truck];
      const Tour& tour = state_.tours[order.truck];
      if (order.stops == tour.stops) continue;
      if (changed_.size() == loadings_.size()) loadings_.emplace_back(problem_);
      Loading& loading = loadings_[changed_.size()];
      changed_.push_back(order.truck);

      // Each truck keeps its bikes from the depot, and may take more of those that are left.
      const int own = tour.FromDepot(truck);
      const int claimed = truck.at_depot ? std::min<int>(unclaimed, truck.capacity - truck.load - own) : 0;
      unclaimed -= claimed;
      problem_.GuessTimes(truck, order.stops, tour.SecondsAStop(problem_), times_);
      loading.Start(truck, order.stops, own + claimed, tour.stops.empty() ? problem_.usual_price : tour.price, times_);
      estimate += std::max(loading.Estimate(), 0.0);
      needed += tour.gain;
    }
    // Most proposals fail this quick test, and are spared the exact loading.
    if (changed_.empty() || estimate < needed) return;

    if (proposed_.size() < changed_.size()) proposed_.resize(changed_.size());
    double gain = 0;
    for (size_t i = 0; i < changed_.size(); ++i) {
      if (!loadings_[i].Exact(proposed_[i])) return;
      if (proposed_[i].gain <= -tolerated) proposed_[i].Clear();
      gain += proposed_[i].gain;
    }
    if (gain >= needed) Accept();
  }

  void Count(int truck, int sign) {
    const Tour& tour = state_.tours[truck];
    for (const int stop : tour.stops) state_.is_visited[problem_.station[stop]] = sign > 0;
    state_.stop_count += sign * static_cast<int>(tour.stops.size());
    state_.spare_left -= sign * tour.FromDepot(problem_.trucks[truck]);
  }

  void Accept() {
    for (const int truck : changed_) Count(truck, -1);
    for (size_t i = 0; i < changed_.size(); ++i) {
      std::swap(state_.tours[changed_[i]], proposed_[i]);
      Count(changed_[i], 1);
    }
    // The search keeps a tour that loses, since it may grow into one that gains. An answer never does.
    double gain = 0;
    for (const Tour& tour : state_.tours) gain += std::max(tour.gain, 0.0);
    if (gain <= best_gain_) return;
    best_gain_ = gain;
    best_ = state_.tours;
    for (Tour& tour : best_) {
      if (tour.gain <= 0) tour.Clear();
    }
  }

  const Problem problem_;
  const Settings settings_;
  Random random_;
  State state_;
  Proposer proposer_;
  std::vector<Tour> best_;
  double best_gain_ = 0;
  // These are kept between steps only for their memory.
  Orders orders_;
  std::vector<int> changed_;
  std::vector<Loading> loadings_;
  std::vector<Tour> proposed_;
  std::vector<double> times_;
};

}  // namespace routing
