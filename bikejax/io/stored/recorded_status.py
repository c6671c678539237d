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
    rows = status.select("station_id", pl.col(_COUNTS).cast(pl.Int32, strict=False), pl.col(_FLAGS))
    path = folder / f"status_{time.shown:%Y-%m-%d}.parquet"
    with sole_writer(folder):
        try:
            content = _with_earlier_polls(path, time, rows)
        except (pl.exceptions.PolarsError, OSError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"{path} is not a recorded history ({cause}). Move it, or choose another output."
            ) from None
        if content is not None:
            replace_files(folder, {path.name: content})
    return path, content is not None


def _stamped(rows: pl.DataFrame, time: Instant, zone: str | None) -> pl.DataFrame:
    """For a file in that zone, which need not be the poll's own. A time with no zone is local."""
    if zone is None:
        stamp = pl.lit(time.shown, pl.Datetime("us"))
    else:
        utc = time.utc if time.zone else Instant.on_the_clock(time.shown, zone).utc
        # The zone is only a label on the column, so no rule of Polars's is applied.
        stamp = pl.lit(utc, pl.Datetime("us")).dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    return rows.select("station_id", stamp.alias("time"), pl.exclude("station_id"))


def _with_earlier_polls(path: Path, time: Instant, rows: pl.DataFrame) -> bytes | None:
    """None if the file has that poll already."""
    day = _stamped(rows, time, time.zone).lazy()
    if path.exists():
        earlier = pl.scan_parquet(path.read_bytes())
        stored_as = earlier.select("time").collect_schema()["time"]
        rows = _stamped(rows, time, getattr(stored_as, "time_zone", None)).cast({"time": stored_as})
        if earlier.select(pl.col("time").is_in(rows["time"].head(1).implode()).any()).collect().item():
            return None
        day = pl.concat([earlier, rows.lazy()], how="diagonal")
    content = io.BytesIO()
    day.sink_parquet(content)
    return content.getvalue()
