"""The stations now: their bikes, what they can hold, and how fresh that is."""

from __future__ import annotations

import dataclasses
import datetime
import math
import zoneinfo
from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.io.flags import flags
from bikejax.io.ids import Matcher
from bikejax.io.numbers import numbers
from bikejax.io.tables import Table, tidy
from bikejax.io.times import Clock, read_with_times

_COUNTS = "bikes", "docks", "bikes_disabled", "docks_disabled"
_FLAGS = "is_installed", "is_renting", "is_returning", "status"
# GBFS asks for data under 5 minutes old. The rest allows for a download some time before the run.
_OLD = datetime.timedelta(minutes=30)
# Many stations report only when something changes, so a quiet night is no fault.
_SILENT_SECONDS = 24 * 3600
# A count can be one off for a moment.
_OVERFLOW = 2


def _times(table: Table, role: str, clock: Clock) -> pl.DataFrame | None:
    """Each station's latest `time`. It is only for warnings, so one that cannot be read is no error."""
    if (column := table.find(role)) is None:
        return None
    station = {"station_id": tidy(table.text(table.require("station_id")))}
    try:
        return read_with_times(table, {"time": [column]}, station, clock).group_by("station_id").max().drop_nulls()
    except InputError:
        return None


def status_time(table: Table, clock: Clock, ledger: Ledger) -> datetime.datetime | None:
    """When the status was taken. Warns if that is long ago, and of stations that had long stopped reporting."""
    quiet = dataclasses.replace(table, space=table.space.unrecorded())
    zone = clock.timezone or "UTC"
    taken, reported = (_times(quiet, role, Clock(zone, clock.date_order)) for role in ("time", "last_reported"))
    if taken is None or taken.is_empty():
        ledger.assumptions["Status"] = f"{table.name}, which does not say when it was taken"
        return None
    seconds = int(taken["time"].to_numpy().max())
    time = datetime.datetime.fromtimestamp(seconds, datetime.UTC).replace(tzinfo=zoneinfo.ZoneInfo(zone))
    # A time with no zone, in a city whose zone is unknown, may be half a day behind UTC.
    unplaced = not clock.timezone and not quiet.space.ledger.notes
    shown = f"{time:%Y-%m-%d %H:%M}" + ("" if unplaced else f" {time:%Z}")
    ledger.assumptions["Status"] = f"taken at {shown}"
    if datetime.datetime.now(datetime.UTC) - time > _OLD + datetime.timedelta(hours=12 * unplaced):
        ledger.warn(f"The status is old: it was taken at {shown}. Bikes have moved since, so fetch it again.")
    if reported is not None:
        # A placeholder such as 0 is not read as a time.
        fresh = reported.filter(pl.col("time") >= seconds - _SILENT_SECONDS)["station_id"].implode()
        said = quiet.read(["station_id"], ["last_reported", "is_installed"]).drop_nulls(["station_id", "last_reported"])
        said = said.filter(flags(quiet, "is_installed", said["is_installed"]), ~pl.col("station_id").is_in(fresh))
        if len(silent := said["station_id"].unique(maintain_order=True)):
            ledger.warn(
                f"{counted(len(silent), 'stations')} had not reported for over a day when the status was taken, "
                f"so the bikes there may be wrong: {some(silent, 8)}."
            )
    return time.replace(tzinfo=None) if unplaced else time


def _read(table: Table, clock: Clock) -> pl.DataFrame:
    status = table.read(["station_id", "bikes"], [*_COUNTS, *_FLAGS, "legacy_id", "time"]).drop_nulls("station_id")
    if status["station_id"].is_duplicated().any() and status["time"].count():
        # A table of several polls may have the latest first.
        stamps = dataclasses.replace(
            table, frame=pl.LazyFrame({"0": status["time"]}), headers=["time"], space=table.space.unrecorded()
        )
        times = read_with_times(stamps, {"time": ["0"]}, {}, Clock(clock.timezone or "UTC", clock.date_order))
        status = status.sort(pl.lit(times["time"]), maintain_order=True)
    counts = (numbers(table, status[name]).replace(math.inf, None).clip(0).fill_nan(None) for name in _COUNTS)
    return status.with_columns(*counts, *(flags(table, name, status[name]) for name in _FLAGS)).drop("time")


def with_status(rows: pl.DataFrame, tables: Sequence[Table], clock: Clock, *, judged: bool) -> pl.DataFrame:
    """The stations with the status's columns, null where it has no row for them. It fills in missing capacities."""
    ledger = tables[0].space.ledger
    if not judged:
        tables = [dataclasses.replace(table, space=table.space.unrecorded()) for table in tables]
    status = pl.concat(_read(table, clock) for table in tables).unique("station_id", keep="last", maintain_order=True)
    ids, matcher = status["station_id"].to_list(), Matcher(rows)
    match = matcher.match(ids)
    if judged:
        matcher.judge(tables[0].name, ids, match.share, ledger)
        strangers = status["station_id"].filter(match.rows < 0)
        ledger.leave_out("rows", "a status for a station that is not in the list", len(strangers), strangers)
    status = status.with_columns(row=match.rows, in_service=pl.col("is_installed") & pl.col("status"), reports=True)
    status = status.drop("station_id", "is_installed", "status").unique("row", keep="last")
    rows = rows.with_columns(row=pl.int_range(len(rows), dtype=pl.Int32)).join(
        status, "row", "left", maintain_order="left"
    )
    if filled := len(rows.filter(pl.col("capacity").is_null() & pl.col("docks").is_not_null())):
        ledger.note(f"For {counted(filled, 'stations')} with no capacity, it is the sum of the status counts.")
    counts = pl.col("bikes") + pl.col("docks") + pl.sum_horizontal("bikes_disabled", "docks_disabled")
    return rows.with_columns(
        pl.col("capacity").fill_null(counts), legacy_id=pl.coalesce("legacy_id", "legacy_id_right")
    )


def as_of_now(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """From `with_status`: `bikes_now`, `closed`, `unlimited`, and the capacity that can be used."""
    capacity, bikes, docks = pl.col("capacity"), pl.col("bikes"), pl.col("docks")
    broken = pl.sum_horizontal("bikes_disabled", "docks_disabled")
    closed = (pl.col("reports") & ~pl.col("in_service").fill_null(False)).fill_null(False)
    returning = pl.col("is_returning").fill_null(False)
    unlimited = pl.col("unlimited") | (returning & (capacity > 0) & (bikes >= capacity + _OVERFLOW)).fill_null(False)
    # A station that takes no returns at this hour may report no free docks, however many it has.
    counts_docks = (returning | (docks > 0)) & ~unlimited
    omitted = pl.col("bikes_disabled").is_null() | pl.col("docks_disabled").is_null()
    short = (omitted & counts_docks & (bikes + docks < capacity - broken)).fill_null(False)
    shut = pl.col("reports") & ~(pl.col("is_renting").fill_null(False) | returning)

    def ids(test: pl.Expr) -> pl.Series:
        return rows.filter(test, ~closed, "listed_open")["station_id"]

    if reduced := len(ids(broken > 0)):
        ledger.note(f"At {counted(reduced, 'stations')}, disabled docks and bikes were taken off the capacity.")
    if len(fewer := ids(short)):
        ledger.note(
            f"At {counted(len(fewer), 'stations')}, bikes and free docks add up to less than the capacity, and the "
            f"status does not say what is disabled. Only what fits is planned: {some(fewer, 8)}."
        )
    if len(asleep := ids(shut)):
        ledger.warn(
            f"{counted(len(asleep), 'installed stations')} neither rented nor took returns when the status was taken, "
            f"as outside opening hours. Planned all the same: {some(asleep, 8)}."
        )
    if unknown := len(ids(bikes.is_null())):
        tell = ledger.warn if unknown > len(rows) / 10 else ledger.note
        tell(f"The status has no count of bikes for {counted(unknown, 'stations')}.")
    usable = pl.when(short).then(bikes + docks).otherwise(capacity - pl.min_horizontal(broken, capacity.clip(0)))
    return rows.with_columns(
        capacity=usable, unlimited=unlimited, closed=closed, bikes_now=bikes.cast(pl.Int64, strict=False)
    )
