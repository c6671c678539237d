"""A status as it was given, joined to the station list."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax.consistency.status import DISABLED, with_sound_counts
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.flags import flags
from bikejax.io.inputs.cells.numbers import numbers
from bikejax.io.inputs.cells.times import FileClock, read_with_times
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.stations.types import HAS_TYPES, TYPE_COUNTS, TYPE_ROLES, only_bikes, typed_status

FLAG_ROLES = ("is_installed", "is_renting", "is_returning", "status")
_COUNT_ROLES = ("bikes", "docks", "bikes_disabled", "docks_disabled")
# No station holds this many bikes. Feeds write it for "unknown" or "no limit".
PLACEHOLDER = 999


def with_status(rows: pl.DataFrame, tables: Sequence[Table], clock: FileClock, *, asked_for: bool) -> pl.DataFrame:
    """The stations with the status's columns, null where it has no row for them. It fills in missing capacities.

    Nothing is said of the faults of a status that the user has not `asked_for`.
    """
    ledger = tables[0].space.ledger
    if not asked_for:
        tables = [table.unrecorded() for table in tables]
    read = [_for_bikes(table, read_status(table, clock)) for table in tables]
    if asked_for and tables[0].space.needs_types:
        read = [typed_status(table, own) for table, own in zip(tables, read, strict=True)]
    elif asked_for and any(own["ebikes"].sum() for own in read):
        ledger.note(HAS_TYPES)
    status = pl.concat(read).unique("station_id", keep="last", maintain_order=True)
    if asked_for and status.is_empty():
        raise InputError(f"{tables[0].name} is empty: it lists no stations. Fetch it again.")
    ids = status["station_id"].to_list()
    matcher = Matcher(rows)
    match = matcher.match(ids)
    if asked_for:
        matcher.judge(tables[0].name, ids, match.share, ledger)
        ledger.leave_out_each("rows", "a status for a station that is not in the list", match.unmatched(ids))

    status = status.with_columns(row=match.rows, in_service=pl.col("is_installed") & pl.col("status"), reports=True)
    status = status.drop("station_id", "is_installed", "status").unique("row", keep="last")
    rows = rows.with_columns(row=pl.int_range(len(rows), dtype=pl.Int32))
    rows = rows.join(status, "row", "left", maintain_order="left")
    rows = with_sound_counts(rows, tables[0].space.ledger)
    filled = len(rows.filter(pl.col("capacity").is_null() & pl.col("docks").is_not_null()))
    if filled:
        ledger.note(f"For {counted(filled, 'stations')} with no capacity, it is the sum of the status counts.")
    return rows.with_columns(
        capacity=pl.col("capacity").fill_null(pl.col("bikes") + pl.col("docks") + DISABLED),
        legacy_id=pl.coalesce("legacy_id", "legacy_id_right"),
    )


def _for_bikes(table: Table, status: pl.DataFrame) -> pl.DataFrame:
    """To a bike, a dock that holds a scooter is as good as disabled."""
    taken = pl.sum_horizontal("docks_disabled", "scooters")
    docks_disabled = pl.when(pl.col("scooters") > 0).then(taken).otherwise("docks_disabled")
    return only_bikes(table, status).with_columns(docks_disabled=docks_disabled)


def read_status(table: Table, clock: FileClock) -> pl.DataFrame:
    """Each station's latest row."""
    status = table.read(["station_id", "bikes"], [*_COUNT_ROLES, *FLAG_ROLES, *TYPE_ROLES, "legacy_id", "time"])
    status = status.drop_nulls("station_id")
    has_several_polls = status["station_id"].is_duplicated().any() and status["time"].count()
    if has_several_polls:
        times_alone = dataclasses.replace(
            table.unrecorded(), frame=pl.LazyFrame({"0": status["time"]}), headers=["time"]
        )
        seconds = read_with_times(times_alone, {"time": ["0"]}, {}, clock.or_utc())["time"]
        status = status.sort(pl.lit(seconds), maintain_order=True)
    status = status.unique("station_id", keep="last", maintain_order=True)
    counts = [_counts(table, status, role) for role in _COUNT_ROLES]
    switches = [flags(table, role, status[role]) for role in FLAG_ROLES]
    by_type = [status[role].str.replace(",", ".").cast(pl.Float64, strict=False) for role in TYPE_COUNTS]
    return status.with_columns(*counts, *switches, *by_type).drop("time")


def _counts(table: Table, status: pl.DataFrame, role: str) -> pl.Series:
    """A count that cannot be true is unknown."""
    counts = numbers(table, status[role]).replace(math.inf, None).fill_nan(None)
    impossible = (counts < 0) | (counts.is_null() & status[role].is_not_null())
    if role == "bikes":
        impossible |= counts >= PLACEHOLDER
    impossible = impossible.fill_null(False)
    if not impossible.any():
        return counts
    found = some(f"{station} has {text}" for station, text in status.filter(impossible)["station_id", role].rows())
    table.space.ledger.warn(
        f"In {table.name}, impossible counts of {table.header_of(role)} were taken as unknown: {found}."
    )
    return counts.set(impossible, None)
