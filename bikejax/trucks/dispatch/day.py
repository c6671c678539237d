"""A day in short steps. Times are minutes since the start of the horizon."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from bikejax._charges import Charges
from bikejax.station.stations import Stations
from bikejax.trucks.fleet import Timetable

# Values are kept at least this often, and are interpolated in between.
STEP_MINUTES = 10


class SteppedDay(NamedTuple):
    """Stations whose intervals are the steps, and the times at which those begin and end."""

    stations: Stations
    edges: Float[np.ndarray, " boundary"]

    @property
    def minutes(self) -> Float[np.ndarray, " step"]:
        return np.diff(self.edges)

    def at(self, rows: Int[np.ndarray, " row"]) -> SteppedDay:
        return SteppedDay(self.stations.select(rows), self.edges)

    def truck_minutes(self, timetables: Sequence[Timetable]) -> Float[np.ndarray, " step"]:
        """The minutes of work that the fleet has in each step."""
        return sum((timetable.minutes_worked(self.edges) for timetable in timetables), np.zeros(len(self.minutes)))


def in_steps(stations: Stations, minutes: Float[np.ndarray, " interval"]) -> SteppedDay:
    """Each interval is cut into equal steps, so the rates stay exactly as they are."""
    parts = np.ceil(minutes / STEP_MINUTES).astype(int)

    def spread(by_interval: Float[np.ndarray, "... interval"]) -> Float[np.ndarray, "... step"]:
        return np.repeat(by_interval / parts, parts, axis=-1).astype(by_interval.dtype)

    def repeated(by_interval: Float[np.ndarray, "... interval"]) -> Float[np.ndarray, "... step"]:
        return np.repeat(by_interval, parts, axis=-1)

    charges = stations.charges
    if charges is not None:
        for_trips = jax.tree.map(repeated, (charges.refused_down, charges.refused_up))
        for_time = jax.tree.map(spread, (charges.at_bottom, charges.at_top))
        charges = Charges(*for_trips, *for_time)
    rentals = spread(np.asarray(stations.rentals))
    returns = spread(np.asarray(stations.returns))
    edges = np.cumulative_sum(spread(minutes.astype(float)), include_initial=True)
    # The sum of the steps may be off in its last digit, and the horizon's end must be exact.
    edges[-1] = minutes.sum()
    return SteppedDay(dataclasses.replace(stations, rentals=rentals, returns=returns, charges=charges), edges)
