"""What each job is asked. A class here is the job's Python signature, its command and the options in its `run.json`.

`--help` shows a docstring up to its form feed.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import InputError, count
from bikejax._options import Option, Options, Place, Source, amount, amounts, as_date, pairs

_FILES = "CSV, JSON, gz, zip, xlsx or Parquet, as files, folders or globs."
_LIST = "A table with station_id and capacity, or a GBFS feed as a file, a folder or the URL of gbfs.json."
_waiting, _work, _search, _riders, _simulation = (
    partial(Option, panel=name) for name in ("Waiting riders", "The work", "The search", "Riders", "The simulation")
)

Inputs = Annotated[Source, Option("INPUT", f"Trips, or a demand table (station_id, start, rentals, returns): {_FILES}")]
Trips = Annotated[Source, Option("TRIPS", f"Trip files: {_FILES}")]
Stations = Annotated[Source, Option("FILE", _LIST)]
Folder = Annotated[Place | None, Option("DIR", "The folder to write to.")]
Report = Annotated[bool, Option("", "Whether to write report.html.")]
Bikes = Annotated[int | None, Option("N", "Place exactly this many bikes.", partial(count, smallest=-math.inf))]
Scales = Annotated[Sequence[float], Option("X,...", "All demand is multiplied by each in turn.", amounts, "--scale")]
SpareBikes = Annotated[int, Option("N", "Bikes at the depot, which may be added to the stations.", count)]
Progress = Annotated[Callable[[int, int], None] | None, Option("", "Called with the parts done, and those in all.")]
Error = Annotated[float, Option("SHARE", "The largest random error in a rate.", partial(amount, largest=1))]
Seed = Annotated[int, Option("N", "The seed of the random errors.", count)]


def _weights(flag: str, value: str | Mapping[str, float]) -> dict[str, float]:
    given = pairs(flag, value)
    return dict(zip(given, amounts(flag, list(given.values())), strict=True))


@dataclass(frozen=True)
class DemandRequest(Options):
    """Turn trips into expected rentals and returns by station and time of day.

    Example: bikejax demand trips.csv --days weekdays -o demand.csv
    """

    command = "demand"
    trips: Trips
    stations: Annotated[Source, Option("FILE", f"{_LIST} The table then uses its ids.")] = None
    _: KW_ONLY
    output: Annotated[Place | None, Option("FILE", "The CSV or Parquet file to write.")] = None


@dataclass(frozen=True)
class PlanRequest(Options):
    """Find the best starting stock for each station.

    Writes plan.csv, curves.parquet, report.html and run.json.

    Example: bikejax plan trips.csv --stations stations.csv --days weekdays -o tonight
    \f
    >>> import bikejax, polars as pl
    >>> demand = pl.DataFrame({"station_id": "a", "start": ["08:00", "09:00"], "rentals": [6, 1], "returns": [1, 4]})
    >>> result = bikejax.plan(demand, pl.DataFrame({"station_id": ["a"], "capacity": [10]}))
    >>> result["plan"].select("low", "target", "high").row(0)
    (6, 8, 10)
    """

    command = "plan"
    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    status: Annotated[
        Source, Option("FILE", "The stations now, as GBFS or a table of station_id and bikes. Adds stops.csv.")
    ] = None
    bikes: Bikes = None
    tolerance: Annotated[float, Option("X", "low to high are the stocks within this penalty of the best.", amount)] = (
        0.5
    )
    patience: Annotated[
        float | None,
        _waiting(
            "MINUTES", "Riders' mean patience, or inf. By default nobody waits.", partial(amount, largest=math.inf)
        ),
    ] = None
    rental_wait_penalty: Annotated[float, _waiting("X", "The penalty for each minute that a renter waits.", amount)] = (
        1.0
    )
    return_wait_penalty: Annotated[float, _waiting("X", "The same for a returner.", amount)] = 1.0
    spare_bikes: SpareBikes = 0
    visits: Annotated[bool, Option("", "Rank the best single daytime visit to each station, in visits.csv.")] = False
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spare_bikes and (self.status is None or self.bikes is not None):
            raise InputError("--spare-bikes adds to the bikes in --status. Give it with --status, and without --bikes.")


@dataclass(frozen=True)
class CapacityRequest(Options):
    """Find how many docks each station should have. With no cost and no moves, the docks stay as they are.

    Writes capacity.csv, frontier.parquet, report.html and run.json.

    The station list's columns min_capacity, max_capacity and dock_cost apply to single stations.

    Example: bikejax capacity trips.csv --stations stations.csv --move-docks 100 -o docks
    """

    command = "capacity"
    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    min_capacity: Annotated[
        int | None, Option("C", "The fewest docks: 1, or with --move-docks the smallest station's.", count, "--min")
    ] = None
    max_capacity: Annotated[
        int | None, Option("C", "The most: twice the largest station's, or with --move-docks the same.", count, "--max")
    ] = None
    dock_cost: Annotated[float | None, Option("X", "The cost of a dock for a day, in lost trips.", amount)] = None
    cost_table: Annotated[
        Source, Option("FILE", "A table of capacity, cost and optionally station_id. A row holds up to its capacity.")
    ] = None
    move_docks: Annotated[int | None, Option("N", "Keep the total of docks, and move at most this many.", count)] = None
    bikes: Bikes = None
    day_weights: Annotated[
        Mapping[str, float] | None,
        Option("DAY=X,...", "How often each kind of day comes, where its name does not say.", _weights),
    ] = None
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(choice is not None for choice in (self.dock_cost, self.cost_table, self.move_docks)) > 1:
            raise InputError("Give only one of --dock-cost, --cost-table and --move-docks.")


@dataclass(frozen=True)
class SensitivityRequest(Options):
    """Show where one more rider helps, and whether a wrong forecast would change the plan.

    Writes sensitivity.parquet, incentives.csv, robustness.csv, scenarios.parquet, report.html and run.json.

    Example: bikejax sensitivity trips.csv --stations stations.csv -o study
    """

    command = "sensitivity"
    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    scales: Scales = (0.8, 0.9, 1.1, 1.2)
    draws: Annotated[int, Option("N", "Further scenarios, with a random error in each rate.", count)] = 20
    error: Error = 0.1
    seed: Seed = 0
    output: Folder = None
    report: Report = True


@dataclass(frozen=True)
class BacktestRequest(Options):
    """Try the plan on past days that it has not seen, against half full and against hindsight.

    Writes backtest.csv, backtest_days.csv, backtest_stations.csv, report.html and run.json.

    Example: bikejax backtest trips.csv --stations stations.csv --test-from 2025-06-23 -o test
    """

    command = "backtest"
    trips: Trips
    stations: Stations
    test_from: Annotated[
        datetime.date | str, Option("DATE", "Plan from the days before this, and replay the rest, up to --to.", as_date)
    ]
    _: KW_ONLY
    rolling: Annotated[bool, Option("", "Plan each test day afresh from the days before it, as --for would.")] = False
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rolling and (self.for_date or self.by_day or self.day):
            raise InputError("--rolling plans each test day by its own kind. Drop --for, --by-day and --day.")

    @property
    def infers(self) -> bool:
        """A replay scores only the riders who were served, so it cannot judge the correction."""
        return self.censoring == "auto"


@dataclass(frozen=True)
class SweepRequest(Options):
    """Solve every station, capacity and demand scenario, in shards. A rerun resumes.

    Writes shards/part-*.parquet, scenarios.csv, sweep.json and run.json.

    Example: bikejax sweep demand.csv --stations stations.csv --max 60 --scale 1,1.5 --draws 100 -o sweep
    """

    command = "sweep"
    inputs: Inputs
    stations: Stations
    output: Annotated[Place, Option("DIR", "The folder of the sweep.")]
    _: KW_ONLY
    min_capacity: Annotated[
        int | None, Option("C", "The fewest docks to try. With neither limit, each keeps its own.", count, "--min")
    ] = None
    max_capacity: Annotated[int | None, Option("C", "The most docks to try.", count, "--max")] = None
    scales: Scales = (1.0,)
    draws: Annotated[
        int, Option("N", "For each scale, this many scenarios with a random error in each rate.", count)
    ] = 0
    error: Error = 0.1
    seed: Seed = 0
    shard_size: Annotated[int, Option("ROWS", "About this many rows in a shard.", partial(count, smallest=1))] = 50_000
    scheduler: Annotated[str | None, Option("ADDRESS", "Run on this Dask scheduler, not in this process.")] = None
    progress: Progress = None


def _speed(flag: str, value: float) -> float:
    if not amount(flag, value):
        raise InputError(f"{flag} is 0. Give the kilometres an hour, above 0.")
    return value


@dataclass(frozen=True)
class RouteRequest(Options):
    """Find which stations each truck visits, in what order, and how many bikes it takes or leaves at each.

    Writes routes.csv, routes.geojson, report.html with a sheet for each driver, and run.json.

    Example: bikejax route trips.csv --stations stations.csv --status status.csv --trucks 2 --for tomorrow -o tonight
    """

    command = "route"
    inputs: Inputs
    stations: Stations
    status: Annotated[Source, Option("FILE", "The stations now, as GBFS or a table of station_id and bikes.")]
    trucks: Annotated[int, Option("N", "At most this many trucks.", partial(count, smallest=1))]
    _: KW_ONLY
    truck_capacity: Annotated[int, Option("N", "The bikes that a truck holds.", partial(count, smallest=1))] = 25
    shift: Annotated[float, Option("MINUTES", "From leaving the depot to being back.", amount)] = 300
    depot: Annotated[
        str | tuple[float, float] | None,
        Option("ID|LAT,LON", "By default the row `depot` of --travel-times, or else the most central station."),
    ] = None
    travel_times: Annotated[Source, Option("FILE", "Seconds of driving: a column `from`, then one for each id.")] = None
    spare_bikes: SpareBikes = 0
    speed: Annotated[float, _work("KM/H", "As the crow flies, where there are no --travel-times.", _speed)] = 15
    stop_seconds: Annotated[float, _work("S", "For each stop.", amount)] = 120
    pick_seconds: Annotated[float, _work("S", "For each bike taken on.", amount)] = 60
    drop_seconds: Annotated[float, _work("S", "For each bike left.", amount)] = 60
    driving_cost: Annotated[float, _work("X", "The cost of an hour's driving, in lost trips.", amount)] = 4
    seconds: Annotated[float, _search("S", "The budget of time. A small city needs less.", amount)] = 30
    iterations: Annotated[int | None, _search("N", "Instead, a budget of steps, which is repeatable.", count)] = None
    seed: Annotated[int, _search("N", "The seed of the search.", count)] = 0
    output: Folder = None
    report: Report = True
    progress: Progress = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.status is None:
            raise InputError("Routes start from the bikes that are there. Give --status.")


@dataclass(frozen=True)
class NetworkRequest(Options):
    """Find the best starting stocks when riders who are turned away walk or ride on to other stations.

    Writes network.csv, comparison.csv, spill.csv, report.html and run.json, and from trips flows.parquet.

    Example: bikejax network trips.csv --stations stations.csv --days weekdays -o network
    """

    command = "network"
    follows_riders = True
    inputs: Annotated[Source, Option("INPUT", f"Trips, or flows (origin, destination, start, trips): {_FILES}")]
    stations: Stations
    _: KW_ONLY
    bikes: Bikes = None
    walk_times: Annotated[Source, _riders("FILE", "Seconds on foot: a column `from`, then one for each id.")] = None
    ride_times: Annotated[Source, _riders("FILE", "The same by bike. By default from the trips.")] = None
    walk: Annotated[float, _riders("MINUTES", "The longest that a renter walks to a bike.", amount)] = 10
    lost_minutes: Annotated[float, _riders("MINUTES", "The cost of a lost trip.", amount)] = 30
    walk_speed: Annotated[float, _riders("KM/H", "As the crow flies, where there are no --walk-times.", _speed)] = 4
    simulations: Annotated[
        int | None, _simulation("DAYS", "By default 400, or fewer in a large city.", partial(count, smallest=2))
    ] = None
    seed: Annotated[int, _simulation("N", "The seed of the simulated riders.", count)] = 0
    output: Folder = None
    report: Report = True
