"""A recorded history: a Parquet file for each day, with a row for each station and poll.

A poll replaces its day's file atomically. So a reader always finds whole files, and a kill loses only that poll.
"""

from __future__ import annotations

import io
from pathlib import Path

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files.writing import replace_files, sole_writer
from bikejax.time.instants import Instant

_COUNTS = ("bikes", "docks", "bikes_disabled", "docks_disabled", "ebikes", "scooters")
_FLAGS = ("is_installed", "is_renting", "is_returning")


def add_poll(folder: Path, time: Instant, status: pl.DataFrame) -> tuple[Path, bool]:
    """Returns the day's file, and whether the poll was new."""
    stamp = pl.lit(time.utc, pl.Datetime("us"))
    if time.zone is not None:
        # The zone is only a label on the column, so no rule of Polars's is applied.
        stamp = stamp.dt.replace_time_zone("UTC").dt.convert_time_zone(time.zone)
    rows = status.select(
        "station_id", stamp.alias("time"), pl.col(_COUNTS).cast(pl.Int32, strict=False), pl.col(_FLAGS)
    )
    path = folder / f"status_{time.shown:%Y-%m-%d}.parquet"
    with sole_writer(folder):
        try:
            content = _with_earlier_polls(path, rows)
        except (pl.exceptions.PolarsError, OSError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"{path} is not a recorded history ({cause}). Move it, or choose another output."
            ) from None
        if content is not None:
            replace_files(folder, {path.name: content})
    return path, content is not None


def _with_earlier_polls(path: Path, rows: pl.DataFrame) -> bytes | None:
    """None if the file has that poll already."""
    day = rows.lazy()
    if path.exists():
        earlier = pl.scan_parquet(path.read_bytes())
        # The zone may have been given for one poll and not for another.
        rows = rows.cast({"time": earlier.select("time").collect_schema()["time"]})
        if earlier.select(pl.col("time").is_in(rows["time"].head(1).implode()).any()).collect().item():
            return None
        day = pl.concat([earlier, rows.lazy()], how="diagonal")
    content = io.BytesIO()
    day.sink_parquet(content)
    return content.getvalue()
