"""The best loads for a fixed order of stops.

They are first found at a price for each bike, which is quick, and then brought to the size that the shift allows. What
a stop is worth depends on its time, and its time on the loads before it. So a route is loaded for guessed times, once
more for the times that this gives, and is then judged at its true ones.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.priced_loads import loads_at_price, offers
from bikejax.trucks.routing.problem import IDLE, Problem, Tour, added_in_order
from bikejax.trucks.routing.resizing import LEAST_SAVING, moves_of, resized
from bikejax.trucks.routing.schedule import Schedule, schedule_of

# A shift that has time for exactly n bikes must not lose one to rounding.
_ROUNDING = 1e-9
_ROUNDING_SECONDS = 1e-7
# The chance that a stock is off by z standard deviations or more is taken to fall from a half to 0 at this z.
_FURTHEST_OFF = 2


class Loading:
    """A route loaded at a price for each bike. A good guess of the price saves time, and makes `estimate` tight."""

    def __init__(
        self, problem: Problem, truck: Truck, stops: list[int], spare: int, price: float, times: list[float]
    ) -> None:
        self._problem = problem
        self._truck = truck
        self._stops = stops
        self._spare = spare
        self._price = price
        self._slots = problem.slots(truck, times)
        self._savings = problem.savings_along(truck, stops, self._slots, spare)
        self._carrying = self._cost_of_carrying(self._slots)
        self._loads = None
        if problem.nodes.broken[stops].sum() <= truck.capacity:
            self._loads = loads_at_price(offers(self._savings, max(price, LEAST_SAVING)).tolist(), self._carrying)

    def estimate(self) -> float:
        """About the most that it can gain. The bikes over or under the shift's limit are valued at the price."""
        if self._loads is None:
            return -math.inf
        tour = self._tour(self._loads, self._price, self._slots)
        if not self._price:
            return tour.gain
        return tour.gain + self._price * (self._most_bikes(tour.stops) - tour.handled)

    def exact(self, *, may_retime: bool = True) -> Tour | None:
        """The best loads within the shift. None if the stops do not fit it, or their hours, or the truck."""
        problem = self._problem
        truck = self._truck
        fitted = self._fitted()
        if fitted is None:
            return None
        loads, price, times = fitted
        slots = problem.slots(truck, times)
        tour = self._tour(loads, price, slots)
        if not tour.stops:
            return IDLE
        is_retimed = may_retime and (slots != self._slots).any()
        if tour.stops == self._stops and not is_retimed:
            return tour if tour.gain > -math.inf else None
        # The time of any stops that were dropped can go to more bikes.
        kept_times = [time for stop, time in zip(self._stops, times, strict=True) if stop in tour.stops]
        again = Loading(problem, truck, tour.stops, self._spare, price, kept_times)
        return again.exact(may_retime=may_retime and tour.stops != self._stops)

    def _fitted(self) -> tuple[list[int], float, list[float]] | None:
        """The loads, the price of a bike, and the times. Bikes are given up until waiting too fits the shift."""
        problem = self._problem
        truck = self._truck
        loads = self._loads
        most = self._most_bikes(self._stops)
        while loads is not None and most >= truck.load:
            loads, price = resized(self._savings, self._carrying, loads, most)
            moves = moves_of(loads)
            schedule = schedule_of(problem, truck, self._stops, moves)
            overrun = self._overrun(schedule)
            if overrun <= _ROUNDING_SECONDS:
                return loads, price, schedule.begin
            handled = sum(move for move in moves if move > 0)
            if overrun == math.inf or problem.handling.a_bike == 0 or handled > most:
                return None
            if handled == truck.load:
                return self._with_fewer_drops(loads, price)
            most = max(handled - math.ceil(overrun / problem.handling.a_bike), truck.load)
        return None

    def _with_fewer_drops(self, loads: list[int], price: float) -> tuple[list[int], float, list[float]] | None:
        """For a truck that has no time even to leave the bikes that it starts with. It keeps the last of them."""
        for place in reversed(range(1, len(self._stops) + 1)):
            while loads[place] > loads[place + 1]:
                for later in range(place, len(self._stops) + 1):
                    if self._carrying[later, loads[later + 1]] == math.inf:
                        return None
                    loads[later + 1] += 1
                schedule = schedule_of(self._problem, self._truck, self._stops, moves_of(loads))
                if self._overrun(schedule) <= _ROUNDING_SECONDS:
                    return loads, price, schedule.begin
        return None

    def _overrun(self, schedule: Schedule) -> float:
        """The seconds by which the truck is late at its end, or infinity if it misses a stop's hours."""
        return schedule.done - self._truck.back if schedule.done < math.inf else math.inf

    def _most_bikes(self, stops: list[int]) -> float:
        """The bikes that the shift has time for, with those on board. It is fewer if the stops alone overrun it."""
        problem = self._problem
        truck = self._truck
        not_driving = truck.back - truck.leave - problem.driving_seconds(truck, stops)
        seconds_left = added_in_order((-problem.service_seconds(stops)).tolist(), not_driving)
        if problem.handling.a_bike == 0:
            return math.copysign(math.inf, seconds_left)
        return truck.load + seconds_left / problem.handling.a_bike + _ROUNDING

    def _cost_of_carrying(self, slots: Int[np.ndarray, " stop"]) -> Float[np.ndarray, "place bike"]:
        """What each further bike costs on leaving each place. It is infinite where broken bikes have taken the room.

        Where a stock is uncertain, a truck that should leave nearly empty or full may be unable to follow its order.
        """
        nodes = self._problem.nodes
        capacity = self._truck.capacity
        room = capacity - np.cumsum(nodes.broken[self._stops])[:, None]
        reach = _FURTHEST_OFF * nodes.spread[slots, self._stops, None]
        bike = np.arange(capacity) + 0.5
        # A stock that is certain has a reach of 0, and so no chance of either.
        with np.errstate(divide="ignore"):
            chance_of_no_room = (1 - abs(room - bike) / reach).clip(0) / 2
            chance_of_no_bike = (1 - bike / reach).clip(0) / 2
        at_stops = self._problem.shortfall_penalty * (chance_of_no_room - chance_of_no_bike)
        return np.pad(np.where(bike < room, at_stops, np.inf), [(1, 1), (0, 0)])

    def _tour(self, loads: list[int], price: float, slots: Int[np.ndarray, " stop"]) -> Tour:
        """The tour with these loads, without the stops at which nothing moves."""
        problem = self._problem
        nodes = problem.nodes
        at_start, *at_stops, at_end = moves_of(loads)
        real_stops = []
        real_moves = []
        gain = 0.0
        for place, (stop, slot, move) in enumerate(zip(self._stops, slots.tolist(), at_stops, strict=True), start=1):
            if move == 0 and nodes.broken[stop] == 0:
                continue
            savings = nodes.drop if move > 0 else nodes.pick
            gain = added_in_order(savings[slot, stop, : abs(move)].tolist(), gain)
            gain += float(nodes.prize[slot, stop]) - self._shortfalls(place, loads[place + 1])
            real_stops.append(stop)
            real_moves.append(move)
        gain -= problem.driving_penalty * problem.driving_seconds(self._truck, real_stops)
        return Tour(real_stops, [at_start, *real_moves, at_end], gain, price)

    def _shortfalls(self, place: int, load: int) -> float:
        """The cost of likely shortfalls on leaving a place. It counts from the best load, so it is never a gain."""
        costs = self._carrying[place].tolist()
        too_many = [cost for cost in reversed(costs[:load]) if cost > 0]
        too_few = [-cost for cost in costs[load:] if cost < 0]
        return added_in_order(too_many + too_few)
