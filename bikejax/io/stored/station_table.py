"""A station list in bikejax's own columns, which every command reads."""

from __future__ import annotations

import polars as pl

from bikejax.time.clock import clock_text

# Each of these is written only if some station has a value.
_OPTIONAL = ("name", "lat", "lon", "short_name", "legacy_id", "min_capacity", "max_capacity", "dock_cost")


def station_frame(stations: pl.DataFrame) -> pl.DataFrame:
    """From planned rows of a `StationList`'s frame, with every rule that they have."""
    lacking = [column for column in (*_OPTIONAL, "stop_from", "stop_to") if column not in stations]
    table = stations.with_columns(**dict.fromkeys(lacking, pl.lit(None, pl.Int64))).select(
        "station_id",
        "capacity",
        *_OPTIONAL,
        weight=pl.when((pl.col("weight") != 1).any()).then("weight"),
        no_stop=pl.when(pl.col("no_stop").any()).then("no_stop"),
        stop_from=pl.col("stop_from").map_elements(clock_text, pl.String),
        stop_to=pl.col("stop_to").map_elements(clock_text, pl.String),
        is_valet_station=pl.when(pl.col("unlimited").any()).then("unlimited"),
    )
    table = table.with_columns(pl.col("min_capacity", "max_capacity").cast(pl.Int64))
    return table.select(column.name for column in table if column.count())
