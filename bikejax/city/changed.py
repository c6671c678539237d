"""A city under its changes. Nothing here knows of files or options."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from bikejax.demand.changes import Changes
from bikejax.demand.rates import Demand
from bikejax.time.days import day_of
from bikejax.time.instants import Instant

# The number of the day that an undated instant is on.
ANY_DAY = day_of(Instant.undated(0).reading)


class Closure(NamedTuple):
    """A row of the city, and the minutes since some origin."""

    station: int
    begins: float
    ends: float


class CityChanges(NamedTuple):
    """The changes are for all the listed stations, since one that is not planned may have riders to pass on.

    Attributes:
        rows: The city's stations among the listed ones.
        usual: The demand at the listed stations. It is None once the city's own demand has the changes in it.
    """

    changes: Changes
    rows: Int[np.ndarray, " station"]
    usual: Demand | None

    def along(
        self, days: Int[np.ndarray, " stretch"], kinds: Int[np.ndarray, " stretch"]
    ) -> tuple[Demand, Int[np.ndarray, " stretch"]]:
        """A demand with a kind of day for each of those that differ, and which of them each is."""
        assert self.usual is not None
        changed = [day for day in np.unique(days).tolist() if self._touches(day)]
        # All the days with no change are alike, so the first of them stands for the others.
        is_plain = ~np.isin(days, changed)
        days = np.where(is_plain, days[is_plain.argmax()], days)
        distinct, which = np.unique(np.stack([days, kinds]), axis=1, return_inverse=True)
        distinct_days, distinct_kinds = distinct.tolist()
        demand = self.changes.applied(self.usual.of_kinds(distinct_kinds), distinct_days)
        return demand.at_stations(self.rows), which

    def _touches(self, day: int) -> bool:
        return any(True for row in self.changes.rows for _ in row.windows(day))

    def on_any_day(self, own: Demand | None = None) -> Demand:
        """The changed demand of the city. With `own`, its stations have those rates in place of the usual ones."""
        usual = self.usual
        assert usual is not None
        if own is not None:
            rates = usual.rates.copy()
            rates[:, :, self.rows] = own.rates
            usual = dataclasses.replace(usual, rates=rates, electric=None)
        return self.changes.applied(usual, [ANY_DAY] * usual.kinds).at_stations(self.rows)

    def closed_on_any_day(self, edges: Int[np.ndarray, " boundary"]) -> Bool[np.ndarray, "station interval"]:
        _, listed = self.changes.walk.shape
        return self.changes.effects(ANY_DAY, edges, np.zeros((2, listed))).closed[self.rows]

    def closures(self, origin: Instant) -> Iterator[Closure]:
        today = day_of(origin.reading)
        for row in self.changes.rows:
            if not row.closed:
                continue
            stations = np.flatnonzero((self.rows == row.station) | (row.station is None)).tolist()
            for window in row.windows(today):
                begins, ends = (origin.on_day(today, minute).minutes_since(origin) for minute in window)
                yield from (Closure(station, begins, ends) for station in stations)
