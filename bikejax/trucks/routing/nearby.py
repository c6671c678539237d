"""Which routes pass near a node. Each change that the search proposes is made around one node, its centre."""

from __future__ import annotations

from typing import NamedTuple

from bikejax.trucks.routing.problem import Problem, Tour

# A proposed change: new orders of stops for a few trucks.
Orders = dict[int, list[int]]


class Approach(NamedTuple):
    """How near a truck comes to a node, and the place in its route of the stop at which it does."""

    seconds: float
    truck: int
    place: int


def nearest_routes(problem: Problem, tours: list[Tour], centre: int) -> list[Approach]:
    """The trucks in use, the nearest first."""
    approaches = []
    for truck, tour in enumerate(tours):
        if tour.stops:
            seconds = problem.travel[centre, tour.stops]
            place = int(seconds.argmin())
            approaches.append(Approach(seconds[place], truck, place))
    return sorted(approaches)
