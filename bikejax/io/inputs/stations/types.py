"""The e-bikes among the bikes of a status, or of a history."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import counted, distinct, some
from bikejax.io.files.tables import Table

TYPE_ROLES = ("ebikes", "scooters", "unknown_types")
HAS_TYPES = "The files tell e-bikes from classic bikes. With --ebikes, plan, route and forecast treat them apart."


def with_types(table: Table, rows: pl.DataFrame, station: str) -> pl.DataFrame:
    """The rows with no scooters among their `bikes`, and no more `ebikes` than those. Scooters still take docks."""
    ledger = table.space.ledger
    unknown = distinct(rows["unknown_types"].drop_nulls())
    if unknown:
        ledger.warn(
            f"In {table.name}, vehicles of an unknown type were counted as classic bikes: {some(unknown)}. "
            "Give the feed's vehicle_types.json beside it."
        )
    scooters = pl.col("scooters").fill_null(0)
    if rows["scooters"].sum():
        ledger.note(f"In {table.name}, scooters and other vehicles were not counted as bikes.")
    rows = rows.with_columns(bikes=pl.col("bikes") - scooters)
    too_many = distinct(rows.filter(pl.col("ebikes") > pl.col("bikes"))[station].cast(pl.String))
    if too_many:
        ledger.warn(
            f"In {table.name}, {counted(len(too_many), 'stations')} have more e-bikes than bikes, so that count was "
            f"taken as unknown: {some(too_many, 8)}. The column of bikes must include the e-bikes."
        )
    return rows.with_columns(ebikes=pl.when(pl.col("ebikes").is_between(0, pl.col("bikes"))).then("ebikes"))


def typed_status(table: Table, status: pl.DataFrame) -> pl.DataFrame:
    """A station whose e-bikes are unknown has an unknown stock."""
    if not status["ebikes"].count():
        raise InputError(
            f"--ebikes needs the e-bikes at each station, and {table.name} does not count them. Give a column ebikes, "
            "or a feed that has types of vehicle."
        )
    if status["unknown_types"].count() and not status["ebikes"].sum():
        names = some(distinct(status["unknown_types"].drop_nulls()))
        raise InputError(
            f"{table.name} has vehicles of an unknown type: {names}. Give the feed's vehicle_types.json beside it."
        )
    status = with_types(table, status, "station_id")
    ebikes = pl.when(pl.col("bikes") == 0).then(pl.col("ebikes").fill_null(0)).otherwise("ebikes")
    has_scooters = pl.col("scooters") > 0
    return status.with_columns(
        ebikes=ebikes,
        bikes=pl.when(ebikes.is_not_null()).then("bikes"),
        docks_disabled=pl.when(has_scooters)
        .then(pl.sum_horizontal("docks_disabled", "scooters"))
        .otherwise("docks_disabled"),
    )
