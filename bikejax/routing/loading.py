"""The best loads for a fixed order of stops.

They are first found at a price for each bike, which is quick, and then brought to the size that the shift allows.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from bikejax.routing.priced_loads import loads_at_price, offers
from bikejax.routing.problem import IDLE, Problem, Tour
from bikejax.routing.resizing import LEAST_SAVING, resized

# A shift that has time for exactly n bikes must not lose one to rounding.
_ROUNDING = 1e-9


class Estimate(NamedTuple):
    """About the most that a route can gain, and its tour at the guessed price if that fits the shift."""

    gain: float
    fitting: Tour | None


class Loading:
    """A route loaded at a price for each bike. A good guess of the price saves time, and makes `estimate` tight."""

    def __init__(self, problem: Problem, stops: list[int], spare: int, price: float) -> None:
        self._problem = problem
        self._stops = stops
        self._spare = spare
        self._price = price
        self._savings = problem.savings_along(stops, spare)
        route = offers(self._savings, max(price, LEAST_SAVING)).tolist()
        self._loads = loads_at_price(route, problem.truck_capacity)

    def estimate(self) -> Estimate:
        """Values the bikes over or under the shift's limit at the price, instead of adding or removing them."""
        tour = self._tour(self._loads, self._price)
        bikes_under_limit = self._most_bikes(tour.stops) - tour.handled
        gain = tour.gain
        if self._price:
            gain += self._price * bikes_under_limit
        if bikes_under_limit < 0:
            return Estimate(gain, None)
        return Estimate(gain, tour)

    def exact(self) -> Tour | None:
        """The best loads within the shift. None if the stops alone overrun it."""
        most = self._most_bikes(self._stops)
        if most < 0:
            return None
        loads, price = resized(self._savings, self._loads, most)
        tour = self._tour(loads, price)
        if tour.stops == self._stops:
            return tour
        if not tour.stops:
            return IDLE
        # Some stops were dropped, and their time can go to more bikes.
        return Loading(self._problem, tour.stops, self._spare, tour.price).exact()

    def _most_bikes(self, stops: list[int]) -> float:
        """The bikes that the shift has time for. It is negative if driving and stopping overrun the shift."""
        problem = self._problem
        seconds_left = problem.shift - problem.driving_seconds(stops) - problem.stop_seconds * len(stops)
        if problem.handling == 0:
            return math.copysign(math.inf, seconds_left)
        return seconds_left / problem.handling + _ROUNDING

    def _tour(self, loads: list[int], price: float) -> Tour:
        """The tour with these loads, without the stops at which nothing moves."""
        problem = self._problem
        moves = -np.diff(loads)
        bike = np.arange(problem.truck_capacity)
        picked = bike < -moves[:, None]
        dropped = bike < moves[:, None]
        saving = float(self._savings.pick[picked].sum() + self._savings.drop[dropped].sum())

        at_start, *at_stops, at_end = moves.tolist()
        stops = list(itertools.compress(self._stops, at_stops))
        real_moves = [move for move in at_stops if move]
        gain = saving - problem.driving_penalty * problem.driving_seconds(stops)
        return Tour(stops, [at_start, *real_moves, at_end], gain, price)
