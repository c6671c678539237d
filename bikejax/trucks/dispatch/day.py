"""A day in short steps. Times are minutes since the start of the horizon."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import take
from bikejax._charges import Charges
from bikejax.station.stations import Stations
from bikejax.trucks.fleet import Timetable

# Values are kept at least this often, and are interpolated in between.
STEP_MINUTES = 10
# Work can be put off or brought forward by about this long, so supply and demand are compared over such a stretch.
_SLACK_MINUTES = 60


class SteppedDay(NamedTuple):
    """Stations whose intervals are the steps, and the times at which those begin and end.

    After a day that `repeats` comes the same day again. After any other, nothing counts. Trucks come to the stations
    that are `served`, which by default all are.
    """

    stations: Stations
    edges: Float[np.ndarray, " boundary"]
    repeats: bool = False
    served: Bool[np.ndarray, " station"] | None = None

    @property
    def minutes(self) -> Float[np.ndarray, " step"]:
        return np.diff(self.edges)

    def at(self, rows: Int[np.ndarray, " row"]) -> SteppedDay:
        return self._replace(stations=self.stations.select(rows), served=take(self.served, rows))

    @property
    def nearness(self) -> Float[np.ndarray, "step step"]:
        """How far the work of one step could be done in another, from 0 to 1."""
        apart = abs(self.edges[:-1, None] - self.edges[:-1])
        if self.repeats:
            apart = np.minimum(apart, self.edges[-1] - apart)
        return np.exp(-0.5 * (apart / _SLACK_MINUTES) ** 2)

    def pending_fines(self, grace: Float[np.ndarray, "2 station"]) -> Float[np.ndarray, "2 station step"]:
        """For a day that repeats: the fines that a truck still averts at a station that it finds empty, and full.

        A minute is charged for the fine that falls due one grace later. So those of the last grace are not yet lost.
        """
        charges = self.stations.charges or Charges()
        pending = np.zeros((2, len(self.stations), len(self.minutes)))
        from_yesterday = np.concatenate([self.edges[:-1] - self.edges[-1], self.edges])
        for state, charge in enumerate([charges.at_bottom, charges.at_top]):
            for station in np.flatnonzero(grace[state]) if charge is not None else ():
                so_far = np.cumulative_sum(np.tile(np.asarray(charge)[station], 2), include_initial=True)
                now, before = np.interp(self.edges[:-1] - [[0], [grace[state, station]]], from_yesterday, so_far)
                pending[state, station] = now - before
        return pending

    def truck_minutes(self, timetables: Sequence[Timetable]) -> Float[np.ndarray, " step"]:
        """The minutes of work that the fleet has in each step."""
        return sum((timetable.minutes_worked(self.edges) for timetable in timetables), np.zeros(len(self.minutes)))


def in_steps(stations: Stations, minutes: Float[np.ndarray, " interval"], *, repeats: bool = False) -> SteppedDay:
    """Each interval is cut into equal steps, so the rates stay exactly as they are."""
    parts = np.ceil(minutes / STEP_MINUTES).astype(int)

    def spread(by_interval: Float[np.ndarray, "... interval"]) -> Float[np.ndarray, "... step"]:
        return repeated(by_interval / parts.astype(by_interval.dtype))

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
    stepped = dataclasses.replace(stations, rentals=rentals, returns=returns, charges=charges)
    return SteppedDay(stepped, edges, repeats)
