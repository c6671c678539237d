"""The stations that can be planned, with their demand."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from bikejax._arrays import Tree
from bikejax._errors import MAX_CAPACITY
from bikejax.demand.estimators import Censoring
from bikejax.demand.rates import Demand
from bikejax.io.demand_table import with_day

# By the name of their file.
Tables = Mapping[str, pl.DataFrame]
Stocks = Int[np.ndarray, "day station"]


class City(NamedTuple):
    stations: pl.DataFrame
    demand: Demand
    status_time: datetime.datetime | None = None
    # As in a `Forecast`.
    censoring: Censoring | None = None
    halves: Demand | None = None

    @property
    def unlimited(self) -> Bool[np.ndarray, " station"]:
        return self.stations["unlimited"].to_numpy()

    @property
    def active(self) -> Bool[np.ndarray, " station"]:
        """Where there is enough evidence to act on. Unknown demand is not the same as none."""
        return (self.stations["evidence"] == "enough").to_numpy()

    @property
    def rebuildable(self) -> Bool[np.ndarray, " station"]:
        return self.active & ~self.unlimited

    @property
    def movable(self) -> Bool[np.ndarray, " station"]:
        return self.active & self.stations["bikes_now"].is_not_null().to_numpy()

    @property
    def now(self) -> Int[np.ndarray, " station"]:
        """The bikes by the status, or 0 where that is unknown."""
        known = self.stations["bikes_now"].fill_null(0) if "bikes_now" in self.stations else [0] * len(self.stations)
        return np.clip(np.asarray(known), 0, MAX_CAPACITY)

    @property
    def capacity(self) -> Int[np.ndarray, " station"]:
        """The most bikes that each station may start with: its docks, or at a valet station those there now."""
        return np.maximum(self.stations["capacity"].to_numpy(), self.unlimited * self.now)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rentals, returns and capacity, as the array functions take them.

        A station with no limit on returns gets more docks than its stock could reach.
        """
        rentals, returns = self.demand.rates
        rise = (np.cumsum(returns - rentals, axis=-1) + 7 * np.sqrt(np.cumsum(returns + rentals, axis=-1))).max(
            axis=(0, 2)
        )
        spare = self.unlimited * np.ceil(rise.clip(0) + 8).astype(int)
        return rentals, returns, (self.capacity + spare).clip(max=MAX_CAPACITY)

    def at(self, rows: Int[np.ndarray, " row"]) -> City:
        return City(self.stations[rows], self.demand.at_stations(rows))

    def cut(self, curves: Tree) -> Tree:
        """Curves of `arrays` in NumPy, for only the stocks that each station may start with."""
        fits = np.arange(self.capacity.max() + 1) <= self.capacity[:, None]
        return jax.tree.map(lambda curve: np.where(fits, np.asarray(curve)[..., : fits.shape[1]], np.inf), curves)

    def table(self, **columns: Any) -> pl.DataFrame:
        """A row for each kind of day and station. A column is a station's by name, or an array `(day, station)`."""
        shape = self.demand.rates.shape[1:3]
        day, station = np.indices(shape).reshape(2, -1)
        table = pl.DataFrame(
            {
                name: self.stations[values].gather(station)
                if isinstance(values, str)
                else np.broadcast_to(values, shape).ravel()
                for name, values in {"station_id": "station_id", **columns}.items()
            },
            nan_to_null=True,
        )
        return with_day(table, self.demand, day)
