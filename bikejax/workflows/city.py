"""The stations that can be planned, with their demand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax.demand.rates import Demand
from bikejax.io.demand_table import with_day

# By the name of their file.
Tables = Mapping[str, pl.DataFrame]
Stocks = Int[np.ndarray, "day station"]


class City(NamedTuple):
    stations: pl.DataFrame
    demand: Demand

    @property
    def capacity(self) -> Int[np.ndarray, " station"]:
        return self.stations["capacity"].to_numpy()

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rentals, returns and capacity, as the array functions take them."""
        return self.demand.rates[0], self.demand.rates[1], self.capacity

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
