"""What a sweep's scenarios say about each station's docks. It holds one shard at a time, and sums for each capacity.

A capacity's regret in a scenario is its penalty plus cost, less the lowest that any allowed capacity has there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.city.docks.rules import COST_OF_REBUILDING
from bikejax.io.stored.sweeps import ShardPenalties, SweepLayout, read_penalties
from bikejax.station.results import pick

_ByCapacity = Float[np.ndarray, "station capacity"]
_Places = Int[np.ndarray, " station"]


class SweptCity(NamedTuple):
    """The stations in the order of the layout's ids. Only the `active` ones have docks worth choosing."""

    stations: pl.DataFrame
    active: Bool[np.ndarray, " station"]
    layout: SweepLayout
    shares: Float[np.ndarray, " day"]

    @property
    def today(self) -> Int[np.ndarray, " station"]:
        return self.stations["capacity"].to_numpy()

    @property
    def allowed(self) -> Bool[np.ndarray, "station capacity"]:
        """A station whose demand is partly unknown loses no docks."""
        low = self.stations["min_capacity"].fill_null(0).to_numpy()
        high = self.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy()
        if "lacks_a_day" in self.stations:
            low = np.where(self.stations["lacks_a_day"], np.maximum(low, np.minimum(self.today, high)), low)
        capacities = self.layout.capacities
        return self.active[:, None] & (low[:, None] <= capacities) & (capacities <= high[:, None])


class Regrets(NamedTuple):
    """Over the scenarios. A capacity that is not allowed has infinite ones.

    Attributes:
        dock_cost: At the stations that have none of their own.
        best_range: The places of the smallest and the largest capacity that is best in some scenario.
    """

    dock_cost: float
    penalty: _ByCapacity
    expected: _ByCapacity
    worst: _ByCapacity
    best_range: tuple[_Places, _Places]

    @property
    def concluded(self) -> Bool[np.ndarray, " station"]:
        return np.asarray(np.isfinite(self.expected).any(axis=-1))


def regrets_of(
    city: SweptCity, shards: Sequence[Path], dock_cost: float | None, store_best: Callable[[str, pl.DataFrame], None]
) -> Regrets:
    """`store_best` gets the name of each shard, and the best capacities in its scenarios."""
    layout = city.layout
    allowed = city.allowed

    def each_shard() -> Iterator[ShardPenalties]:
        for shard in shards:
            found = read_penalties(shard, layout, city.shares)
            yield found._replace(penalty=np.where(allowed[found.station], found.penalty, np.inf))

    penalty = np.zeros(allowed.shape)
    is_swept = np.zeros(len(allowed), bool)
    for found in each_shard():
        penalty[found.station] += found.penalty.sum(axis=0) / layout.scenarios
        is_swept[found.station] = True
    penalty[~is_swept] = np.inf
    if dock_cost is None:
        dock_cost = _cost_that_keeps_the_total(penalty, layout.capacities, city.today)
    cost = city.stations["dock_cost"].fill_null(dock_cost).to_numpy()[:, None] * layout.capacities
    tie_break = _tie_break(city)

    expected = np.where(np.isfinite(penalty), 0, np.inf)
    worst = expected.copy()
    smallest_best = np.full(len(allowed), len(layout.capacities) - 1)
    largest_best = np.zeros_like(smallest_best)
    for shard, found in zip(shards, each_shard(), strict=True):
        has_choice = np.isfinite(penalty[found.station]).any(axis=-1)
        rows = found.station[has_choice]
        own_penalty = found.penalty[:, has_choice]
        total = own_penalty + cost[rows]
        best = (total + tie_break[rows]).argmin(axis=-1)
        regret = total - total.min(axis=-1, keepdims=True)
        expected[rows] += regret.sum(axis=0) / layout.scenarios
        worst[rows] = np.maximum(worst[rows], regret.max(axis=0, initial=0))
        np.minimum.at(smallest_best, np.broadcast_to(rows, best.shape), best)
        np.maximum.at(largest_best, np.broadcast_to(rows, best.shape), best)
        best_by_scenario = {
            "station_id": city.stations["station_id"].gather(np.tile(rows, len(best))),
            "scenario": found.scenario.repeat(len(rows)),
            "capacity": layout.capacities[best].ravel(),
            "penalty": np.ravel(pick(own_penalty, best)),
        }
        store_best(shard.name, pl.DataFrame(best_by_scenario))
    return Regrets(dock_cost, penalty, expected, worst, (smallest_best, largest_best))


def least(city: SweptCity, regret: _ByCapacity) -> _Places:
    """Of capacities that tie, the one nearest to today's."""
    return (regret + _tie_break(city)).argmin(axis=-1)


def _tie_break(city: SweptCity) -> _ByCapacity:
    return COST_OF_REBUILDING * abs(city.layout.capacities - city.today[:, None])


def _cost_that_keeps_the_total(penalty: _ByCapacity, capacities: Int[np.ndarray, " capacity"], today: _Places) -> float:
    """What the last dock would save if today's were shared out anew, the most useful first."""
    is_allowed = np.isfinite(penalty)
    can_grow = is_allowed[:, :-1] & is_allowed[:, 1:]
    savings = np.sort(-np.diff(np.where(is_allowed, penalty, 0))[can_grow])[::-1]
    in_use = np.count_nonzero(can_grow & (capacities[1:] <= today[:, None]))
    last_and_next = savings[max(in_use - 1, 0) : in_use + 1]
    return float(last_and_next.clip(0).mean()) if len(last_and_next) else 0.0
