"""When a status was taken, and whether it can still be believed."""

from __future__ import annotations

import contextlib
from typing import get_args

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, distinct, some
from bikejax.io.files.tables import Table, tidy
from bikejax.io.inputs.cells.dates import AmbiguousDates, DateOrder
from bikejax.io.inputs.cells.flags import flags
from bikejax.io.inputs.cells.times import FileClock, read_with_times
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.instants import Instant

# GBFS asks for data under 5 minutes old. The rest allows for a download some time before the run.
OLD_MINUTES = 30
# A time with no zone, in a city whose zone is unknown, may be this far from UTC.
_FURTHEST_ZONE_MINUTES = 14 * 60
_DAY_OR_MONTH_FIRST = r"^\D*\d{1,2}\D"
# Many stations report only when something changes, so a quiet night is no fault.
_SILENT_SECONDS = DAY_SECONDS


def status_time(table: Table, clock: FileClock, ledger: Ledger, *, is_live: bool) -> Instant | None:
    """When the status was taken. Warns if a live one is old, and of stations that had long stopped reporting."""
    table = table.unrecorded()
    try:
        clock = _with_date_order(table, clock)
    except AmbiguousDates as ambiguous:
        ledger.assumptions["Status"] = f"{table.name}, whose date can be read in more than one way"
        if is_live:
            ledger.warn(f"The status is old, however its date is read. Bikes have moved since. {ambiguous}")
        return None
    taken = _latest_times(table, "time", clock.or_utc())
    reported = _latest_times(table, "last_reported", clock.or_utc())
    if taken is None or taken.is_empty():
        ledger.assumptions["Status"] = f"{table.name}, which does not say when it was taken"
        if is_live and table.has("time") and (first := table.values(table.require("time")).first()):
            ledger.warn(f"In {table.name}, the time {first!r} cannot be read as a date and a time, so it may be old.")
        return None
    seconds = int(taken["time"].to_numpy().max())
    # Reading times that have a zone leaves a note.
    zone = clock.timezone or ("UTC" if table.space.ledger.notes else None)
    time = _instant_of(seconds, zone, table, clock)
    shown = f"{time.as_datetime():%Y-%m-%d %H:%M %Z}".strip()
    ledger.assumptions["Status"] = f"taken at {shown}"

    minutes_old = Instant.now("UTC").minutes_since(time)
    allowed = OLD_MINUTES + (_FURTHEST_ZONE_MINUTES if zone is None else 0)
    if is_live and minutes_old > allowed:
        ledger.warn(f"The status is old: it was taken at {shown}. Bikes have moved since, so fetch it again.")
    if is_live and minutes_old < -allowed:
        action = "It was used as it is, so check its clock."
        if _has_a_fast_clock(time):
            action = "Its clock or its zone must be wrong, so it was taken to be of now."
            time = Instant.now(zone)
        ledger.found(f"The status is from the future: it says that it was taken at {shown}.", action)
    silent = [] if reported is None else _silent_since(table, reported, seconds - _SILENT_SECONDS)
    if silent:
        ledger.warn(
            f"{counted(len(silent), 'stations')} had not reported for over a day when the status was taken, "
            f"so the bikes there may be wrong: {some(silent, 8)}."
        )
    return time


def local_time(table: Table, clock: FileClock) -> Instant | None:
    """When the status was taken, on the city's clock. It stops if that needs a zone and has none."""
    clock = _with_date_order(table, clock)
    reading = _latest_reading(table, clock)
    return None if reading is None else _instant_of(reading, clock.timezone, table, clock)


def believed_time(table: Table, clock: FileClock) -> Instant | None:
    """`local_time`, or now if that is in the future by no more than a wrong zone would make it."""
    time = local_time(table, clock)
    if time is not None and _has_a_fast_clock(time):
        return Instant.now(time.zone)
    return time


def _has_a_fast_clock(time: Instant) -> bool:
    minutes_ahead = time.minutes_since(Instant.now(time.zone))
    return time.zone is not None and OLD_MINUTES < minutes_ahead <= _FURTHEST_ZONE_MINUTES


def _with_date_order(table: Table, clock: FileClock) -> FileClock:
    """One date alone may not show whether its day comes first. It is today's if it can be, and else this stops."""
    column = table.find("time")
    if column is None or clock.date_order or not table.values(column).str.contains(_DAY_OR_MONTH_FIRST).any():
        return clock
    try:
        _latest_reading(table, clock.or_utc())
    except AmbiguousDates:
        for order in get_args(DateOrder):
            with contextlib.suppress(InputError):
                reading = _latest_reading(table, FileClock(clock.or_utc().timezone, order))
                if reading is not None and abs(reading - Instant.now("UTC").reading) < DAY_SECONDS:
                    return FileClock(clock.timezone, order)
        raise
    except InputError:
        pass
    return clock


def _latest_reading(table: Table, clock: FileClock) -> int | None:
    column = table.find("time")
    if column is None:
        return None
    readings = read_with_times(table.unrecorded(), {"time": [column]}, {}, clock)["time"].drop_nulls()
    return None if readings.is_empty() else int(readings.to_numpy().max())


def _instant_of(reading: int, zone: str | None, table: Table, clock: FileClock) -> Instant:
    """In the hour that comes twice, the table's own offsets from UTC tell which is meant, if it has any."""
    first, *again = Instant.each_on_the_clock(Instant.at_reading(reading).shown, zone)
    if again:
        in_utc = _latest_reading(table, FileClock("UTC", clock.date_order))
        if in_utc is not None and Instant.at_reading(in_utc) == again[0]:
            return again[0]
    return first


def _latest_times(table: Table, role: str, clock: FileClock) -> pl.DataFrame | None:
    """Each station's latest `time`. It is only for warnings, so one that cannot be read is no error."""
    column = table.find(role)
    if column is None:
        return None
    try:
        rows = read_with_times(table, {"time": [column]}, {"station_id": tidy(table.text_of("station_id"))}, clock)
    except InputError:
        return None
    return rows.group_by("station_id").max().drop_nulls()


def _silent_since(table: Table, reported: pl.DataFrame, seconds: int) -> list[str]:
    """The installed stations whose last report is older than that, or is a placeholder such as 0."""
    fresh = reported.filter(pl.col("time") >= seconds)["station_id"]
    rows = table.read(["station_id"], ["last_reported", "is_installed"]).drop_nulls(["station_id", "last_reported"])
    installed = flags(table, "is_installed", rows["is_installed"])
    return distinct(rows.filter(installed, ~pl.col("station_id").is_in(fresh.implode()))["station_id"])
