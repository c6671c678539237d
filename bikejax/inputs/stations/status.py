"""The stations now: their bikes, and what they can hold."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import polars as pl

from bikejax._ledger import Ledger, counted, some
from bikejax.files.tables import Table
from bikejax.inputs.cells.flags import flags
from bikejax.inputs.cells.numbers import numbers
from bikejax.inputs.cells.times import Clock, read_with_times
from bikejax.inputs.ids import Matcher

FLAG_ROLES = ("is_installed", "is_renting", "is_returning", "status")
_COUNT_ROLES = ("bikes", "docks", "bikes_disabled", "docks_disabled")
# A station with this many more bikes than docks takes any number. One more could be a count that is off for a moment.
_OVERFLOW = 2
# If more than this share of the stations have no count of bikes, that is a warning and not a note.
_MANY_UNKNOWN = 0.1

_BROKEN = pl.sum_horizontal("bikes_disabled", "docks_disabled")


def with_status(rows: pl.DataFrame, tables: Sequence[Table], clock: Clock, *, asked_for: bool) -> pl.DataFrame:
    """The stations with the status's columns, null where it has no row for them. It fills in missing capacities.

    Nothing is said of the faults of a status that the user has not `asked_for`.
    """
    ledger = tables[0].space.ledger
    if not asked_for:
        tables = [table.unrecorded() for table in tables]
    status = pl.concat(_read(table, clock) for table in tables).unique("station_id", keep="last", maintain_order=True)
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
    filled = len(rows.filter(pl.col("capacity").is_null() & pl.col("docks").is_not_null()))
    if filled:
        ledger.note(f"For {counted(filled, 'stations')} with no capacity, it is the sum of the status counts.")
    return rows.with_columns(
        capacity=pl.col("capacity").fill_null(pl.col("bikes") + pl.col("docks") + _BROKEN),
        legacy_id=pl.coalesce("legacy_id", "legacy_id_right"),
    )


def _read(table: Table, clock: Clock) -> pl.DataFrame:
    """A station's latest row comes last."""
    status = table.read(["station_id", "bikes"], [*_COUNT_ROLES, *FLAG_ROLES, "legacy_id", "time"])
    status = status.drop_nulls("station_id")
    has_several_polls = status["station_id"].is_duplicated().any() and status["time"].count()
    if has_several_polls:
        times_alone = dataclasses.replace(
            table.unrecorded(), frame=pl.LazyFrame({"0": status["time"]}), headers=["time"]
        )
        seconds = read_with_times(times_alone, {"time": ["0"]}, {}, clock.or_utc())["time"]
        status = status.sort(pl.lit(seconds), maintain_order=True)
    counts = [numbers(table, status[role]).replace(math.inf, None).clip(0).fill_nan(None) for role in _COUNT_ROLES]
    switches = [flags(table, role, status[role]) for role in FLAG_ROLES]
    return status.with_columns(*counts, *switches).drop("time")


def as_of_now(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """From `with_status`: `bikes_now`, `closed`, `unlimited`, and the capacity that can be used."""
    capacity = pl.col("capacity")
    bikes = pl.col("bikes")
    docks = pl.col("docks")
    renting = pl.col("is_renting").fill_null(False)
    returning = pl.col("is_returning").fill_null(False)
    closed = (pl.col("reports") & ~pl.col("in_service").fill_null(False)).fill_null(False)
    overflowing = returning & (capacity > 0) & (bikes >= capacity + _OVERFLOW)
    unlimited = pl.col("unlimited") | overflowing.fill_null(False)

    # A station that takes no returns at this hour may report no free docks, however many it has.
    counts_docks = (returning | (docks > 0)) & ~unlimited
    omits_disabled = pl.col("bikes_disabled").is_null() | pl.col("docks_disabled").is_null()
    falls_short = (omits_disabled & counts_docks & (bikes + docks < capacity - _BROKEN)).fill_null(False)
    _remark_on(
        rows.with_columns(falls_short=falls_short, asleep=pl.col("reports") & ~(renting | returning), closed=closed),
        ledger,
    )
    in_working_order = capacity - pl.min_horizontal(_BROKEN, capacity.clip(0))
    return rows.with_columns(
        capacity=pl.when(falls_short).then(bikes + docks).otherwise(in_working_order),
        unlimited=unlimited,
        closed=closed,
        bikes_now=bikes.cast(pl.Int64, strict=False),
    )


def _remark_on(rows: pl.DataFrame, ledger: Ledger) -> None:
    """Says what was made of the open stations whose status is unusual."""
    open_stations = rows.filter("listed_open", ~pl.col("closed"))
    reduced = len(open_stations.filter(_BROKEN > 0))
    if reduced:
        ledger.note(f"At {counted(reduced, 'stations')}, disabled docks and bikes were taken off the capacity.")
    short = open_stations.filter("falls_short")["station_id"]
    if len(short):
        ledger.note(
            f"At {counted(len(short), 'stations')}, bikes and free docks add up to less than the capacity, and the "
            f"status does not say what is disabled. Only what fits is planned: {some(short, 8)}."
        )
    asleep = open_stations.filter("asleep")["station_id"]
    if len(asleep):
        ledger.warn(
            f"{counted(len(asleep), 'installed stations')} neither rented nor took returns when the status was taken, "
            f"as outside opening hours. Planned all the same: {some(asleep, 8)}."
        )
    unknown = open_stations["bikes"].null_count()
    if unknown:
        tell = ledger.warn if unknown > _MANY_UNKNOWN * len(rows) else ledger.note
        tell(f"The status has no count of bikes for {counted(unknown, 'stations')}.")
