"""The e-bikes among the bikes of a status, or of a history."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import distinct, some
from bikejax.consistency.status import with_types_adding_up
from bikejax.io.files.tables import Table

TYPE_COUNTS = ("ebikes", "classic_bikes", "scooters")
TYPE_ROLES = (*TYPE_COUNTS, "unknown_types")
HAS_TYPES = "The files tell e-bikes from classic bikes. With --ebikes, plan, route and forecast treat them apart."


def only_bikes(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with no scooters among their `bikes`."""
    if not rows["scooters"].sum():
        return rows
    table.space.ledger.note(f"In {table.name}, scooters and other vehicles were not counted as bikes.")
    return rows.with_columns(bikes=pl.col("bikes") - pl.min_horizontal(pl.col("scooters").fill_null(0), "bikes"))


def with_types(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """For a run that treats the types apart. The `ebikes` are null where they are unknown."""
    ledger = table.space.ledger
    unknown = distinct(rows["unknown_types"].drop_nulls())
    if unknown:
        ledger.warn(
            f"In {table.name}, vehicles of an unknown type were counted as classic bikes: {some(unknown)}. "
            "Give the feed's vehicle_types.json beside it."
        )
    return with_types_adding_up(table.name, rows, ledger)


def typed_status(table: Table, status: pl.DataFrame) -> pl.DataFrame:
    """A station whose e-bikes are unknown has an unknown stock."""
    if not status["ebikes"].count():
        raise InputError(
            f"--ebikes needs the e-bikes at each station, and {table.name} does not count them. Give a column ebikes, "
            "or a feed that has types of vehicle."
        )
    if status["unknown_types"].count() and not status["ebikes"].sum():
        names = some(status["unknown_types"].drop_nulls())
        raise InputError(
            f"{table.name} has vehicles of an unknown type: {names}. Give the feed's vehicle_types.json beside it."
        )
    status = with_types(table, status)
    ebikes = pl.when(pl.col("bikes") == 0).then(pl.col("ebikes").fill_null(0)).otherwise("ebikes")
    return status.with_columns(ebikes=ebikes, bikes=pl.when(ebikes.is_not_null()).then("bikes"))
