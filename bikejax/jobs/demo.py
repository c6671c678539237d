"""The whole pipeline on a made-up city."""

from __future__ import annotations

import functools
import os
from pathlib import Path
from typing import NamedTuple

import polars as pl

from bikejax._paths import path_of
from bikejax.examples.synthetic import synthetic_city
from bikejax.io.files.writing import replace_files, sole_writer, table_bytes
from bikejax.jobs.dispatch import dispatch
from bikejax.jobs.plan import plan
from bikejax.jobs.result import Result
from bikejax.jobs.route import route

# The middle of the synthetic city.
_DEPOT = "40,-40"
# A budget of steps, unlike one of seconds, gives the same routes on every run.
_SEARCH_STEPS = 1000
# The rush hour of the Monday after the last trips, with two trucks on the road.
MORNING = "2025-06-30 07:30"
_FLEET = pl.DataFrame({"truck": ["A", "B"], "capacity": [25, 20], "start": ["S1", "S2"], "load": [12, 4]})
_SIMULATED_DAYS = 10


class DemoFiles(NamedTuple):
    trips: Path
    stations: Path
    status: Path
    fleet: Path


def _write_city(folder: Path) -> DemoFiles:
    files = DemoFiles(*(folder / f"synthetic_{name}.csv" for name in DemoFiles._fields))
    tables = zip(files, (*synthetic_city(), _FLEET), strict=True)
    with sole_writer(folder):
        replace_files(folder, {path.name: table_bytes(table, path.name) for path, table in tables})
    return files


def demo_results(output: str | os.PathLike[str], report: bool) -> dict[str, Result]:
    """Writes the city's files, and returns each result by its folder within `output`. The plan is in `.`."""
    folder = path_of(output)
    trips, stations, status, fleet = _write_city(folder)
    planned = plan(trips, stations, status=status, days="weekdays", visits=True, output=folder, report=report)
    routed = route(
        trips,
        stations,
        status,
        trucks=2,
        depot=_DEPOT,
        leave="22:00",
        iterations=_SEARCH_STEPS,
        days="weekdays",
        output=folder / "routes",
        report=report,
    )
    by_day = functools.partial(dispatch, trips, stations, status, fleet=fleet, days="weekdays", report=report)
    return {
        ".": planned,
        "routes": routed,
        "dispatch": by_day(at=MORNING, output=folder / "dispatch"),
        "trucks": by_day(simulate=_SIMULATED_DAYS, output=folder / "trucks"),
    }


def demo(
    output: str | os.PathLike[str] = "bikejax-demo", *, report: bool = True, live: bool = False, serve: int | str = 0
) -> Result:
    """Writes a synthetic city's trips, stations and status to `output`, and returns the plan for its weekdays.

    Within that folder, `routes` gets the night's routes of two trucks, `dispatch` their next stops in the morning, and
    `trucks` a simulation of what they save by day, with a reset every night.

    With `live`, it instead serves a day of dispatch in the folder `live`, on a fast clock. The links are in its
    `links.csv`. After the shift or a `KeyboardInterrupt`, it returns the day's review. `serve` is as for `dispatch`.
    """
    if not live:
        return demo_results(output, report)["."]
    from bikejax.jobs.live_demo import play_a_day

    folder = path_of(output)
    return play_a_day(_write_city(folder), folder / "live", serve, report)
