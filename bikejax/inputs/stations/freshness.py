"""When a status was taken, and whether it can still be believed."""

from __future__ import annotations

import datetime
import zoneinfo

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, distinct, some
from bikejax.files.tables import Table, tidy
from bikejax.inputs.cells.flags import flags
from bikejax.inputs.cells.times import Clock, read_with_times

# GBFS asks for data under 5 minutes old. The rest allows for a download some time before the run.
OLD = datetime.timedelta(minutes=30)
# A time with no zone, in a city whose zone is unknown, may be this far behind UTC.
_FURTHEST_ZONE = datetime.timedelta(hours=12)
# Many stations report only when something changes, so a quiet night is no fault.
_SILENT_SECONDS = 24 * 3600


def status_time(table: Table, clock: Clock, ledger: Ledger, *, is_live: bool) -> datetime.datetime | None:
    """When the status was taken. Warns if a live one is old, and of stations that had long stopped reporting."""
    table = table.unrecorded()
    taken = _latest_times(table, "time", clock.or_utc())
    reported = _latest_times(table, "last_reported", clock.or_utc())
    if taken is None or taken.is_empty():
        ledger.assumptions["Status"] = f"{table.name}, which does not say when it was taken"
        return None
    seconds = int(taken["time"].to_numpy().max())
    on_the_wall = _on_the_wall(seconds)
    time = on_the_wall.replace(tzinfo=zoneinfo.ZoneInfo(clock.timezone or "UTC"))
    age = datetime.datetime.now(datetime.UTC) - time
    shown = f"{time:%Y-%m-%d %H:%M %Z}"
    # Reading times that have a zone leaves a note.
    zone_is_known = clock.timezone or table.space.ledger.notes
    if not zone_is_known:
        time = on_the_wall
        age -= _FURTHEST_ZONE
        shown = f"{time:%Y-%m-%d %H:%M}"

    ledger.assumptions["Status"] = f"taken at {shown}"
    if is_live and age > OLD:
        ledger.warn(f"The status is old: it was taken at {shown}. Bikes have moved since, so fetch it again.")
    silent = [] if reported is None else _silent_since(table, reported, seconds - _SILENT_SECONDS)
    if silent:
        ledger.warn(
            f"{counted(len(silent), 'stations')} had not reported for over a day when the status was taken, "
            f"so the bikes there may be wrong: {some(silent, 8)}."
        )
    return time


def local_time(table: Table, clock: Clock) -> datetime.datetime | None:
    """When the status was taken, on the city's clock and with no zone. It stops if that needs a zone and has none."""
    column = table.find("time")
    if column is None:
        return None
    seconds = read_with_times(table.unrecorded(), {"time": [column]}, {}, clock)["time"].drop_nulls()
    if seconds.is_empty():
        return None
    return _on_the_wall(int(seconds.to_numpy().max()))


def _on_the_wall(seconds: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).replace(tzinfo=None)


def _latest_times(table: Table, role: str, clock: Clock) -> pl.DataFrame | None:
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
