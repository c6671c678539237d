"""The stations now: their bikes, and what they can hold."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import polars as pl

from bikejax._ledger import Ledger, counted, some
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.flags import flags
from bikejax.io.inputs.cells.numbers import numbers
from bikejax.io.inputs.cells.times import FileClock, read_with_times
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.stations.types import HAS_TYPES, TYPE_ROLES, typed_status

FLAG_ROLES = ("is_installed", "is_renting", "is_returning", "status")
_COUNT_ROLES = ("bikes", "docks", "bikes_disabled", "docks_disabled")
# A station with this many more bikes than docks takes any number. One more could be a count that is off for a moment.
_OVERFLOW = 2
# If more than this share of the stations have no count of bikes, that is a warning and not a note.
_MANY_UNKNOWN = 0.1
# No station holds this many bikes. Feeds write it for "unknown" or "no limit".
_PLACEHOLDER = 999
# A few stations may be slow to report that the system has closed.
_NEARLY_ALL = 0.9

_BROKEN = pl.sum_horizontal("bikes_disabled", "docks_disabled")


def with_status(rows: pl.DataFrame, tables: Sequence[Table], clock: FileClock, *, asked_for: bool) -> pl.DataFrame:
    """The stations with the status's columns, null where it has no row for them. It fills in missing capacities.

    Nothing is said of the faults of a status that the user has not `asked_for`.
    """
    ledger = tables[0].space.ledger
    if not asked_for:
        tables = [table.unrecorded() for table in tables]
    read = [read_status(table, clock) for table in tables]
    if asked_for and tables[0].space.needs_types:
        read = [typed_status(table, own) for table, own in zip(tables, read, strict=True)]
    elif asked_for and any(own["ebikes"].sum() for own in read):
        ledger.note(HAS_TYPES)
    status = pl.concat(read).unique("station_id", keep="last", maintain_order=True)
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


def read_status(table: Table, clock: FileClock) -> pl.DataFrame:
    """A station's latest row comes last."""
    status = table.read(["station_id", "bikes"], [*_COUNT_ROLES, *FLAG_ROLES, *TYPE_ROLES, "legacy_id", "time"])
    status = status.drop_nulls("station_id")
    has_several_polls = status["station_id"].is_duplicated().any() and status["time"].count()
    if has_several_polls:
        times_alone = dataclasses.replace(
            table.unrecorded(), frame=pl.LazyFrame({"0": status["time"]}), headers=["time"]
        )
        seconds = read_with_times(times_alone, {"time": ["0"]}, {}, clock.or_utc())["time"]
        status = status.sort(pl.lit(seconds), maintain_order=True)
    counts = [_counts(table, status, role) for role in _COUNT_ROLES]
    switches = [flags(table, role, status[role]) for role in FLAG_ROLES]
    by_type = [status[role].str.replace(",", ".").cast(pl.Float64, strict=False) for role in ("ebikes", "scooters")]
    return status.with_columns(*counts, *switches, *by_type).drop("time")


def _counts(table: Table, status: pl.DataFrame, role: str) -> pl.Series:
    """A count that cannot be true is unknown."""
    counts = numbers(table, status[role]).replace(math.inf, None).fill_nan(None)
    impossible = counts < 0
    if role == "bikes":
        impossible |= counts >= _PLACEHOLDER
    impossible = impossible.fill_null(False)
    if not impossible.any():
        return counts
    found = some(f"{station} has {text}" for station, text in status.filter(impossible)["station_id", role].rows())
    table.space.ledger.warn(
        f"In {table.name}, impossible counts of {table.header_of(role)} were taken as unknown: {found}."
    )
    return counts.set(impossible, None)


def _system_is_shut(rows: pl.DataFrame) -> bool:
    """Whether nearly all stations have stopped renting, or nearly all bikes are disabled, as outside opening hours."""
    installed = rows.filter("reports", "in_service")
    not_renting = len(installed.filter(~pl.col("is_renting").fill_null(False)))
    disabled = float(installed["bikes_disabled"].sum())
    available = float(installed["bikes"].sum())
    no_station_rents = not_renting >= _NEARLY_ALL * len(installed) > 0
    no_bike_is_free = disabled >= _NEARLY_ALL * (disabled + available) > 0
    return no_station_rents or no_bike_is_free


def _as_at_opening(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """While a system is shut, its feed may call every bike and dock disabled. They will be there when it opens."""
    bikes_are_hidden = ((pl.col("bikes") == 0) & (pl.col("bikes_disabled") > 0)).fill_null(False)
    docks_are_hidden = ((pl.col("docks") == 0) & (pl.col("docks_disabled") > 0)).fill_null(False)
    hidden = int(rows.filter(bikes_are_hidden)["bikes_disabled"].sum())
    text = (
        "The status was taken while the whole system was closed, as outside opening hours. It was planned all the same."
    )
    if hidden:
        text += f" The {counted(hidden, 'bikes')} shown as disabled were counted as bikes, though some may be broken."
    ledger.warn(text)
    return rows.with_columns(
        bikes=pl.when(bikes_are_hidden).then("bikes_disabled").otherwise("bikes"),
        bikes_disabled=pl.when(bikes_are_hidden).then(0).otherwise("bikes_disabled"),
        docks=pl.when(docks_are_hidden).then("docks_disabled").otherwise("docks"),
        docks_disabled=pl.when(docks_are_hidden).then(0).otherwise("docks_disabled"),
    )


def as_of_now(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """From `with_status`: `bikes_now`, `closed`, `out_of_service`, `unlimited`, and the capacity that can be used."""
    system_is_shut = _system_is_shut(rows)
    if system_is_shut:
        rows = _as_at_opening(rows, ledger)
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
    out_of_service = (pl.col("reports") & ~renting).fill_null(False) & (not system_is_shut)
    rows = rows.with_columns(out_of_service=out_of_service)
    _remark_on(rows.with_columns(falls_short=falls_short, closed=closed), ledger)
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
    not_renting = open_stations.filter("out_of_service")["station_id"]
    if len(not_renting):
        ledger.warn(
            "Stations that are not renting while the rest are, as when out of service or outside opening hours, "
            f"get no stop: {some(not_renting, 8)}."
        )
    unknown = open_stations["bikes"].null_count()
    if unknown:
        tell = ledger.warn if unknown > _MANY_UNKNOWN * len(rows) else ledger.note
        tell(f"The status has no count of bikes for {counted(unknown, 'stations')}.")
