"""Stations x capacities x demand scenarios, cut into shards that can run anywhere and be resumed."""

from __future__ import annotations

import contextvars
import dataclasses
import itertools
import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import counted
from bikejax.chain.solve import Method
from bikejax.decisions.frontier import capacity_frontier
from bikejax.demand.rates import Demand
from bikejax.io.demand_table import with_day
from bikejax.io.tables import Source
from bikejax.io.writing import replace_files, sha256, table_bytes
from bikejax.report.summary import Summary
from bikejax.station.checks import count
from bikejax.station.curves import penalty_curves
from bikejax.workflows.cluster import on_cluster
from bikejax.workflows.dock_rules import capacity_range
from bikejax.workflows.job import running
from bikejax.workflows.result import FORMAT_VERSION, Result, finish
from bikejax.workflows.scenarios import Scenarios


@dataclasses.dataclass(frozen=True)
class _Work:
    """All that a worker needs. With no `capacities`, each station keeps its own."""

    demand: Demand
    capacity: Int[np.ndarray, " station"]
    capacities: Int[np.ndarray, " capacity"] | None
    scenarios: Scenarios
    prices: dict[str, Any]
    method: Method
    shard_size: int

    def shards(self) -> list[tuple[range, slice]]:
        _, days, stations, _ = self.demand.rates.shape
        fit = max(1, self.shard_size // (days * (1 if self.capacities is None else len(self.capacities))))
        wide, deep = min(fit, stations), max(1, fit // stations)
        corners = itertools.product(range(0, len(self.scenarios), deep), range(0, stations, wide))
        return [(range(len(self.scenarios))[i : i + deep], slice(j, j + wide)) for i, j in corners]

    def fingerprint(self) -> str:
        """Of everything that decides the content of a shard. Rates are rounded, so another CPU gets the same."""
        capacities = self.capacity if self.capacities is None else self.capacities
        prices = [float(price) for price in self.prices.values()]
        described = [
            self.demand.ids,
            self.demand.days,
            self.capacities is None,
            capacities.tolist(),
            vars(self.scenarios),
            prices,
            self.shard_size,
        ]
        return sha256(json.dumps(described).encode() + self.demand.rates.round(10).tobytes())


def solve_shard(work: _Work, shard: tuple[range, slice]) -> bytes:
    """One shard as Parquet."""
    which, stations = shard
    with jax.enable_x64(True):
        rentals, returns = work.scenarios.rates(work.demand.rates, which, stations)
        if work.capacities is None:
            capacity = work.capacity[stations, None]
            curves = penalty_curves(rentals, returns, capacity[:, 0], work.method, **work.prices)
            best = curves.target
            target, penalty = (np.asarray(x)[..., None] for x in (best, curves.at(best).penalty))
        else:
            frontier = capacity_frontier(rentals, returns, work.capacities, work.method, **work.prices)
            capacity, target, penalty = work.capacities, np.asarray(frontier.target), np.asarray(frontier.penalty)
    scenario, day, station, _ = np.indices(target.shape).reshape(4, -1)
    table = pl.DataFrame(
        {
            "station_id": pl.Series(work.demand.ids[stations]).gather(station),
            "scenario": scenario + which.start,
            "capacity": np.broadcast_to(capacity, target.shape).ravel(),
            "target": target.ravel().astype(np.int64),
            "penalty": penalty.ravel(),
        }
    )
    return table_bytes(with_day(table, work.demand, day), ".parquet")


def _claim(folder: Path, work: _Work) -> None:
    """Marks the folder as this sweep's, or stops if it holds another's."""
    manifest = {"format_version": FORMAT_VERSION, "fingerprint": work.fingerprint(), "shards": len(work.shards())}
    path = folder / "sweep.json"
    if any(folder.glob("shards/*.parquet")):
        try:
            same = json.loads(path.read_bytes())["fingerprint"] == manifest["fingerprint"]
        except (OSError, ValueError, LookupError, TypeError):
            same = False
        if not same:
            raise InputError(
                f"{folder} holds shards made from other inputs or options. Choose another output, or delete it."
            )
    replace_files(folder, {path.name: json.dumps(manifest, indent=2).encode()})
    for draft in folder.glob("shards/.part-*.tmp"):
        draft.unlink(missing_ok=True)


def _is_whole(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return bool(pl.read_parquet_schema(stream))
    except (OSError, pl.exceptions.PolarsError):
        return False


def sweep(
    inputs: Source | Sequence[Source],
    stations: Source,
    output: str | os.PathLike[str],
    *,
    min_capacity: int | None = None,
    max_capacity: int | None = None,
    scales: Sequence[float] = (1.0,),
    draws: int = 0,
    error: float = 0.1,
    seed: int = 0,
    shard_size: int = 50_000,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Result:
    """The best stock and its penalty for every station, capacity and scenario, as Parquet files in `output/shards`.

    A rerun computes only the missing shards. `result["scenarios"]` says what each scenario number means.

    Args:
        inputs: Trips or a demand table, as in `plan`.
        stations: A station list or a GBFS feed.
        output: The folder of the sweep.
        min_capacity: The fewest docks to try. With neither limit, each station keeps its own capacity.
        max_capacity: The most.
        scales: All demand is multiplied by each of these in turn.
        draws: For each scale, this many scenarios with a random error in each rate. With 0, one without.
        error: The largest such error, as a share of the rate.
        seed: For the draws.
        shard_size: About this many rows in a shard. It bounds the memory.
        scheduler: The address of a Dask scheduler. By default the work stays in this process.
        progress: Called with the number of shards done and the number in all.
        **options: The shared options.
    """
    numbers: Sequence[int | None] = range(draws) if count("--draws", draws) else [None]
    pairs = list(itertools.product(scales, numbers))
    if not (scenarios := Scenarios.of(pairs, error, seed)):
        raise InputError("There are no scenarios. Give at least one --scale.")
    settings = {
        "min_capacity": min_capacity,
        "max_capacity": max_capacity,
        "scales": scales,
        "draws": draws,
        "error": error,
        "seed": seed,
    }
    with running("sweep", options, **settings, shard_size=shard_size, scheduler=scheduler) as job:
        city, capacities = job.city(inputs, stations), None
        if min_capacity is not None or max_capacity is not None:
            capacities = capacity_range(min_capacity, max_capacity, (1, city.capacity.max()))
        job.check_columns()
        work = _Work(
            city.demand,
            city.capacity,
            capacities,
            scenarios,
            job.prices,
            job.options.method,
            count("--shard-size", shard_size, 1),
        )
        folder = Path(output).expanduser()
        _claim(folder, work)
        shards = {f"part-{i:06d}.parquet": shard for i, shard in enumerate(work.shards())}
        missing = {name: shard for name, shard in shards.items() if not _is_whole(folder / "shards" / name)}

        def in_process() -> Iterator[tuple[str, bytes]]:
            # A fresh context drops the job's single-use setting: here each shape runs many times.
            return ((name, contextvars.Context().run(solve_shard, work, shard)) for name, shard in missing.items())

        tell = progress or (lambda done, total: None)
        tell(resumed := len(shards) - len(missing), len(shards))
        solved = on_cluster(scheduler, solve_shard, work, missing) if scheduler and missing else in_process()
        for done, (name, content) in enumerate(solved, resumed + 1):
            replace_files(folder / "shards", {name: content})
            tell(done, len(shards))

        each = "its own capacity" if capacities is None else f"capacities {capacities[0]} to {capacities[-1]}"
        figures = {
            "Each station": f"{counted(len(scenarios), 'scenarios')}, at {each}",
            "Shards": f"{len(shards):,} in {folder / 'shards'}"
            + (f", {resumed:,} of them from an earlier run" if resumed else ""),
        }
        job.facts |= {"shards": len(shards), "resumed": resumed}
        summary = Summary(f"Sweep of {counted(len(city.stations), 'stations')}", figures, {})
        return finish(job, {"scenarios.csv": scenarios.table()}, summary, None, folder)
