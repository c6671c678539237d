"""The whole pipeline on a made-up city."""

from __future__ import annotations

import os
from pathlib import Path

from bikejax.examples.synthetic import synthetic_city
from bikejax.io.writing import replace_files, table_bytes
from bikejax.jobs import plan
from bikejax.jobs.result import Result


def demo(output: str | os.PathLike[str] = "bikejax-demo", *, report: bool = True) -> Result:
    """Writes a synthetic city's trips, stations and status to `output`, and plans its weekdays from those files."""
    folder = Path(output).expanduser()
    tables = {f"synthetic_{name}.csv": table for name, table in synthetic_city()._asdict().items()}
    replace_files(folder, {name: table_bytes(table, name) for name, table in tables.items()})
    trips, stations, status = (folder / name for name in tables)
    return plan(trips, stations, status=status, days="weekdays", visits=True, output=folder, report=report)
