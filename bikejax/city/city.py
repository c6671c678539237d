"""The stations that can be planned, with their demand."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._arrays import Tree
from bikejax._errors import MAX_CAPACITY
from bikejax.demand.forecast import Censoring
from bikejax.demand.rates import Demand
from bikejax.options.shared import Options
from bikejax.stored.intervals import with_day

# A job's tables, by the name of their file.
Tables = Mapping[str, pl.DataFrame]
Stocks = Int[np.ndarray, "day station"]

# A station with no limit on returns is solved with room for its highest expected stock, and for this many standard
# deviations and this many docks more. The chance that it fills them is far below the solver's error.
_VALET_DEVIATIONS = 7
_VALET_DOCKS = 8


class Arrays(NamedTuple):
    """A city as the first three arguments of the array functions."""

    rentals: Float[np.ndarray, "day station interval"]
    returns: Float[np.ndarray, "day station interval"]
    capacity: Int[np.ndarray, " station"]


class City(NamedTuple):
    # The planned rows of a `StationList`'s frame, with a column `evidence`.
    stations: pl.DataFrame
    demand: Demand
    status_time: datetime.datetime | None = None
    # As in a `Forecast`.
    censoring: Censoring | None = None
    halves: Demand | None = None

    @property
    def ids(self) -> pl.Series:
        return self.stations["station_id"]

    @property
    def unlimited(self) -> Bool[np.ndarray, " station"]:
        """The valet stations, which take any number of returns."""
        return self.stations["unlimited"].to_numpy()

    @property
    def active(self) -> Bool[np.ndarray, " station"]:
        """Where there is enough evidence to act on. Unknown demand is not the same as none."""
        return (self.stations["evidence"] == "enough").to_numpy()

    @property
    def rebuildable(self) -> Bool[np.ndarray, " station"]:
        """Where the number of docks is worth choosing."""
        return self.active & ~self.unlimited

    @property
    def movable(self) -> Bool[np.ndarray, " station"]:
        """Where a truck may be sent."""
        return self.known & self.may_stop

    @property
    def known(self) -> Bool[np.ndarray, " station"]:
        """Where the station is in service, and its demand and its stock are known."""
        return self.active & self.in_service & self.stations["bikes_now"].is_not_null().to_numpy()

    @property
    def may_stop(self) -> Bool[np.ndarray, " station"]:
        # A city from an old pickle has no rules.
        if "no_stop" not in self.stations:
            return np.ones(len(self.stations), bool)
        return ~self.stations["no_stop"].to_numpy()

    @property
    def weight(self) -> Float[np.ndarray, " station"]:
        """What each station's lost trips count for."""
        return self.stations["weight"].to_numpy()

    def prices(self, options: Options, rows: Any = slice(None)) -> dict[str, Any]:
        """The two penalties at those stations, as keywords for the array functions."""
        return {name: price * self.weight[rows] for name, price in options.prices.items()}

    def counts_trips(self, options: Options) -> bool:
        """Whether every lost trip has a penalty of 1."""
        return all((price == 1).all() for price in self.prices(options).values())

    @property
    def in_service(self) -> Bool[np.ndarray, " station"]:
        """False where the status shows a station not renting while the system is."""
        if "out_of_service" not in self.stations:
            return np.ones(len(self.stations), bool)
        return ~self.stations["out_of_service"].to_numpy()

    @property
    def now(self) -> Int[np.ndarray, " station"]:
        """The bikes by the status, or 0 where that is unknown."""
        if "bikes_now" not in self.stations:
            return np.zeros(len(self.stations), np.int64)
        return self.stations["bikes_now"].fill_null(0).to_numpy().clip(0, MAX_CAPACITY)

    @property
    def capacity(self) -> Int[np.ndarray, " station"]:
        """The most bikes that each station may start with: its docks, or at a valet station those there now."""
        docks = self.stations["capacity"].to_numpy()
        return np.where(self.unlimited, np.maximum(docks, self.now), docks)

    @property
    def arrays(self) -> Arrays:
        """What is solved. A valet station gets more docks than its stock could reach."""
        rentals, returns = self.demand.rates
        expected_rise = np.cumsum(returns - rentals, axis=-1)
        deviation = np.sqrt(np.cumsum(returns + rentals, axis=-1))
        highest_by_day = (expected_rise + _VALET_DEVIATIONS * deviation).max(axis=-1)
        room = np.ceil(highest_by_day.max(axis=0).clip(0) + _VALET_DOCKS).astype(int)
        capacity = self.capacity + np.where(self.unlimited, room, 0)
        return Arrays(rentals, returns, capacity.clip(max=MAX_CAPACITY))

    def at(self, rows: Int[np.ndarray, " row"]) -> City:
        """Some of the stations, with their demand and nothing else."""
        return City(self.stations[rows], self.demand.at_stations(rows))

    def cut(self, curves: Tree) -> Tree:
        """Curves of `arrays` in NumPy, with `+inf` past the stocks that each station may start with."""
        stocks = self.capacity.max() + 1
        fits = np.arange(stocks) <= self.capacity[:, None]
        return jax.tree.map(lambda curve: np.where(fits, np.asarray(curve)[..., :stocks], np.inf), curves)

    def table(self, **columns: Any) -> pl.DataFrame:
        """A row for each kind of day and station, with `station_id` first and any `day` last.

        Each column is the name of one in `stations`, or an array of shape `(day, station)`. NaN becomes null.
        """
        shape = self.demand.kinds, len(self.stations)
        day, station = np.indices(shape).reshape(2, -1)
        found: dict[str, Any] = {"station_id": self.ids.gather(station)}
        for name, values in columns.items():
            if isinstance(values, str):
                found[name] = self.stations[values].gather(station)
            else:
                found[name] = np.broadcast_to(values, shape).ravel()
        return with_day(pl.DataFrame(found, nan_to_null=True), self.demand, day)

    def with_evidence(self, table: pl.DataFrame) -> pl.DataFrame:
        """A table from `table`, with the stations' `evidence` as its last column."""
        return table.with_columns(self.table(evidence="evidence")["evidence"])
