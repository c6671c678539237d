"""What the search knows of a city and its trucks. Node 0 is the depot, and node `i` is station `i - 1`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Problem(NamedTuple):
    # The penalty saved by each further bike taken from a node, and left there. They fall, to -inf where none fits.
    pick: Float[np.ndarray, "node bike"]
    drop: Float[np.ndarray, "node bike"]
    travel: Float[np.ndarray, "node node"]
    trucks: int
    shift: float
    # The seconds for a stop, and for a bike that is picked up and dropped again.
    stop: float
    handling: float
    # The penalty for a second of driving.
    driving: float
    # The bikes that the depot holds, and those that each truck may bring back to it.
    spare: int
    returned: int

    @property
    def room(self) -> int:
        return self.pick.shape[1]

    def drive(self, stops: list[int]) -> float:
        return float(self.travel[[0, *stops], [*stops, 0]].sum())

    def slopes(
        self, stops: list[int], spare: int
    ) -> tuple[Float[np.ndarray, "place bike"], Float[np.ndarray, "place bike"]]:
        """`pick` and `drop` along a route, with the depot at both ends."""
        pick, drop = (side.take([0, *stops, 0], axis=0) for side in (self.pick, self.drop))
        pick[0, :spare], drop[-1, : self.returned] = 0, 0
        return pick, drop


class Tour(NamedTuple):
    stops: list[int]
    # The bikes left at the depot, at each stop, and at the depot again.
    moves: list[int]
    # The penalty saved, less the price of driving.
    gain: float
    # What one more bike would save, if the shift had the time for it.
    price: float

    @property
    def handled(self) -> int:
        return sum(move for move in self.moves if move > 0)


IDLE = Tour([], [0, 0], 0.0, 0.0)


def spare_left(problem: Problem, tours: list[Tour]) -> int:
    return problem.spare + sum(tour.moves[0] for tour in tours)


def marginal_savings(
    penalty: Float[np.ndarray, "station stock"], stock: Int[np.ndarray, " station"], room: int
) -> tuple[Float[np.ndarray, "node bike"], Float[np.ndarray, "node bike"]]:
    """`pick` and `drop` of convex curves. Rounding errors are ironed out, so that they fall exactly."""
    real = np.isfinite(penalty)
    steps = np.maximum.accumulate(np.where(real[:, 1:], np.diff(np.where(real, penalty, 0)), np.inf), axis=1)
    padded = np.pad(steps, [(1, 0), (room, room)], constant_values=[(np.inf, np.inf), (-np.inf, np.inf)])
    place = np.append(0, stock)[:, None] + room
    below, above = (
        np.take_along_axis(padded, at, axis=1) for at in (place - 1 - np.arange(room), place + np.arange(room))
    )
    return below, -above
