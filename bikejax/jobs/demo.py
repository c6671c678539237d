"""The whole pipeline on a made-up city."""

from __future__ import annotations

import functools
import os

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
_MORNING = "2025-06-30 07:30"
_FLEET = pl.DataFrame({"truck": ["A", "B"], "capacity": [25, 20], "start": ["S1", "S2"], "load": [12, 4]})
_SIMULATED_DAYS = 10


def demo_results(output: str | os.PathLike[str], report: bool) -> dict[str, Result]:
    """Writes the city's files, and returns each result by its folder within `output`. The plan is in `.`."""
    folder = path_of(output)
    city = synthetic_city()
    trips = folder / "synthetic_trips.csv"
    stations = folder / "synthetic_stations.csv"
    status = folder / "synthetic_status.csv"
    fleet = folder / "synthetic_fleet.csv"
    tables = {trips.name: city.trips, stations.name: city.stations, status.name: city.status, fleet.name: _FLEET}
    with sole_writer(folder):
        replace_files(folder, {name: table_bytes(table, name) for name, table in tables.items()})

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
        "dispatch": by_day(at=_MORNING, output=folder / "dispatch"),
        "trucks": by_day(simulate=_SIMULATED_DAYS, output=folder / "trucks"),
    }


def demo(output: str | os.PathLike[str] = "bikejax-demo", *, report: bool = True) -> Result:
    """Writes a synthetic city's trips, stations and status to `output`, and returns the plan for its weekdays.

    Within that folder, `routes` gets the night's routes of two trucks, `dispatch` their next stops in the morning, and
    `trucks` a simulation of what they save by day, with a reset every night.
    """
    return demo_results(output, report)["."]
