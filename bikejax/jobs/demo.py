"""The whole pipeline on a made-up city."""

from __future__ import annotations

import os
from pathlib import Path

from bikejax.examples.synthetic import synthetic_city
from bikejax.files.writing import replace_files, sole_writer, table_bytes
from bikejax.jobs.plan import plan
from bikejax.jobs.result import Result
from bikejax.jobs.route import route

# The middle of the synthetic city.
_DEPOT = "40,-40"
# A budget of steps, unlike one of seconds, gives the same routes on every machine.
_SEARCH_STEPS = 200


def demo_results(output: str | os.PathLike[str], report: bool) -> tuple[Result, Result]:
    """Writes the city's files, and returns the plan and the routes."""
    folder = Path(output).expanduser()
    city = synthetic_city()
    trips = folder / "synthetic_trips.csv"
    stations = folder / "synthetic_stations.csv"
    status = folder / "synthetic_status.csv"
    tables = {trips.name: city.trips, stations.name: city.stations, status.name: city.status}
    with sole_writer(folder):
        replace_files(folder, {name: table_bytes(table, name) for name, table in tables.items()})

    planned = plan(trips, stations, status=status, days="weekdays", visits=True, output=folder, report=report)
    routed = route(
        trips,
        stations,
        status,
        trucks=2,
        depot=_DEPOT,
        iterations=_SEARCH_STEPS,
        days="weekdays",
        output=folder / "routes",
        report=report,
    )
    return planned, routed


def demo(output: str | os.PathLike[str] = "bikejax-demo", *, report: bool = True) -> Result:
    """Writes a synthetic city's trips, stations and status to `output`, and returns the plan for its weekdays.

    The routes of two trucks go to `output/routes`.
    """
    planned, _ = demo_results(output, report)
    return planned
