"""What it costs to plan working days and days off as if they were alike."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from bikejax.city.city import City
from bikejax.city.solving import solve_city
from bikejax.demand.rates import Demand
from bikejax.options.shared import Options
from bikejax.station.results import best_stock, pick

# The shares of working days and of days off in a week.
_WEEK = np.array([5, 2]) / 7
# The cost is only a reason to warn, so a sample of this many stations is exact enough.
_SAMPLED_STATIONS = 300
# In trips a day for the whole city. A smaller saving is no reason to change anything.
_LEAST_SAVING = 0.5

_Curves = Float[np.ndarray, "kind station stock"]


def pooling_cost(options: Options, city: City) -> float:
    """The share of the penalty that planning working days and days off apart would save.

    Targets from half of the days are judged on the other half, so that noise is not taken for a difference.
    """
    if city.halves is None:
        return 0.0
    active = np.flatnonzero(city.active)
    sample = _sample(city, active)
    first, second = _curves_of_halves(options, city.at(sample), city.halves.at_stations(sample))

    apart = (first.penalty_at(second.own_targets) + second.penalty_at(first.own_targets)) / 2
    pooled = (first.penalty_at(second.pooled_target) + second.penalty_at(first.pooled_target)) / 2
    saving_in_city = (pooled - apart) * len(active) / len(sample)
    if saving_in_city < _LEAST_SAVING:
        return 0.0
    return 1 - apart / pooled


@dataclasses.dataclass(frozen=True)
class _Half:
    """The penalty curves from half of the days."""

    working: Float[np.ndarray, "station stock"]
    off: Float[np.ndarray, "station stock"]
    # For the week's mean rates, as if all days were alike.
    pooled: Float[np.ndarray, "station stock"]

    @property
    def by_kind(self) -> _Curves:
        return np.stack([self.working, self.off])

    @property
    def own_targets(self) -> Int[np.ndarray, "kind station"]:
        return np.asarray(best_stock(self.by_kind))

    @property
    def pooled_target(self) -> Int[np.ndarray, " station"]:
        return np.asarray(best_stock(self.pooled))

    def penalty_at(self, stock: Int[np.ndarray, "*kind station"]) -> float:
        """Of the mean day in a week."""
        of_each_kind = pick(self.by_kind, stock).sum(axis=-1)
        return float(_WEEK @ of_each_kind)


def _sample(city: City, active: Int[np.ndarray, " station"]) -> Int[np.ndarray, " sampled"]:
    every = len(active) // _SAMPLED_STATIONS + 1
    # The tallest station keeps the kernel's shape that of the plan, so nothing more compiles.
    return np.union1d(active[::every], [city.capacity.argmax()])


def _curves_of_halves(options: Options, city: City, halves: Demand) -> list[_Half]:
    """The curves of both halves, from one batch in which each is three kinds of day."""
    working_share, off_share = _WEEK
    first_working, first_off, second_working, second_off = np.unstack(halves.rates, axis=1)
    kinds = []
    for working, off in ((first_working, first_off), (second_working, second_off)):
        kinds += [working, off, working_share * working + off_share * off]
    demand = dataclasses.replace(city.demand, rates=np.stack(kinds, axis=1))
    penalty = np.asarray(solve_city(options, city._replace(demand=demand)).curves.penalty)
    return [_Half(*curves) for curves in np.split(penalty, 2)]
