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


class _Path(NamedTuple):
    """What it saves to carry one bike, the place that it comes from, and the place that it goes to."""

    saving: float
    source: int
    sink: int


def moves_of(loads: list[int]) -> list[int]:
    """The bikes left at each place."""
    return [before - after for before, after in itertools.pairwise(loads)]


def resized(savings: Savings, carrying: Float[np.ndarray, "place bike"], loads: list[int], most: float) -> Resized:
    """The best loads with at most `most` bikes handled. `loads` must be the best for their own number of bikes.

    It handles more only where it must, to make room for broken bikes.
    """
    flow = _Flow(savings, carrying, loads)
    handled = sum(move for move in moves_of(loads) if move > 0)
    while handled > most:
        path = flow.best_path_with_one_less()
        if path.saving == -math.inf:
            break
        flow.carry(path)
        handled -= 1

    while True:
        path = flow.best_path_with_one_more()
        if path.saving <= LEAST_SAVING or handled + 1 > most:
            return Resized(flow.loads, max(path.saving, 0))
        flow.carry(path)
        handled += 1


class _Flow:
    def __init__(self, savings: Savings, carrying: Float[np.ndarray, "place bike"], loads: list[int]) -> None:
        self.loads = list(loads)
        # The sentinel forbids more than a truckload.
        self._picks = [[*row, -math.inf] for row in savings.pick.tolist()]
        self._drops = [[*row, -math.inf] for row in savings.drop.tolist()]
        # So does the first of these. The second, at index -1, forbids less than none.
        self._carrying = [[*row, math.inf, -math.inf] for row in carrying.tolist()]

    def best_path_with_one_more(self) -> _Path:
        """No place both picks up and drops."""
        moves = moves_of(self.loads)
        sources = [row[-move] if move <= 0 else -math.inf for row, move in zip(self._picks, moves, strict=True)]
        sinks = [row[move] if move >= 0 else -math.inf for row, move in zip(self._drops, moves, strict=True)]
        return self._best_path(sources, sinks)

    def best_path_with_one_less(self) -> _Path:
        """A drop that is undone supplies a bike, and a pick-up that is undone takes it."""
        moves = moves_of(self.loads)
        sources = [-row[move - 1] if move > 0 else -math.inf for row, move in zip(self._drops, moves, strict=True)]
        sinks = [-row[-move - 1] if move < 0 else -math.inf for row, move in zip(self._picks, moves, strict=True)]
        return self._best_path(sources, sinks)

    def carry(self, path: _Path) -> None:
        """Back along the route, carrying a bike cancels one that is on board."""
        for leg in range(path.source + 1, path.sink + 1):
            self.loads[leg] += 1
        for leg in range(path.sink + 1, path.source + 1):
            self.loads[leg] -= 1

    def _best_path(self, sources: list[float], sinks: list[float]) -> _Path:
        best = _Path(-math.inf, 0, 0)
        places = range(len(sources))
        legs = list(zip(self._carrying, self.loads[1:], strict=True))
        # Going forward, a bike is one more on the leg after a place. Going back, it is one less on the leg before it.
        cost_forward = [leg[load] for leg, load in legs]
        cost_backward = [math.inf, *(-leg[load - 1] for leg, load in legs)]
        for order, cost_of_leaving in ((places, cost_forward), (places[::-1], cost_backward)):
            source = 0
            source_saving = -math.inf
            for place in order:
                if source_saving + sinks[place] > best.saving:
                    best = _Path(source_saving + sinks[place], source, place)
                if sources[place] > source_saving:
                    source = place
                    source_saving = sources[place]
                source_saving -= cost_of_leaving[place]
        return best
