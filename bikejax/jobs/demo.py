"""The whole pipeline on a made-up city."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from bikejax.examples.synthetic import synthetic_city
from bikejax.io.writing import replace_files, sole_writer, table_bytes
from bikejax.jobs import plan, route
from bikejax.jobs.result import Result


def demo_results(output: str | os.PathLike[str], report: bool) -> Iterator[Result]:
    """The plan, and then the routes."""
    folder = Path(output).expanduser()
    tables = {f"synthetic_{name}.csv": table for name, table in synthetic_city()._asdict().items()}
    with sole_writer(folder):
        replace_files(folder, {name: table_bytes(table, name) for name, table in tables.items()})
    trips, stations, status = (folder / name for name in tables)
    yield plan(trips, stations, status=status, days="weekdays", visits=True, output=folder, report=report)
    yield route(
        trips,
        stations,
        status,
        2,
        depot="40,-40",
        iterations=200,
        days="weekdays",
        output=folder / "routes",
        report=report,
    )


def demo(output: str | os.PathLike[str] = "bikejax-demo", *, report: bool = True) -> Result:
    """Writes a synthetic city's trips, stations and status to `output`, and returns the plan for its weekdays.

    The routes of two trucks go to `output/routes`.
    """
    planned, _ = demo_results(output, report)
    return planned
