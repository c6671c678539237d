"""What a sweep's scenarios say about each station's docks. It sums for each capacity, in bounded memory.

A capacity's regret in a scenario is its penalty plus cost, less the lowest that any allowed capacity has there.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.city.docks.rules import COST_OF_REBUILDING
from bikejax.io.stored.sweeps import ShardPenalties, SweepLayout, read_penalties
from bikejax.station.results import pick

# Shards are kept between the two passes up to so many bytes. The rest are read again.
_BYTES_KEPT = 2**27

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
    city: SweptCity,
    shards: Sequence[Path],
    dock_cost: float | None,
    store_best: Callable[[Iterable[pl.DataFrame]], None],
) -> Regrets:
    """`store_best` gets, shard by shard, the best capacities in each scenario."""
    layout = city.layout
    allowed = city.allowed

    def within_limits(to_read: Sequence[Path]) -> Iterator[ShardPenalties]:
        for found in read_penalties(to_read, layout, city.shares):
            yield found._replace(penalty=np.where(allowed[found.station], found.penalty, np.inf))

    # The default cost follows from all the scenarios, so regrets need a second pass.
    penalty = np.zeros(allowed.shape)
    is_swept = np.zeros(len(allowed), bool)
    kept = []
    bytes_read = 0
    for found in within_limits(shards):
        penalty[found.station] += found.penalty.sum(axis=0) / layout.scenarios
        is_swept[found.station] = True
        bytes_read += found.penalty.nbytes
        if bytes_read <= _BYTES_KEPT:
            kept.append(found)
    penalty[~is_swept] = np.inf
    if dock_cost is None:
        dock_cost = _cost_that_keeps_the_total(penalty, layout.capacities, city.today)

    tally = _RegretTally(city, dock_cost, penalty)
    store_best(map(tally.add, itertools.chain(kept, within_limits(shards[len(kept) :]))))
    return Regrets(dock_cost, penalty, tally.expected, tally.worst, (tally.smallest_best, tally.largest_best))


class _RegretTally:
    """The regrets over the shards so far."""

    def __init__(self, city: SweptCity, dock_cost: float, mean_penalty: _ByCapacity) -> None:
        self._layout = city.layout
        self._ids = city.stations["station_id"]
        self._cost = city.stations["dock_cost"].fill_null(dock_cost).to_numpy()[:, None] * city.layout.capacities
        self._tie_break = _tie_break(city)
        self._has_choice = np.isfinite(mean_penalty).any(axis=-1)
        self.expected = np.where(np.isfinite(mean_penalty), 0, np.inf)
        self.worst = self.expected.copy()
        self.smallest_best = np.full(len(mean_penalty), len(city.layout.capacities) - 1)
        self.largest_best = np.zeros_like(self.smallest_best)

    def add(self, found: ShardPenalties) -> pl.DataFrame:
        """Returns the best capacities in the shard's scenarios."""
        has_choice = self._has_choice[found.station]
        rows = found.station[has_choice]
        penalty = found.penalty[:, has_choice]
        total = penalty + self._cost[rows]
        best = (total + self._tie_break[rows]).argmin(axis=-1)
        regret = total - total.min(axis=-1, keepdims=True)
        self.expected[rows] += regret.sum(axis=0) / self._layout.scenarios
        self.worst[rows] = np.maximum(self.worst[rows], regret.max(axis=0, initial=0))
        self.smallest_best[rows] = np.vstack([self.smallest_best[rows], best]).min(axis=0)
        self.largest_best[rows] = np.vstack([self.largest_best[rows], best]).max(axis=0)
        return pl.DataFrame(
            {
                "station_id": self._ids.gather(np.tile(rows, len(best))),
                "scenario": found.scenario.repeat(len(rows)),
                "capacity": self._layout.capacities[best].ravel(),
                "penalty": np.ravel(pick(penalty, best)),
            }
        )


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
