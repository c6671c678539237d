"""The commands. Those of the jobs are made from their requests."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated

import typer

import bikejax
from bikejax.cli import terminal
from bikejax.cli.config import ConfigFile
from bikejax.cli.help import PlainCommand, PlainGroup
from bikejax.cli.job_commands import NoReport, add_job_command
from bikejax.io.files import cache
from bikejax.jobs import JOBS, request_of

app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bikejax {bikejax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    config: ConfigFile = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
    no_cache: Annotated[
        bool,
        typer.Option(
            "--no-cache", help="Keep no compiled kernels or road times in the cache, as does BIKEJAX_CACHE=off."
        ),
    ] = False,
) -> None:
    """How many bikes each station should start the day with, and how many docks it should have.

    Start with: bikejax demo
    """
    if no_cache:
        os.environ[cache.VARIABLE] = "off"


@app.command(cls=PlainCommand)
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder.")] = Path("bikejax-demo"),
    live: Annotated[bool, typer.Option("--live", help="Instead, drive a truck through a day on a fast clock.")] = False,
    serve: Annotated[
        str,
        typer.Option(metavar="[HOST:]PORT", help="Where --live listens. With 0, on any free port of this computer."),
    ] = "0",
    no_report: NoReport = False,
    config: ConfigFile = None,
) -> None:
    """Write a synthetic city's files, plan it, and send two trucks by night and by day."""
    if live:
        with terminal.working("Running a synthetic city"):
            reviewed = bikejax.demo(output, report=not no_report, live=True, serve=serve)
        terminal.console().print(reviewed)
        typer.echo(f"The city is synthetic. The day's review is in {output / 'live' / 'review'}.")
        return
    with terminal.working("Planning a synthetic city"):
        from bikejax.jobs.demo import demo_results

        results = demo_results(output, report=not no_report)
    for result in results.values():
        terminal.console().print(result, "")
    message = f"The city is synthetic. Its files, its plan, its routes and its day are in {output}."
    if not no_report:
        message += " Open " + ", ".join(str(output / part / "report.html") for part in results)
    typer.echo(message)


for _job in JOBS:
    add_job_command(app, request_of(_job))


@app.command(cls=PlainCommand)
def record(
    feed: Annotated[str, typer.Argument(metavar="FEED", help="The URL of gbfs.json, or a status as a file.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The history's folder.")],
    every: Annotated[float | None, typer.Option(metavar="SECONDS", help="Keep polling, until Ctrl-C.")] = None,
    timezone: Annotated[str | None, typer.Option(metavar="NAME", help="The city's zone, if the feed has none.")] = None,
    headers: Annotated[
        list[str] | None, typer.Option("--header", metavar="'NAME: VALUE'", help="For a feed that needs a key.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Add the stations' status to a history, which --status-history reads.

    Example: bikejax record https://example.org/gbfs.json --every 120 -o history
    """
    with terminal.working("Recording", compiles=False):
        bikejax.record(feed, output, every=every, timezone=timezone, headers=headers)


@app.command(cls=PlainCommand)
def thesis(
    table: Annotated[
        int | None, typer.Option(metavar="N", help="Print every figure of this table, not one line for each table.")
    ] = None,
) -> None:
    """Compute the tables of Kolka's thesis again, and print them beside the originals."""
    from bikejax.cli.thesis_comparison import comparison

    with terminal.working("Computing"):
        figures = comparison(bikejax.reproduce_thesis(), table)
    terminal.console().print(figures)


@app.command(cls=PlainCommand)
def check(
    device: Annotated[str, typer.Option(metavar="NAME", help="auto, cpu or gpu.")] = "auto",
    stations: Annotated[int, typer.Option(metavar="N", help="The size of the synthetic city.")] = 2200,
    precision: Annotated[str | None, typer.Option(metavar="NAME", help="double or single. By default both.")] = None,
) -> None:
    """Check a GPU's answers against SciPy's, and time it. It exits with 1 if any is wrong."""
    from bikejax.cli.device_verdict import verdict

    with terminal.working("Checking", compiles=False):
        checks = bikejax.check_device(device, stations=stations, precision=precision)
    terminal.console().print(verdict(checks, stations))
    if not checks["passed"].all():
        raise typer.Exit(1)
