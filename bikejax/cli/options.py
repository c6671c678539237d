"""Options that several commands share, declared once."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from bikejax._errors import InputError
from bikejax._options import Options

Command = Callable[..., None]

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="Trip files, or a demand table (station_id, start, rentals, returns): CSV, gz, zip, xlsx or Parquet, "
        "as files, folders or globs.",
        show_default=False,
    ),
]
Trips = Annotated[
    list[str],
    typer.Argument(
        metavar="TRIPS",
        help="Trip files: CSV, gz, zip, xlsx or Parquet, as files, folders or globs.",
        show_default=False,
    ),
]
STATIONS_HELP = "A table with station_id and capacity, or a GBFS feed as a file, a folder or the URL of gbfs.json."
Stations = Annotated[str, typer.Option(metavar="FILE", help=STATIONS_HELP)]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
Bikes = Annotated[int | None, typer.Option(metavar="N", help="Place exactly this many bikes.")]
Error = Annotated[float, typer.Option(metavar="SHARE", help="The largest random error in a rate.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of the random errors.")]

# By panel of --help: each field of Options, with its flag, its placeholder and its help.
_SHARED = {
    "Estimating demand from trips": {
        "from_date": ("--from", "DATE", "The first day to use, as YYYY-MM-DD. By default the first with a trip."),
        "to_date": ("--to", "DATE", "The last day to use, inclusive."),
        "days": ("--days", "DAYS", "weekdays, weekends, all, or a list such as mon,tue."),
        "interval": ("--interval", "MINUTES", "Demand is constant within intervals of this length."),
        "estimator": (
            "--estimator",
            "NAME",
            "mean, or adaptive: it allows for stations that opened or closed, "
            "and smooths as far as held-out days justify.",
        ),
        "by_day": ("--by-day", "KINDS", "Estimate kinds of day apart: weekend (two kinds) or week (seven)."),
        "status_history": (
            "--status-history",
            "PATH",
            "Past station status, as a table or a folder of GBFS snapshots. "
            "It corrects demand for empty and full stations.",
        ),
    },
    "Reading files": {
        "timezone": ("--timezone", "NAME", "The city's zone, such as Europe/Oslo. Needed when times are in UTC."),
        "date_order": ("--date-order", "ORDER", "dmy, mdy or ymd, where the dates in a file do not settle it."),
        "encoding": ("--encoding", "NAME", "The code page of files that are not Unicode, such as cp1250."),
        "columns": (
            "--columns",
            "ROLE=HEADER,...",
            "Name columns that are not recognised. Roles include start_time, end_time, start_station, end_station, "
            "station_id and capacity.",
        ),
    },
    "Horizon": {
        "start": ("--start", "HH:MM", "When the stations are stocked. By default, the start of the demand."),
        "end": (
            "--end",
            "HH:MM",
            "When the horizon ends, which may be past midnight. By default, the end of the demand.",
        ),
        "day": ("--day", "NAME", "Use only this kind of day, where the demand has several."),
    },
    "Model": {
        "rental_penalty": ("--rental-penalty", "X", "The penalty for a lost rental."),
        "return_penalty": ("--return-penalty", "X", "The penalty for a lost return."),
        "method": ("--method", "NAME", "The kernel: auto, uniformization or expm. They give the same answer."),
        "device": ("--device", "NAME", "auto, cpu or gpu."),
    },
}


def assignments(option: str, text: str | None) -> dict[str, str] | None:
    """`a=1,b=2` as a dictionary."""
    if text is None:
        return None
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError(f"{option} is {text!r}. Give NAME=VALUE pairs, separated by commas.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def amounts(option: str, texts: list[str]) -> list[float]:
    try:
        return [float(text) for text in texts if text.strip()]
    except ValueError:
        raise InputError(f"{option} has {','.join(texts)!r}. Give numbers, separated by commas.") from None


def _parameter(name: str, panel: str) -> inspect.Parameter:
    flag, metavar, text = _SHARED[panel][name]
    default = getattr(Options, name)
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)
    kind = str | None if default is None else type(default)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def with_shared_options(*, model: bool = True) -> Callable[[Command], Command]:
    """Shows Typer the shared options in place of a command's `**options`."""

    def decorate(command: Command) -> Command:
        hints = get_type_hints(command, include_extras=True)
        own = [
            p.replace(annotation=hints[p.name])
            for p in inspect.signature(command).parameters.values()
            if p.kind != p.VAR_KEYWORD
        ]
        shared = [_parameter(name, panel) for panel in _SHARED if model or panel != "Model" for name in _SHARED[panel]]

        @functools.wraps(command)
        def wrapper(columns: str | None, **arguments: Any) -> None:
            command(columns=assignments("--columns", columns), **arguments)

        wrapper.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *shared]}
        return wrapper

    return decorate
