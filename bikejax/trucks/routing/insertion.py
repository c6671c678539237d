"""What one more stop would gain, for many nodes and every leg of a route at once.

The shift is priced instead of enforced. Then the best loads of the whole route, with the new stop, follow from the
cost of a bike before each leg and its worth after it. Times are guessed, and the room that broken bikes take is left
to the loading.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.fleet import Truck
from bikejax.trucks.hours import first_chance
from bikejax.trucks.routing.priced_loads import costs_on_board, empty_truck, offers
from bikejax.trucks.routing.problem import Problem, Savings, added_in_order
from bikejax.trucks.routing.schedule import guessed_times


class _Pass:
    """A pass along a route in one direction, which keeps the cost of the bikes on board on each leg."""

    def __init__(self, route: Float[np.ndarray, "place two_truckloads"], truck_capacity: int) -> None:
        self._offers = route.tolist()
        self._costs = costs_on_board(self._offers[:-1], empty_truck(truck_capacity))

    def on_legs(self) -> Float[np.ndarray, "leg bike"]:
        return np.array(self._costs[1:])

    def insert(self, place: int, offer: Float[np.ndarray, " two_truckloads"]) -> None:
        self._offers.insert(place, offer.tolist())
        self._costs[place:] = costs_on_board(self._offers[place:-1], self._costs[place])


class DraftTerms(NamedTuple):
    """What a draft takes as given.

    Attributes:
        spare: The bikes that it may take from the depot.
        price: For handling a bike.
        seconds: The part of the shift that may go to driving and stopping.
        seconds_a_stop: A guess of the time that each stop spends on working bikes.
    """

    spare: int
    price: float
    seconds: float
    seconds_a_stop: float


class Draft:
    """A route that is being rebuilt, and the nodes that may be inserted into it."""

    def __init__(
        self,
        problem: Problem,
        truck: Truck,
        stops: list[int],
        terms: DraftTerms,
        candidates: Int[np.ndarray, " candidate"],
    ) -> None:
        self.stops = list(stops)
        self._problem = problem
        self._truck = truck
        self._terms = terms
        self._candidates = candidates
        slots = problem.slots(truck, guessed_times(problem, truck, stops, terms.seconds_a_stop))
        route = offers(problem.savings_along(truck, stops, slots, terms.spare), terms.price)
        self._from_start = _Pass(route, truck.capacity)
        # Seen from the end of the route, a bike on board is one to be rid of.
        self._from_end = _Pass(-route[::-1, ::-1], truck.capacity)
        self._gains: np.ndarray | None = None
        self._slots = np.zeros((len(candidates), self.legs), int)

    @property
    def legs(self) -> int:
        return len(self.stops) + 1

    def gains(self) -> Float[np.ndarray, "candidate leg"]:
        """What each candidate would gain on each leg. It is -inf where there is no time or no room for it."""
        if self._gains is None:
            self._gains = self._judged()
        return self._gains

    def insert(self, candidate: int, leg: int) -> None:
        """`gains` must have been asked for."""
        node = int(self._candidates[candidate])
        offer = offers(self._savings(self._slots[candidate, leg], node), self._terms.price)
        self._from_start.insert(leg + 1, offer)
        self._from_end.insert(self.legs - leg, -offer[::-1])
        self.stops.insert(leg, node)
        self._gains = None

    def _savings(self, slot: np.ndarray, node: np.ndarray | int) -> Savings:
        nodes = self._problem.nodes
        capacity = self._truck.capacity
        return Savings(nodes.pick[slot, node, :capacity], nodes.drop[slot, node, :capacity])

    def _judged(self) -> Float[np.ndarray, "candidate leg"]:
        problem = self._problem
        truck = self._truck
        terms = self._terms
        nodes = problem.nodes
        candidates = self._candidates[:, None]
        direct = problem.legs(truck, self.stops)
        there = problem.travel[[truck.start, *self.stops], candidates]
        detour = there + problem.travel[candidates, [*self.stops, truck.route_end]] - direct

        service_so_far = problem.service_seconds(self.stops)
        begin_so_far = guessed_times(problem, truck, self.stops, terms.seconds_a_stop)
        arrive = np.append(truck.leave, begin_so_far + service_so_far + terms.seconds_a_stop) + there
        service = problem.service_seconds(self._candidates)[:, None]
        begin = first_chance(problem.hours_for(truck, candidates), arrive, service)
        is_open = begin < np.inf
        begin = np.where(is_open, begin, arrive)
        self._slots = problem.slots(truck, begin)

        waiting = begin - arrive
        price_of_second = problem.price_of_second(terms.price)
        cost = price_of_second * (detour + service) + problem.driving_penalty * detour + price_of_second * waiting
        seconds_left = added_in_order((-np.append(service_so_far, direct)).tolist(), terms.seconds)
        has_time = detour + service + waiting <= seconds_left
        has_room = nodes.broken[candidates] <= truck.capacity - nodes.broken[self.stops].sum()
        saved = nodes.prize[self._slots, candidates] + self._penalty_saved()
        return np.where(is_open & has_time & has_room, saved - cost, -np.inf)

    def _penalty_saved(self) -> Float[np.ndarray, "candidate leg"]:
        """Each bike that a candidate handles counts for what it saves there, over what it costs the other stops."""
        capacity = self._truck.capacity
        cost_before = self._from_start.on_legs()
        worth_after = -self._from_end.on_legs()[::-1]
        values = np.sort(np.hstack([cost_before, worth_after]), axis=1)
        cost_of_drops = values[:, capacity:]
        worth_of_picks = values[:, capacity - 1 :: -1]

        # With one slot, every leg shares a candidate's savings.
        slots = self._slots if self._slots.any() else self._slots[:, :1]
        savings = self._savings(slots, self._candidates[:, None])
        by_dropping = np.maximum(savings.drop - cost_of_drops, 0)
        by_picking = np.maximum(savings.pick - self._terms.price + worth_of_picks, 0)
        excess = np.where(by_dropping[..., :1] > 0, by_dropping, by_picking)
        # A running sum adds in order, as the compiled twin does.
        return excess.cumsum(axis=-1)[..., -1]
