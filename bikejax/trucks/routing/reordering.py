"""Proposes the same stops in a shorter order."""

from __future__ import annotations

import enum
import math

from bikejax.trucks.routing.draws import RandomDraws
from bikejax.trucks.routing.nearby import Orders, nearest_routes
from bikejax.trucks.routing.problem import Problem, Tour, added_in_order
from bikejax.trucks.routing.settings import Settings


class _Reordering(enum.IntEnum):
    """What happens to a string of stops. The last needs a second route."""

    REVERSE = 0
    MOVE = 1
    MOVE_REVERSED = 2
    TRADE = 3


class Reorderer:
    def __init__(self, problem: Problem, settings: Settings, draws: RandomDraws) -> None:
        self._problem = problem
        self._settings = settings
        self._draws = draws

    def near(self, centre: int, tours: list[Tour]) -> Orders:
        """The shortest of a few random changes to the two routes that pass nearest to `centre`."""
        nearest_two = nearest_routes(self._problem, tours, centre)[:2]
        routes = {approach.truck: tours[approach.truck].stops for approach in nearest_two}

        def driving_seconds(truck: int, stops: list[int]) -> float:
            return self._problem.driving_seconds(self._problem.trucks[truck], stops)

        seconds_now = {truck: driving_seconds(truck, stops) for truck, stops in routes.items()}

        shortest: Orders = {}
        least_extra = math.inf
        for _ in range(self._settings.reorder_tries):
            orders = self._random_change(routes)
            extras = [driving_seconds(truck, stops) - seconds_now[truck] for truck, stops in orders.items()]
            extra = added_in_order(extras)
            # A try that changes nothing would waste the step.
            if extra != 0 and extra < least_extra:
                shortest = orders
                least_extra = extra
        return shortest

    def _random_change(self, routes: Orders) -> Orders:
        truck, *others = routes
        stops = routes[truck]
        start, middle, end = self._cuts(stops, 3)
        possible_changes = len(_Reordering) if others else len(_Reordering) - 1
        change = self._draws.below(possible_changes)
        if change == _Reordering.TRADE:
            return self._traded(routes, middle, end)

        if change == _Reordering.REVERSE:
            changed = stops[start:end][::-1]
        elif change == _Reordering.MOVE:
            changed = stops[middle:end] + stops[start:middle]
        else:
            changed = stops[middle:end] + stops[start:middle][::-1]
        return {truck: stops[:start] + changed + stops[end:]}

    def _traded(self, routes: Orders, start: int, end: int) -> Orders:
        """The first route trades its stops from `start` to `end` for a random string of the second."""
        (truck, stops), (other_truck, other_stops) = routes.items()
        other_start, other_end = self._cuts(other_stops, 2)
        if self._draws.happens(self._settings.trade_ends_chance):
            end = len(stops)
            other_end = len(other_stops)
        return {
            truck: stops[:start] + other_stops[other_start:other_end] + stops[end:],
            other_truck: other_stops[:other_start] + stops[start:end] + other_stops[other_end:],
        }

    def _cuts(self, stops: list[int], count: int) -> list[int]:
        """Random legs of a route, in order."""
        return sorted(self._draws.below(len(stops) + 1) for _ in range(count))
