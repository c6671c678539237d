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
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.city.changed import CityChanges
from bikejax.demand.estimate import Censoring
from bikejax.demand.rates import Demand
from bikejax.demand.redrawing import Redrawn
from bikejax.io.stored.intervals import with_day
from bikejax.station.contract import Contract

# A job's tables, by the name of their file.
Tables = Mapping[str, pl.DataFrame]
Stocks = Int[np.ndarray, "day station"]


class City(NamedTuple):
    # The planned rows of a `StationList`'s frame, with a column `evidence`.
    stations: pl.DataFrame
    demand: Demand
    status_time: datetime.datetime | None = None
    # As in an `Estimate`.
    censoring: Censoring | None = None
    halves: Demand | None = None
    redrawn: Redrawn | None = None
    contract: Contract | None = None
    changes: CityChanges | None = None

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
        return self.known & self.may_stop & self.takes_returns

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

    @property
    def in_service(self) -> Bool[np.ndarray, " station"]:
        """False where the status shows a station not renting while the system is."""
        if "out_of_service" not in self.stations:
            return np.ones(len(self.stations), bool)
        return ~self.stations["out_of_service"].to_numpy()

    @property
    def takes_returns(self) -> Bool[np.ndarray, " station"]:
        """False where the status shows a station lending bikes and taking none, while the system does."""
        if "refuses_returns" not in self.stations:
            return np.ones(len(self.stations), bool)
        return ~self.stations["refuses_returns"].to_numpy()

    @property
    def now(self) -> Int[np.ndarray, " station"]:
        """The bikes by the status, or 0 where that is unknown."""
        if "bikes_now" not in self.stations:
            return np.zeros(len(self.stations), np.int64)
        # A live poll asks for this often, and NumPy is far quicker to start than a query of Polars.
        return np.nan_to_num(self.stations["bikes_now"].to_numpy()).astype(np.int64).clip(0, MAX_CAPACITY)

    @property
    def capacity(self) -> Int[np.ndarray, " station"]:
        """The most bikes that each station may start with: its docks, or at a valet station those there now."""
        docks = self.stations["capacity"].to_numpy()
        return np.where(self.unlimited, np.maximum(docks, self.now), docks)

    def at(self, rows: Int[np.ndarray, " row"]) -> City:
        """Some of the stations, with their demand and their contract and nothing else."""
        contract = None if self.contract is None else self.contract.at(rows)
        return City(self.stations[rows], self.demand.at_stations(rows), contract=contract)

    def of_kind(self, kind: int) -> City:
        """With the demand of one kind of day."""
        if self.demand.kinds == 1:
            return self
        demand = self.demand.of_kind(kind)
        return City(self.stations, demand, self.status_time, contract=self.contract, changes=self.changes)

    def with_changes_in_demand(self) -> City:
        """For a job whose day has no place in time. A station that is closed throughout then gets no order.

        What is known of the riders who were turned away is of other days, so it is dropped.
        """
        changes = self.changes
        if changes is None:
            return self
        demand = changes.on_any_day()
        is_closed = np.asarray(changes.closed_on_any_day(demand.edges).all(axis=-1))
        if is_closed[self.active].all():
            raise InputError("The changes close every station for the whole horizon, so there is nothing to plan.")
        return self._replace(
            stations=self.stations.with_columns(self.stations["evidence"].scatter(np.flatnonzero(is_closed), "closed")),
            demand=demand,
            censoring=None,
            halves=None if self.halves is None else self.halves.on_edges(demand.edges),
            redrawn=None if self.redrawn is None else self.redrawn.map(changes.on_any_day),
            changes=changes._replace(usual=None),
        )

    def scaled(self, factor: float) -> City:
        """With so many times the riders. What is known of those who were turned away no longer holds."""
        if factor == 1:
            return self
        return self._replace(
            demand=self.demand.scaled(factor),
            censoring=None,
            halves=None if self.halves is None else self.halves.scaled(factor),
            redrawn=None if self.redrawn is None else self.redrawn.map(lambda demand: demand.scaled(factor)),
        )

    def without_contract(self) -> City:
        return self._replace(contract=None)

    def with_docks(self, docks: Int[np.ndarray, " station"]) -> City:
        return self._replace(stations=self.stations.with_columns(capacity=docks))

    def cut(self, curves: Tree) -> Tree:
        """The city's curves in NumPy, with `+inf` past the stocks that each station may start with."""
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
        return self.with_columns(table, evidence="evidence")

    def with_columns(self, table: pl.DataFrame, **columns: Any) -> pl.DataFrame:
        """A table from `table`, with more such columns at its end."""
        return table.hstack(self.table(**columns).select(*columns))
