"""Demand with what it rests on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax.demand.dormant import Dormant
from bikejax.demand.missing_days import usual
from bikejax.demand.rates import Demand
from bikejax.demand.redrawing import Redrawn
from bikejax.time.days import Days

# A station has few riders if it has under one a week, or under five in all.
_FEWEST_A_DAY = 1 / 7
_FEWEST_RIDERS = 4.5
# In a village every station has few. So it is thin only if it also has under this share of the usual station's.
_FAR_FEWER = 0.1


class Censoring(NamedTuple):
    """What a correction for empty and full stations rests on."""

    # The same estimate with no correction.
    served: Demand
    # In place of rentals and returns, the minutes of each interval spent empty and full.
    blocked: Demand
    # The share of the observed time that the status history covers.
    coverage: float
    inferred_days: int
    # The stations whose inferred demand reached its bound.
    bounded: frozenset[str]


class Estimate(NamedTuple):
    demand: Demand
    censoring: Censoring | None = None
    # Where working days and days off are pooled, the plain means of each from two halves of the days. Its four kinds
    # of day are the first half's working days and days off, and then the second half's.
    halves: Demand | None = None
    # The days that it rests on, for each of the stations that it was made for.
    days: Int[np.ndarray, " station"] | None = None
    # For each kind of day that it was made for, the days of that kind.
    dates: Sequence[Days] = ()
    # The stations whose past rates no longer hold.
    dormant: Sequence[Dormant] = ()
    # The stations of whose demand on some kind of day a table says nothing.
    lacking_a_day: Sequence[str] = ()
    redrawn: Redrawn | None = None

    def map(self, change: Callable[[Demand], Demand]) -> Estimate:
        """The estimate with the same change of stations or horizon in every part."""
        censoring = self.censoring
        if censoring is not None:
            censoring = censoring._replace(served=change(censoring.served), blocked=change(censoring.blocked))
        halves = None if self.halves is None else change(self.halves)
        redrawn = None if self.redrawn is None else self.redrawn.map(change)
        return self._replace(demand=change(self.demand), censoring=censoring, halves=halves, redrawn=redrawn)

    def evidence(self) -> list[str]:
        """For each station, `enough`, `thin`, `none`, or why it is dormant.

        Thin is few riders, and far fewer than at the usual station.
        """
        served = self.censoring.served if self.censoring else self.demand
        on_busiest_kind = served.rates.sum(axis=(0, -1)).max(axis=0)
        few = on_busiest_kind < _FEWEST_A_DAY
        if self.days is None:
            # A demand table counts no riders, and its zeros say that there is no demand, not that it is unknown.
            few &= on_busiest_kind > 0
        else:
            few |= on_busiest_kind * self.days < _FEWEST_RIDERS
        thin = few & (on_busiest_kind < _FAR_FEWER * usual(on_busiest_kind))
        evidence = np.select([~self.demand.seen, thin], ["none", "thin"], "enough").tolist()
        why_dormant = self.why_dormant()
        return [why_dormant.get(station, found) for station, found in zip(self.demand.ids, evidence, strict=True)]

    def why_dormant(self) -> dict[str, str]:
        return {dormant.station_id: dormant.why for dormant in self.dormant}
