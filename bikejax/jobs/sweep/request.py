"""What `bikejax sweep` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import count
from bikejax.options.declaring import Option, Place
from bikejax.options.fields import (
    DayWeights,
    Error,
    Inputs,
    Progress,
    Report,
    Scales,
    Seed,
    Stations,
)
from bikejax.options.shared import Options
from bikejax.options.values import amount, positive_count


@dataclass(frozen=True)
class SweepRequest(Options):
    """Solve every station, capacity and demand scenario, in shards, and conclude. A rerun resumes.

    Writes shards/part-*.parquet, scenarios.csv, sweep.json and run.json. With a range of capacities it adds
    conclusion.csv, regret.parquet, best/part-*.parquet and report.html. Given a sweep's folder, it only concludes.

    Example: bikejax sweep demand.csv --stations stations.csv --max 60 --scale 1,1.5 --draws 100 -o sweep
    """

    command = "sweep"

    inputs: Inputs
    stations: Stations
    output: Annotated[Place, Option("DIR", "The folder of the sweep.")]
    _: KW_ONLY
    min_capacity: Annotated[
        int | None,
        Option("C", "The fewest docks to try. With neither limit, each keeps its own.", count, "--min"),
    ] = None
    max_capacity: Annotated[int | None, Option("C", "The most docks to try.", count, "--max")] = None
    scales: Scales = (1.0,)
    draws: Annotated[
        int,
        Option("N", "For each scale, this many scenarios with a random error in each rate.", count),
    ] = 0
    error: Error = 0.1
    seed: Seed = 0
    shard_size: Annotated[int, Option("ROWS", "About this many rows in a shard.", positive_count)] = 50_000
    scheduler: Annotated[str | None, Option("ADDRESS", "Run on this Dask scheduler, not in this process.")] = None
    progress: Progress = None
    dock_cost: Annotated[
        float | None,
        Option("X", "The cost of a dock for a day, in lost trips. By default that which keeps today's total.", amount),
    ] = None
    day_weights: DayWeights = None
    report: Report = True
