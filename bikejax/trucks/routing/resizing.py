"""Brings a route's loads to the number of bikes that its shift has time for.

The loads are a flow of bikes from pick-ups to drops. Adding or removing one bike along the best path keeps the flow
optimal for its size.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.trucks.routing.problem import Savings

# A bike that saves less than this is not worth lifting.
LEAST_SAVING = 1e-6


class Resized(NamedTuple):
    """The bikes on board before the first place and after each, and what the first bike left out would save."""

    loads: list[int]
    price: float


class _HandledBikes:
    """The pick-ups of a route, or its drops.

    Attributes:
        made: How many bikes are handled at each place.
        one_more: What one more would save at each place.
        one_less: What one less would save there.
    """

    def __init__(self, savings: Float[np.ndarray, "place bike"], made: list[int]) -> None:
        # The first sentinel forbids more than a truckload. The second, at index -1, forbids undoing what was not done.
        self._savings = [[*row, -math.inf, math.inf] for row in savings.tolist()]
        self.made = made
        self.one_more = [row[bikes] for row, bikes in zip(self._savings, made, strict=True)]
        self.one_less = [-row[bikes - 1] for row, bikes in zip(self._savings, made, strict=True)]

    def change(self, place: int, by: int) -> None:
        bikes = self.made[place] + by
        self.made[place] = bikes
        self.one_more[place] = self._savings[place][bikes]
        self.one_less[place] = -self._savings[place][bikes - 1]


def resized(savings: Savings, carrying: Float[np.ndarray, "place bike"], loads: list[int], most: float) -> Resized:
    """The best loads with at most `most` bikes handled. `loads` must be the best for their own number of bikes.

    It handles more only where it must, to make room for broken bikes.
    """
    # The first sentinel forbids more than a truckload. The second, at index -1, forbids less than none.
    legs = [[*row, math.inf, -math.inf] for row in carrying.tolist()]
    loads = list(loads)
    moves = [before - after for before, after in itertools.pairwise(loads)]
    picks = _HandledBikes(savings.pick, [max(-move, 0) for move in moves])
    drops = _HandledBikes(savings.drop, [max(move, 0) for move in moves])
    handled = sum(picks.made)

    while handled > most:
        # A drop that is undone supplies a bike, and a pick-up that is undone takes it.
        saving, source, sink = _best_path(drops.one_less, picks.one_less, loads, legs)
        if saving == -math.inf:
            break
        drops.change(source, -1)
        picks.change(sink, -1)
        _carry(loads, source, sink)
        handled -= 1

    while True:
        saving, source, sink = _best_path(picks.one_more, drops.one_more, loads, legs)
        if saving <= LEAST_SAVING or handled + 1 > most:
            return Resized(loads, max(saving, 0))
        picks.change(source, 1)
        drops.change(sink, 1)
        _carry(loads, source, sink)
        handled += 1


def _carry(loads: list[int], source: int, sink: int) -> None:
    """Carries a bike from one place to another. Back along the route, that cancels a bike on board."""
    for leg in range(source + 1, sink + 1):
        loads[leg] += 1
    for leg in range(sink + 1, source + 1):
        loads[leg] -= 1


def _best_path(
    sources: list[float], sinks: list[float], loads: list[int], legs: list[list[float]]
) -> tuple[float, int, int]:
    """The most that carrying one bike saves, with the place that it comes from and the place that it goes to."""
    best_saving = -math.inf
    best_source = 0
    best_sink = 0
    places = range(len(sources))
    # Going forward, a bike is one more on the leg after a place. Going back, it is one less on the leg before it.
    cost_forward = [leg[load] for leg, load in zip(legs, loads[1:], strict=True)]
    cost_backward = [math.inf, *(-leg[load - 1] for leg, load in zip(legs, loads[1:], strict=True))]
    for order, cost_of_leaving in ((places, cost_forward), (places[::-1], cost_backward)):
        source = 0
        source_saving = -math.inf
        for place in order:
            if sources[place] > source_saving:
                source = place
                source_saving = sources[place]
            if source_saving + sinks[place] > best_saving:
                best_saving = source_saving + sinks[place]
                best_source = source
                best_sink = place
            source_saving -= cost_of_leaving[place]
    return best_saving, best_source, best_sink
