"""A sweep's work, cut into shards. A shard can be solved anywhere, from the work alone."""

from __future__ import annotations

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._arrays import ceil_div
from bikejax._memory import must_fit
from bikejax.chain.solve import Method, default_device
from bikejax.city.arrays import CityArrays
from bikejax.city.city import City
from bikejax.city.scenarios import Scenarios
from bikejax.city.studies import BestStocks, best_stocks
from bikejax.io.files.writing import parquet_bytes, sha256
from bikejax.io.stored.intervals import with_day

# A shard is solved in parts of about this many rates, whose copies then stay small.
_RATES_AT_ONCE = 1_000_000
# Another CPU may differ in the last digits of a rate, and must get the same fingerprint.
_FINGERPRINT_DECIMALS = 10


class Shard(NamedTuple):
    scenarios: range
    stations: slice


@dataclasses.dataclass(frozen=True)
class SweepWork:
    """All that a worker needs. With no `capacities`, each station keeps its own."""

    city: City
    arrays: CityArrays
    capacities: Int[np.ndarray, " capacity"] | None
    scenarios: Scenarios
    # For a lost rental and a lost return, before the stations' weights.
    penalties: tuple[float, float]
    method: Method
    shard_size: int
    # Each station's `max_capacity`, if any is below the largest of the capacities. The shards have no rows above it.
    most: Int[np.ndarray, " station"] | None = None

    def shards(self) -> list[Shard]:
        """Each has whole stations, and where all the stations fit, several scenarios."""
        stations = len(self.city.stations)
        scenarios = range(len(self.scenarios))
        capacities = 1 if self.capacities is None else len(self.capacities)
        rows_a_station = self.city.demand.kinds * capacities
        room = max(1, self.shard_size // rows_a_station)
        stations_each = min(room, stations)
        scenarios_each = max(1, room // stations)
        cuts = ceil_div(len(scenarios), scenarios_each), ceil_div(stations, stations_each)
        must_fit("shards", "Raise --shard-size.", *cuts, bytes_each=500)
        return [
            Shard(scenarios[scenario : scenario + scenarios_each], slice(station, station + stations_each))
            for scenario in range(0, len(scenarios), scenarios_each)
            for station in range(0, stations, stations_each)
        ]

    def fingerprint(self) -> str:
        """Of everything that decides the content of a shard. Stored sweeps resume by it, so it must never change."""
        demand = self.city.demand
        keeps_own_docks = self.capacities is None
        capacities = self.arrays.capacity if self.capacities is None else self.capacities
        described = [
            demand.ids,
            demand.days,
            keeps_own_docks,
            capacities.tolist(),
            vars(self.scenarios),
            [float(price) for price in self.penalties],
            self.shard_size,
        ]
        if (self.city.weight != 1).any():
            described.append(self.city.weight.tolist())
        if self.most is not None:
            described.append({"most": self.most.tolist()})
        if self.arrays.precision != "double":
            described.append({"precision": self.arrays.precision})
        return sha256(json.dumps(described).encode() + self.arrays.rates.round(_FINGERPRINT_DECIMALS).tobytes())


def solve_shard(work: SweepWork, shard: Shard) -> bytes:
    """One shard as Parquet."""
    demand = work.city.demand
    city = work.city.at(np.arange(len(work.city.stations))[shard.stations])
    arrays = work.arrays.at(shard.stations)
    all_rates = work.arrays.rates
    device = default_device()

    def solve(scenarios: range) -> BestStocks:
        # JAX's settings belong to a thread.
        with jax.enable_x64(True), jax.default_device(device):
            rates = work.scenarios.rates(all_rates, scenarios, shard.stations)
            return best_stocks(city, arrays.with_rates(rates), work.capacities, work.method)

    at_once = max(1, _RATES_AT_ONCE // all_rates[:, :, shard.stations].size)
    some_scenarios = [shard.scenarios[first : first + at_once] for first in range(0, len(shard.scenarios), at_once)]
    # While one part is solved, the next is drawn and checked.
    with ThreadPoolExecutor(2) as threads:
        parts = list(threads.map(solve, some_scenarios))
    target = np.concatenate([part.target for part in parts])
    penalty = np.concatenate([part.penalty for part in parts])

    capacity = work.city.capacity[shard.stations, None] if work.capacities is None else work.capacities
    scenario, day, station, _ = np.indices(target.shape).reshape(4, -1)
    table = pl.DataFrame(
        {
            "station_id": pl.Series(demand.ids[shard.stations]).gather(station),
            "scenario": shard.scenarios.start + scenario,
            "capacity": np.broadcast_to(capacity, target.shape).ravel(),
            "target": target.ravel().astype(np.int64),
            "penalty": penalty.ravel().astype(np.float64),
        }
    )
    table = with_day(table, demand, day)
    if work.most is not None:
        table = table.filter(table["capacity"].to_numpy() <= work.most[shard.stations][station])
    return parquet_bytes(table)
