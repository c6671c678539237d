"""A fleet as the table that `--fleet` reads."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from bikejax.io.inputs.fleet import HANDLING_COLUMNS
from bikejax.time.clock import clock_text
from bikejax.trucks.fleet import FleetRow, Handling


def fleet_frame(rows: Sequence[FleetRow], usual: Handling) -> pl.DataFrame:
    """The columns for e-bikes and for a truck's own times are there only if some truck needs them."""

    def time(minute: int | None) -> str | None:
        return None if minute is None else clock_text(minute)

    columns = {
        "truck": pl.Series([row.name for row in rows]),
        "capacity": pl.Series([row.capacity for row in rows]),
        "start": pl.Series([row.start for row in rows]),
        "end": pl.Series([row.end for row in rows], dtype=pl.String),
        "load": pl.Series([row.load for row in rows]),
        "leave_at": pl.Series([time(row.leave_at) for row in rows], dtype=pl.String),
        "shift": pl.Series([float(row.shift) for row in rows]),
        "break_at": pl.Series([time(row.break_at) for row in rows], dtype=pl.String),
        "break_minutes": pl.Series([float(row.break_minutes) or None for row in rows], dtype=pl.Float64),
    }
    if any(row.ebikes for row in rows):
        columns["ebikes"] = pl.Series([row.ebikes for row in rows])
    if any(row.handling for row in rows):
        by_column = zip(*(row.handling or usual for row in rows), strict=True)
        for name, seconds in zip(HANDLING_COLUMNS, by_column, strict=True):
            columns[name] = pl.Series(list(map(float, seconds)))
    return pl.DataFrame(columns)
