"""What it costs to plan working days and days off as if they were alike."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from bikejax.city.arrays import arrays_for
from bikejax.city.city import City
from bikejax.city.solving import solve_city, solve_frontier
from bikejax.demand.rates import Demand, Rates
from bikejax.options.shared import Options
from bikejax.station.results import best_stock, pick

# The shares of working days and of days off in a week.
_WEEK = np.array([5, 2]) / 7
# The cost is only a reason to warn, so a sample of this many stations is exact enough.
_SAMPLED_STATIONS = 300
_SAMPLED_FRONTIERS = 100
# In trips a day for the whole city. A smaller saving is no reason to change anything.
_LEAST_SAVING = 0.5

# Pooling gets a warning if it costs this share of the penalty. Less is within the estimate's noise.
COSTLY_POOLING = 0.03

_Curves = Float[np.ndarray, "kind station stock"]


def pooling_cost(options: Options, city: City) -> float:
    """The share of the penalty that planning working days and days off apart would save.

    Targets from half of the days are judged on the other half, so that noise is not taken for a difference.
    """
    if city.halves is None:
        return 0.0
    active = np.flatnonzero(city.active)
    sample = _sample(city, active)
    first, second = _curves_of_halves(options, city.at(sample).without_contract(), city.halves.at_stations(sample))

    apart = (first.penalty_at(second.own_targets) + second.penalty_at(first.own_targets)) / 2
    pooled = (first.penalty_at(second.pooled_target) + second.penalty_at(first.pooled_target)) / 2
    return _share_saved(pooled - apart, pooled, sampled=len(sample) / len(active))


def dock_pooling_cost(
    options: Options, city: City, capacities: Int[np.ndarray, " capacity"], cost: Float[np.ndarray, "station capacity"]
) -> float:
    """Likewise for the choice of docks at that cost. Pooling hides the peaks of each kind of day, which need docks."""
    if city.halves is None:
        return 0.0
    rebuildable = np.flatnonzero(city.rebuildable)
    sample = rebuildable[:: len(rebuildable) // _SAMPLED_FRONTIERS + 1]
    arrays = arrays_for(options, city.at(sample).without_contract(), _kinds_of_halves(city.halves.at_stations(sample)))
    frontier = solve_frontier(arrays, capacities, options.method)
    cost = cost[sample]

    first, second = (_Half(*penalties) for penalties in np.split(np.asarray(frontier.penalty), 2))
    saving = 0.0
    penalty = 0.0
    for choosing, judging in ((first, second), (second, first)):
        if_apart = (choosing.over_week + cost).argmin(axis=-1)
        if_pooled = (choosing.pooled + cost).argmin(axis=-1)
        total = judging.over_week + cost
        saving += float((pick(total, if_pooled) - pick(total, if_apart)).sum()) / 2
        penalty += float(pick(judging.over_week, if_pooled).sum()) / 2
    return _share_saved(saving, penalty, sampled=len(sample) / len(rebuildable))


def _share_saved(saving: float, penalty: float, sampled: float) -> float:
    """`saving` and `penalty` are those of a sample, which holds that share of the stations."""
    if saving / sampled < _LEAST_SAVING:
        return 0.0
    return saving / max(penalty, saving)


@dataclasses.dataclass(frozen=True)
class _Half:
    """The penalties from half of the days, by stock, or else by capacity."""

    working: Float[np.ndarray, "station stock"]
    off: Float[np.ndarray, "station stock"]
    # For the week's mean rates, as if all days were alike.
    pooled: Float[np.ndarray, "station stock"]

    @property
    def by_kind(self) -> _Curves:
        return np.stack([self.working, self.off])

    @property
    def over_week(self) -> Float[np.ndarray, "station stock"]:
        return np.tensordot(_WEEK, self.by_kind, 1)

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


def _kinds_of_halves(halves: Demand) -> Rates:
    """Six kinds of day: the three fields of a `_Half`, for each half."""
    working_share, off_share = _WEEK
    first_working, first_off, second_working, second_off = np.unstack(halves.rates, axis=1)
    kinds = []
    for working, off in ((first_working, first_off), (second_working, second_off)):
        kinds += [working, off, working_share * working + off_share * off]
    return np.stack(kinds, axis=1)


def _curves_of_halves(options: Options, city: City, halves: Demand) -> list[_Half]:
    """The curves of both halves, from one batch."""
    demand = dataclasses.replace(city.demand, rates=_kinds_of_halves(halves))
    penalty = np.asarray(solve_city(options, city._replace(demand=demand)).curves.penalty)
    return [_Half(*curves) for curves in np.split(penalty, 2)]
