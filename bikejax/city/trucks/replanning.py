"""The rest of a shift that is under way, from where the trucks are and what they hold."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

from bikejax._ledger import Ledger, some
from bikejax._paths import path_of
from bikejax.city.today import minutes_since_status
from bikejax.city.trucks.departure import Departure
from bikejax.city.trucks.fleet import Fleet
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.options.declaring import Place
from bikejax.time.instants import Instant
from bikejax.trucks.fleet import FleetRow

# A run this soon before one crew takes over from another is for the new crew.
_HANDOVER_MINUTES = 120
# Beside the rest of a shift, one that begins later than this is left to a later run.
_FURTHEST_SHIFT_MINUTES = 12 * 60


class Replanned(NamedTuple):
    """The fleet with what is left of its shifts, and the names of the trucks that are in one."""

    fleet: Fleet
    under_way: list[str]


def rest_of_shifts(
    fleet: Fleet, status: Instant, planned: datetime.date | None, *, is_asked_for: bool
) -> Replanned | None:
    """None if the routes are for whole shifts. `planned` is any day that the user has named."""
    now = status.after(minutes_since_status(status))
    now = now.after(-now.shown.second % 60 / 60)
    worked = {row.name: minutes for row in fleet.rows if 0 < (minutes := _minutes_worked(row, now)) < row.shift}
    if not worked:
        return None
    left = max(row.shift - worked[row.name] for row in fleet.rows if row.name in worked)
    until_shift = {row.name: _minutes_until_shift(row, now) for row in fleet.rows if row.name not in worked}
    is_handover = any(left <= minutes <= _HANDOVER_MINUTES for minutes in until_shift.values())
    began = (Departure(now.after(-worked[row.name]), 0, row.shift) for row in fleet.rows if row.name in worked)
    is_for_later_day = planned is not None and all(planned > each.within_planned_day.shown.date() for each in began)
    if (is_handover or is_for_later_day) and not is_asked_for:
        return None

    rows = []
    for row in fleet.rows:
        if row.name in worked:
            rows.append(row.rest_after(worked[row.name], round(now.minute_of_day)))
        elif until_shift[row.name] <= _FURTHEST_SHIFT_MINUTES:
            rows.append(row)
    return Replanned(fleet._replace(rows=rows), list(worked))


def _minutes_worked(row: FleetRow, now: Instant) -> float:
    """Since its latest shift began. That is 0 if one begins just now."""
    if row.leave_at is None or not _minutes_until_shift(row, now):
        return 0
    return now.minutes_since(now.last_showing(row.leave_at))


def _minutes_until_shift(row: FleetRow, now: Instant) -> float:
    return 0 if row.leave_at is None else now.next_showing(row.leave_at).minutes_since(now)


def remark_on_replanning(whole: Fleet, replanned: Replanned, ledger: Ledger) -> None:
    ledger.warn(
        f"The shift of truck {some(replanned.under_way)} is under way, so the routes are for the rest of it. For the "
        "next whole shift, pass --for with its day."
    )
    kept = {row.name for row in replanned.fleet.rows}
    ledger.leave_out_each("trucks", "the shift is over", [row.name for row in whole.rows if row.name not in kept])


def as_last_heard(fleet: Fleet, orders: Place, now: Instant | None, ledger: Ledger) -> Fleet:
    """With the loads that the drivers have reported, and their places if those are from the shift under way."""
    with DispatchLog.read_from(path_of(orders), None if now is None else now.zone) as log:
        records = log.trucks()
    rows = []
    for row in fleet.rows:
        if record := records.get(row.name):
            load = min(record.load, row.capacity)
            row = row._replace(load=load, ebikes=min(record.ebikes, load))
            if record.placed is not None and record.station_id and _is_of_this_shift(row, record.placed, now):
                row = row._replace(start=f"{record.lat:.6f},{record.lon:.6f}" if record.metres else record.station_id)
        rows.append(row)
    unknown = [row.name for row in fleet.rows if row.name not in records]
    if unknown:
        ledger.warn(f"{orders} has nothing of truck {some(unknown)}, so it is where the fleet says.")
    ledger.assumptions["Places and loads"] = f"as the drivers last reported them, in {orders}"
    return fleet._replace(rows=rows)


def _is_of_this_shift(row: FleetRow, time: Instant, now: Instant | None) -> bool:
    """With no clock, any time is."""
    if now is None or row.leave_at is None:
        return True
    worked = _minutes_worked(row, now)
    return worked < row.shift and now.minutes_since(time) <= math.ceil(worked)
