"""A day in short steps, and the trucks' work in it. Times are minutes since the start of the horizon."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.station.stations import Stations

# Values are kept at least this often, and are interpolated in between.
STEP_MINUTES = 10


class Work(NamedTuple):
    """The minutes for each stop, for each bike that is taken on, and for each that is left."""

    stop: float = 2.0
    pick: float = 1.0
    drop: float = 1.0

    def minutes_for(self, move: Int[np.ndarray, "*shape"] | int) -> Float[np.ndarray, "*shape"]:
        """A stop that leaves so many bikes, or takes them if that is negative."""
        return self.stop + np.maximum(self.drop * move, -self.pick * move)


class Shift(NamedTuple):
    """A stretch in which one truck works. It makes no stop after the end."""

    start: float
    end: float


class Day(NamedTuple):
    """Stations whose intervals are the steps, and the times at which those begin and end."""

    stations: Stations
    edges: Float[np.ndarray, " boundary"]

    @property
    def minutes(self) -> Float[np.ndarray, " step"]:
        return np.diff(self.edges)

    def at(self, rows: Int[np.ndarray, " row"]) -> Day:
        return Day(self.stations.select(rows), self.edges)

    def truck_minutes(self, shifts: Sequence[Shift]) -> Float[np.ndarray, " step"]:
        """The minutes of work that the fleet has in each step."""
        supply = np.zeros(len(self.minutes))
        for shift in shifts:
            supply += np.diff(self.edges.clip(shift.start, shift.end))
        return supply


def in_steps(stations: Stations, minutes: Float[np.ndarray, " interval"]) -> Day:
    """Each interval is cut into equal steps, so the rates stay exactly as they are."""
    parts = np.ceil(minutes / STEP_MINUTES).astype(int)

    def spread(by_interval: Float[np.ndarray, "... interval"]) -> Float[np.ndarray, "... step"]:
        return np.repeat(by_interval / parts, parts, axis=-1).astype(by_interval.dtype)

    rentals = spread(np.asarray(stations.rentals))
    returns = spread(np.asarray(stations.returns))
    edges = np.cumulative_sum(spread(minutes.astype(float)), include_initial=True)
    # The sum of the steps may be off in its last digit, and the horizon's end must be exact.
    edges[-1] = minutes.sum()
    return Day(dataclasses.replace(stations, rentals=rentals, returns=returns), edges)
