"""Simulated annealing of the orders of stops. Each step proposes a change near one node, and loads it exactly.

This is the definition of the compiled annealer. The two draw the same random numbers and round alike, so a change to
one, down to the order of a sum, must be made to the other.
"""

from __future__ import annotations

from bikejax.trucks.routing.draws import RandomDraws
from bikejax.trucks.routing.loading import Loading
from bikejax.trucks.routing.nearby import Orders
from bikejax.trucks.routing.problem import IDLE, Problem, Tour, added_in_order, spare_left, total_gain, visited
from bikejax.trucks.routing.rebuilding import Rebuilder
from bikejax.trucks.routing.reordering import Reorderer
from bikejax.trucks.routing.schedule import guessed_times
from bikejax.trucks.routing.settings import Settings


class Annealer:
    """`usual_price` is a first guess of what handling one more bike is worth.

    Attributes:
        tours: The present ones, one for each truck.
        best_tours: The best that it has had.
    """

    def __init__(self, problem: Problem, usual_price: float, settings: Settings, seed: int) -> None:
        self._problem = problem
        self._usual_price = usual_price
        self._settings = settings
        self._draws = RandomDraws(seed)
        self._reorder = Reorderer(problem, settings, self._draws)
        self._rebuild = Rebuilder(problem, usual_price, settings, self._draws)
        self.tours = [IDLE] * len(problem.trucks)
        self.best_tours = self.tours

    def offer(self, truck: int, stops: list[int]) -> None:
        """Gives the truck these stops, if they gain more than its own. No other truck may have their stations."""
        self._judge({truck: stops}, tolerated=0)

    def adopt(self, tours: list[Tour]) -> None:
        """Goes on from these tours instead of its own."""
        self.tours = tours
        # The search keeps a tour that loses, since it may grow into one that gains. An answer never does.
        without_losses = [tour if tour.gain > 0 else IDLE for tour in tours]
        self.best_tours = max(self.best_tours, without_losses, key=total_gain)

    def run(self, steps: int, spent: float) -> None:
        """Takes so many steps. The temperature falls geometrically with the share of the budget that is `spent`."""
        settings = self._settings
        cooling = (settings.last_temperature / settings.first_temperature) ** spent
        temperature = 0.0
        for step in range(steps):
            if step % settings.steps_between_measures == 0:
                temperature = _typical_leg_cost(self._problem, self.tours) * settings.first_temperature * cooling
            orders = self._proposal(temperature)
            # So a proposal that loses `x` is accepted with the chance `exp(-x / temperature)`.
            self._judge(orders, tolerated=temperature * self._draws.exponential())

    def _proposal(self, temperature: float) -> Orders:
        stops = visited(self.tours)
        if stops and self._draws.happens(self._settings.visited_centre_chance):
            centre = stops[self._draws.below(len(stops))]
        else:
            centre = self._draws.below(self._problem.size)
        if stops and self._draws.happens(self._settings.reorder_chance):
            return self._reorder.near(centre, self.tours)
        return self._rebuild.near(centre, self.tours, noise=temperature)

    def _judge(self, orders: Orders, tolerated: float) -> None:
        """Takes the new orders, unless they lose more than is tolerated."""
        changed = {truck: stops for truck, stops in orders.items() if stops != self.tours[truck].stops}
        needed = added_in_order((self.tours[truck].gain for truck in changed), -tolerated)
        loadings = self._loadings(changed)
        estimate = added_in_order(max(loading.estimate(), 0) for loading in loadings.values())
        # Most proposals fail this quick test, and are spared the exact loading.
        if not changed or estimate < needed:
            return

        proposed = list(self.tours)
        for truck, loading in loadings.items():
            tour = loading.exact()
            if tour is None:
                return
            proposed[truck] = tour if tour.gain > -tolerated else IDLE
        if total_gain(proposed[truck] for truck in changed) >= needed:
            self.adopt(proposed)

    def _loadings(self, orders: Orders) -> dict[int, Loading]:
        problem = self._problem
        unclaimed = spare_left(problem, self.tours)
        loadings = {}
        for number, stops in orders.items():
            truck = problem.trucks[number]
            tour = self.tours[number]
            # Each truck keeps its bikes from the depot, and may take more of those that are left.
            own = tour.from_depot(truck)
            claimed = min(unclaimed, truck.capacity - truck.load - own) * truck.at_depot
            unclaimed -= claimed
            price = tour.price if tour.stops else self._usual_price
            times = guessed_times(problem, truck, stops, tour.seconds_a_stop(problem))
            loadings[number] = Loading(problem, truck, stops, own + claimed, price, times)
        return loadings


def _typical_leg_cost(problem: Problem, tours: list[Tour]) -> float:
    """What a leg of these tours costs, in driving and in the bikes that its time could have moved."""
    used = [(truck, tour) for truck, tour in zip(problem.trucks, tours, strict=True) if tour.stops]
    if not used:
        return 0
    legs = sum(len(tour.stops) + 1 for _, tour in used)
    seconds = added_in_order(problem.driving_seconds(truck, tour.stops) for truck, tour in used)
    mean_bike_price = added_in_order(tour.price for _, tour in used) / len(used)
    price_of_second = problem.price_of_second(mean_bike_price)
    cost_of_driving = (price_of_second + problem.driving_penalty) * seconds / legs
    return cost_of_driving + price_of_second * problem.handling.stop / 2
