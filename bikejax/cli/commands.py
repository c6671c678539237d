"""The commands. Each passes its options to the public function of the same job."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import bikejax
from bikejax.cli import terminal
from bikejax.cli.options import (
    STATIONS_HELP,
    Bikes,
    Command,
    Error,
    Folder,
    Inputs,
    NoReport,
    Seed,
    Stations,
    Trips,
    amounts,
    assignments,
    with_shared_options,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _command(function: Command) -> Command:
    return app.command()(terminal.explained(function))


def _run(job: Callable[[], Any], output: Path, report: bool = True) -> None:
    with terminal.working("Working"):
        terminal.use_compilation_cache()
        result = job()
        written = result.write(output, report=report)
    terminal.show(result, written)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bikejax {bikejax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help="Keep no compiled kernels between runs, as does BIKEJAX_CACHE=off.")
    ] = False,
) -> None:
    """How many bikes each station should start the day with, and how many docks it should have.

    Start with: bikejax demo
    """
    if no_cache:
        os.environ[terminal.CACHE_VARIABLE] = "off"


@_command
def demo(output: Folder = Path("bikejax-demo"), no_report: NoReport = False) -> None:
    """Write a synthetic city's files, and plan it."""
    with terminal.working("Planning a synthetic city"):
        terminal.use_compilation_cache()
        result = bikejax.demo(output, report=not no_report)
    terminal.show(result, [])
    typer.echo(
        f"\nThe city is synthetic. Its files and its plan are in {output}"
        + ("" if no_report else f": open {output / 'report.html'}")
    )


@_command
@with_shared_options(model=False)
def demand(
    trips: Trips,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV or Parquet file to write.")],
    stations: Annotated[
        str | None, typer.Option(metavar="FILE", help=f"{STATIONS_HELP} The table then uses its ids.")
    ] = None,
    **options: Any,
) -> None:
    """Turn trips into expected rentals and returns by station and time of day.

    Example: bikejax demand trips.csv --days weekdays -o demand.csv
    """
    _run(lambda: bikejax.estimate_demand(trips, stations, **options), output)


@_command
@with_shared_options()
def plan(
    inputs: Inputs,
    stations: Stations,
    output: Folder,
    status: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The stations now, as GBFS or a table with station_id and bikes. Adds bikes_now and move.",
        ),
    ] = None,
    bikes: Bikes = None,
    tolerance: Annotated[
        float, typer.Option(metavar="X", help="low to high are the stocks within this many lost trips of the best.")
    ] = 0.5,
    visits: Annotated[
        bool, typer.Option("--visits", help="Rank the best single daytime visit to each station, in visits.csv.")
    ] = False,
    patience: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="Riders' mean patience, or inf. By default nobody waits.")
    ] = None,
    rental_wait_penalty: Annotated[
        float, typer.Option(metavar="X", help="With --patience, the penalty for each minute that a renter waits.")
    ] = 1.0,
    return_wait_penalty: Annotated[float, typer.Option(metavar="X", help="The same for a returner.")] = 1.0,
    no_report: NoReport = False,
    **options: Any,
) -> None:
    """Find the best starting stock for each station.

    Writes plan.csv, curves.parquet, report.html and run.json.

    Example: bikejax plan trips.csv --stations stations.csv --days weekdays -o tonight
    """
    options |= {"rental_wait_penalty": rental_wait_penalty, "return_wait_penalty": return_wait_penalty}
    options |= {"status": status, "bikes": bikes, "tolerance": tolerance, "visits": visits, "patience": patience}
    _run(lambda: bikejax.plan(inputs, stations, **options), output, not no_report)


@_command
@with_shared_options()
def capacity(
    inputs: Inputs,
    stations: Stations,
    output: Folder,
    min_capacity: Annotated[
        int | None,
        typer.Option("--min", metavar="C", help="The fewest docks: 1, or with --move-docks the smallest station's."),
    ] = None,
    max_capacity: Annotated[
        int | None,
        typer.Option(
            "--max", metavar="C", help="The most docks: twice the largest station's, or with --move-docks the same."
        ),
    ] = None,
    dock_cost: Annotated[
        float | None, typer.Option(metavar="X", help="The cost of a dock for a day, in lost trips.")
    ] = None,
    cost_table: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A table of capacity, cost and optionally station_id. A row holds up to its capacity."
        ),
    ] = None,
    move_docks: Annotated[
        int | None, typer.Option(metavar="N", help="Keep the total of docks, and move at most this many.")
    ] = None,
    bikes: Bikes = None,
    day_weights: Annotated[
        str | None,
        typer.Option(metavar="DAY=X,...", help="How often each kind of day comes, where its name does not say."),
    ] = None,
    no_report: NoReport = False,
    **options: Any,
) -> None:
    """Find how many docks each station should have.

    Writes capacity.csv, frontier.parquet, report.html and run.json.

    The station list's columns min_capacity, max_capacity and dock_cost apply to single stations.

    Example: bikejax capacity trips.csv --stations stations.csv --move-docks 100 -o docks
    """
    if weights := assignments("--day-weights", day_weights):
        options["day_weights"] = dict(zip(weights, amounts("--day-weights", list(weights.values())), strict=True))
    options |= {"min_capacity": min_capacity, "max_capacity": max_capacity, "bikes": bikes}
    options |= {"dock_cost": dock_cost, "cost_table": cost_table, "move_docks": move_docks}
    _run(lambda: bikejax.plan_capacity(inputs, stations, **options), output, not no_report)


@_command
@with_shared_options()
def sensitivity(
    inputs: Inputs,
    stations: Stations,
    output: Folder,
    scale: Annotated[
        str, typer.Option(metavar="X,...", help="Scenarios with all demand multiplied by each of these.")
    ] = "0.8,0.9,1.1,1.2",
    draws: Annotated[int, typer.Option(metavar="N", help="Further scenarios, with a random error in each rate.")] = 20,
    error: Error = 0.1,
    seed: Seed = 0,
    no_report: NoReport = False,
    **options: Any,
) -> None:
    """Show where one more rider helps, and whether a wrong forecast would change the plan.

    Writes sensitivity.parquet, incentives.csv, robustness.csv, scenarios.parquet, report.html and run.json.

    Example: bikejax sensitivity trips.csv --stations stations.csv -o study
    """
    options |= {"scales": amounts("--scale", scale.split(",")), "draws": draws, "error": error, "seed": seed}
    _run(lambda: bikejax.sensitivity(inputs, stations, **options), output, not no_report)


@_command
@with_shared_options()
def backtest(
    trips: Trips,
    stations: Stations,
    test_from: Annotated[
        str, typer.Option(metavar="DATE", help="Plan from the days before this one, and replay the rest, up to --to.")
    ],
    output: Folder,
    no_report: NoReport = False,
    **options: Any,
) -> None:
    """Try the plan on past days that it has not seen, against half full and against hindsight.

    Writes backtest.csv, backtest_days.csv, backtest_stations.csv, report.html and run.json.

    Example: bikejax backtest trips.csv --stations stations.csv --test-from 2025-06-23 -o test
    """
    _run(lambda: bikejax.backtest(trips, stations, test_from, **options), output, not no_report)


@_command
@with_shared_options()
def sweep(
    inputs: Inputs,
    stations: Stations,
    output: Folder,
    min_capacity: Annotated[
        int | None,
        typer.Option(
            "--min", metavar="C", help="The fewest docks to try. With neither limit, each station keeps its own."
        ),
    ] = None,
    max_capacity: Annotated[int | None, typer.Option("--max", metavar="C", help="The most docks to try.")] = None,
    scale: Annotated[
        str, typer.Option(metavar="X,...", help="All demand is multiplied by each of these in turn.")
    ] = "1",
    draws: Annotated[
        int, typer.Option(metavar="N", help="For each scale, this many scenarios with a random error in each rate.")
    ] = 0,
    error: Error = 0.1,
    seed: Seed = 0,
    shard_size: Annotated[int, typer.Option(metavar="ROWS", help="About this many rows in a shard.")] = 50_000,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead of in this process.")
    ] = None,
    **options: Any,
) -> None:
    """Solve every station, capacity and demand scenario, in shards. A rerun resumes.

    Writes shards/part-*.parquet, scenarios.csv, sweep.json and run.json.

    Example: bikejax sweep demand.csv --stations stations.csv --max 60 --scale 1,1.5 --draws 100 -o sweep
    """
    options |= {"min_capacity": min_capacity, "max_capacity": max_capacity, "shard_size": shard_size}
    options |= {"scales": amounts("--scale", scale.split(",")), "draws": draws, "error": error, "seed": seed}
    terminal.use_compilation_cache()
    with terminal.progress_bar("Shards") as progress:
        result = bikejax.sweep(inputs, stations, output, scheduler=scheduler, progress=progress, **options)
    terminal.show(result, [])


@_command
def thesis(
    table: Annotated[
        int | None, typer.Option(metavar="N", help="Print every figure of this table, not one line for each table.")
    ] = None,
) -> None:
    """Compute the tables of Kolka's thesis again, and print them beside the originals."""
    from bikejax.report.thesis import comparison

    with terminal.working("Computing"):
        terminal.use_compilation_cache()
        figures = bikejax.reproduce_thesis()
    terminal.console().print(comparison(figures, table))
