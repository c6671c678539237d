"""What one more stop would gain, for many stations and every leg of a route at once.

The shift is priced instead of enforced. Then the best loads of the whole route, with the new stop, follow from the
cost of a bike before each leg and its worth after it.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax.routing.priced_loads import costs_on_board, empty_truck, offers
from bikejax.routing.problem import DEPOT, Problem, Savings


class _Pass:
    """A pass along a route in one direction, which keeps the cost of the bikes on board on each leg."""

    def __init__(self, route: Float[np.ndarray, "place two_truckloads"], truck_capacity: int) -> None:
        self._offers = route.tolist()
        self._costs = costs_on_board(self._offers[:-1], empty_truck(truck_capacity))

    def on_legs(self) -> Float[np.ndarray, "leg bike"]:
        return np.array(self._costs[1:], np.float32)

    def insert(self, place: int, offer: Float[np.ndarray, " two_truckloads"]) -> None:
        self._offers.insert(place, offer.tolist())
        self._costs[place:] = costs_on_board(self._offers[place:-1], self._costs[place])


class Draft:
    """A route that is being rebuilt.

    Args:
        problem: The city and its trucks.
        stops: The route so far.
        spare: The bikes that it may take from the depot.
        price: For handling a bike.
        seconds: The part of the shift that may go to driving and stopping.
        candidates: The nodes that may be inserted.
    """

    def __init__(
        self,
        problem: Problem,
        stops: list[int],
        spare: int,
        price: float,
        seconds: float,
        candidates: Int[np.ndarray, " candidate"],
    ) -> None:
        self.stops = list(stops)
        self._problem = problem
        self._candidates = candidates
        self._seconds = seconds
        self._price_of_second = problem.price_of_second(price)

        savings = Savings(problem.pick[candidates], problem.drop[candidates])
        self._offers = offers(savings, price)
        self._savings = np.hstack([savings.drop, savings.pick - price]).astype(np.float32)

        route = offers(problem.savings_along(stops, spare), price)
        self._from_start = _Pass(route, problem.truck_capacity)
        # Seen from the end of the route, a bike on board is one to be rid of.
        self._from_end = _Pass(-route[::-1, ::-1], problem.truck_capacity)
        self._gains: np.ndarray | None = None

    @property
    def legs(self) -> int:
        return len(self.stops) + 1

    def gains(self) -> Float[np.ndarray, "candidate leg"]:
        """What each candidate would gain on each leg. It is -inf where there is no time for the detour."""
        if self._gains is None:
            self._gains = self._less_the_detours(self._penalty_saved())
        return self._gains

    def insert(self, candidate: int, leg: int) -> None:
        offer = self._offers[candidate]
        self._from_start.insert(leg + 1, offer)
        self._from_end.insert(self.legs - leg, -offer[::-1])
        self.stops.insert(leg, int(self._candidates[candidate]))
        self._gains = None

    def _penalty_saved(self) -> Float[np.ndarray, "candidate leg"]:
        """Each bike that a candidate handles counts for what it saves there, over what it costs the other stops."""
        capacity = self._problem.truck_capacity
        cost_before = self._from_start.on_legs()
        worth_after = -self._from_end.on_legs()[::-1]
        values = np.sort(np.hstack([cost_before, worth_after]), axis=1)
        cost_of_drops = values[:, capacity:]
        cost_of_picks = -values[:, capacity - 1 :: -1]
        costs = np.hstack([cost_of_drops, cost_of_picks])

        excess = self._savings[:, None] - costs
        np.maximum(excess, 0, out=excess)
        # A product with ones sums so short an axis faster than `sum` does.
        return excess @ np.ones(2 * capacity, np.float32)

    def _less_the_detours(self, saved: Float[np.ndarray, "candidate leg"]) -> Float[np.ndarray, "candidate leg"]:
        problem = self._problem
        path = np.array([DEPOT, *self.stops, DEPOT])
        starts = path[:-1]
        ends = path[1:]
        candidates = self._candidates[:, None]
        direct = problem.travel[starts, ends]
        detour = problem.travel[starts, candidates] + problem.travel[candidates, ends] - direct

        cost_of_detour = (self._price_of_second + problem.driving_penalty) * detour
        cost_of_stop = self._price_of_second * problem.stop_seconds
        seconds_left = self._seconds - direct.sum() - self.legs * problem.stop_seconds
        return np.where(detour <= seconds_left, saved - cost_of_detour - cost_of_stop, -np.inf)
