"""The inputs of the benchmarks. All are synthetic."""

from typing import NamedTuple

import numpy as np
import polars as pl

import bikejax


class Workload(NamedTuple):
    rentals: np.ndarray
    returns: np.ndarray
    capacity: np.ndarray

    def every(self, step):
        """A sample, for the peers that are too slow to run on all of it."""
        return Workload(*(array[::step] for array in self))

    @property
    def state_intervals(self):
        return int((self.capacity + 1).sum()) * self.rentals.shape[1]


def uniform(stations=2048, capacity=30, volume=1.0, split=1):
    """The thesis's five patterns, scaled by 0.5 to 1.5. `split` cuts each interval into that many."""
    thesis, pattern = bikejax.thesis_stations(), np.arange(stations) % 5
    scale = volume / split * np.random.default_rng(0).uniform(0.5, 1.5, (stations, 1))
    rentals, returns = (np.repeat(rates[pattern] * scale, split, axis=1) for rates in (thesis.rentals, thesis.returns))
    return Workload(rentals, returns, np.full(stations, capacity))


def city(stations=2200):
    """Capacities from 10 to 120, most near 25, with 1 to 2,000 trips a day in 96 intervals."""
    rng, hours = np.random.default_rng(0), (np.arange(96) + 0.5) / 4
    size, own = rng.normal(size=(2, stations))
    capacity = np.clip(np.round(25 * np.exp(0.42 * (0.5 * size + 0.87 * own))), 10, 120).astype(int)
    volume = np.clip(60 * np.exp(1.3 * size), 1, 2000)
    capacity[:2], volume[2:4] = (10, 120), (1, 2000)

    def bump(centre, width):
        return np.exp(-0.5 * ((hours - centre) / width) ** 2) / width

    def pattern(morning):
        shape = morning * bump(8.2, 1) + (1 - morning) * bump(17.6, 1.2) + bump(14, 4.5)
        shape = shape * rng.gamma(16, size=shape.shape)
        return volume[:, None] * shape / shape.sum(axis=1, keepdims=True)

    homes = rng.beta(2, 2, (stations, 1))
    return Workload(pattern(homes), pattern(1 - homes), capacity)


def write_city():
    """As `demand.parquet` and `stations.csv`, in the working folder."""
    rentals, returns, capacity = city()
    ids, starts = np.arange(len(capacity)), [f"{minute // 60:02d}:{minute % 60:02d}" for minute in range(0, 1440, 15)]
    demand = {
        "station_id": ids.repeat(96),
        "start": starts * len(ids),
        "rentals": rentals.ravel(),
        "returns": returns.ravel(),
    }
    pl.DataFrame(demand).write_parquet("demand.parquet")
    bikejax.synthetic_city(2200, trips=0).stations.with_columns(station_id=ids, capacity=capacity).write_csv(
        "stations.csv"
    )


# For each argument of `uniform`: its words, and a small and a large value.
GROWTH = {
    "stations": ("{:,} stations", 2048, 20480),
    "capacity": ("{} docks", 30, 120),
    "split": ("each interval cut in {}", 1, 4),
    "volume": ("the riders times {}", 1, 100),
}
# The jobs whose first call and memory are measured.
CALLS = {
    "curves": "both curves",
    "gradient": "the gradient",
    "frontier": "the frontier",
    "search": "the search",
    "policy": "the repeating day's values",
}
# By docks, total rates on either side of where the kernels cross.
CROSSOVER = {10: (2000, 20_000), 30: (2000, 20_000), 100: (10_000, 100_000)}
