"""Drawing the days again, to see what another stretch of days would have given.

Whole days are drawn, so that weather and events, which move every station at once, count as the noise that they are.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax.demand.rates import Demand

# With fewer days, their spread says too little of the noise.
FEWEST_DAYS = 5


class DaysDrawn(NamedTuple):
    """The days of one kind, and the degrees of freedom that they give an estimate of the noise."""

    days: int
    freedom: float


class Redrawn(NamedTuple):
    """The demand from each draw. `by_kind` goes by the name of the kind of day, which is empty if there is only one."""

    demands: Sequence[Demand]
    by_kind: Mapping[str, DaysDrawn]

    def map(self, change: Callable[[Demand], Demand]) -> Redrawn:
        demands = [change(demand) for demand in self.demands]
        return Redrawn(demands, {kind: self.by_kind[kind] for kind in demands[0].days or [""]})

    @property
    def freedom(self) -> Float[np.ndarray, " day"]:
        return np.array([drawn.freedom for drawn in self.by_kind.values()])


def _strata(is_off: Bool[np.ndarray, " day"]) -> list[Bool[np.ndarray, " day"]]:
    """The share of days off is no noise, so they are drawn apart from working days, if both have a spread to show."""
    if min(is_off.sum(), (~is_off).sum()) < 2:
        return [np.ones_like(is_off)]
    return [is_off, ~is_off]


def times_drawn(
    is_off: Bool[np.ndarray, " day"], draws: int, random: np.random.Generator
) -> Float[np.ndarray, "draw day"]:
    """How much each day counts in each draw.

    Of `n` days only `n - 1` are drawn, and scaled up, as Rao and Wu propose. Drawing `n` would understate the variance.
    """
    times = np.ones((draws, len(is_off)))
    for is_in_stratum in _strata(is_off):
        days = int(is_in_stratum.sum())
        if days > 1:
            counts = random.multinomial(days - 1, np.full(days, 1 / days), size=draws)
            times[:, is_in_stratum] = counts * days / (days - 1)
    return times


def days_drawn(is_off: Bool[np.ndarray, " day"], weight: Float[np.ndarray, " day"]) -> DaysDrawn:
    """Days that weigh unequally are worth fewer that weigh the same."""
    days_worth = weight.sum() ** 2 / (weight**2).sum()
    return DaysDrawn(len(is_off), max(days_worth - len(_strata(is_off)), 1))
