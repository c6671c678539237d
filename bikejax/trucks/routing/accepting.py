"""Whether the search takes a proposal: simulated annealing, with every order that is accepted loaded exactly."""

from __future__ import annotations

import math

import numpy as np

from bikejax.trucks.routing.loading import Loading
from bikejax.trucks.routing.nearby import Orders
from bikejax.trucks.routing.pool import Pool
from bikejax.trucks.routing.problem import IDLE, Problem, Tour, spare_left, total_gain
from bikejax.trucks.routing.schedule import guessed_times
from bikejax.trucks.routing.settings import Settings


def typical_leg_cost(problem: Problem, tours: list[Tour]) -> float:
    """What a leg of these tours costs, in driving and in the bikes that its time could have moved."""
    used = [(truck, tour) for truck, tour in zip(problem.trucks, tours, strict=True) if tour.stops]
    if not used:
        return 0
    legs = sum(len(tour.stops) + 1 for _, tour in used)
    seconds_a_leg = sum(problem.driving_seconds(truck, tour.stops) for truck, tour in used) / legs
    mean_bike_price = sum(tour.price for _, tour in used) / len(used)
    price_of_second = problem.price_of_second(mean_bike_price)
    cost_of_driving = (price_of_second + problem.driving_penalty) * seconds_a_leg
    return cost_of_driving + price_of_second * problem.handling.stop / 2


def temperature_at(spent: float, leg_cost: float, settings: Settings) -> float:
    """It falls geometrically with the share of the budget that is spent."""
    cooling = settings.last_temperature / settings.first_temperature
    return leg_cost * settings.first_temperature * cooling**spent


def tolerated_loss(temperature: float, rng: np.random.Generator) -> float:
    """An exponential draw. So a proposal that loses `x` is accepted with the chance `exp(-x / temperature)`."""
    return temperature * -math.log(1 - rng.random())


class Judge:
    """Loads the proposed orders, and adds every tour that it meets to the pool."""

    def __init__(self, problem: Problem, usual_price: float, pool: Pool) -> None:
        self._problem = problem
        self._usual_price = usual_price
        self._pool = pool

    def after(self, orders: Orders, tours: list[Tour], tolerated: float) -> list[Tour]:
        """The tours with the new orders, or the same tours if the new orders lose more than is tolerated."""
        changed = {truck: stops for truck, stops in orders.items() if stops != tours[truck].stops}
        needed = total_gain(tours[truck] for truck in changed) - tolerated
        loadings = self._loadings(changed, tours)
        # Most proposals fail this quick test, and are spared the exact loading.
        if sum(max(loading.estimate(), 0) for loading in loadings.values()) < needed:
            return tours

        proposed = list(tours)
        for truck, loading in loadings.items():
            tour = loading.exact()
            if tour is None:
                return tours
            self._pool.add(truck, tour)
            worth_driving = tour.stops and tour.gain > -tolerated
            proposed[truck] = tour if worth_driving else IDLE
        if total_gain(proposed[truck] for truck in changed) < needed:
            return tours
        return proposed

    def _loadings(self, orders: Orders, tours: list[Tour]) -> dict[int, Loading]:
        problem = self._problem
        unclaimed = spare_left(problem, tours)
        loadings = {}
        for number, stops in orders.items():
            truck = problem.trucks[number]
            tour = tours[number]
            # Each truck keeps its bikes from the depot, and may take more of those that are left.
            own = tour.from_depot(truck)
            claimed = min(unclaimed, truck.capacity - truck.load - own) * truck.at_depot
            unclaimed -= claimed
            price = tour.price if tour.stops else self._usual_price
            times = guessed_times(problem, truck, stops, tour.seconds_a_stop(problem))
            loadings[number] = Loading(problem, truck, stops, own + claimed, price, times)
        return loadings
