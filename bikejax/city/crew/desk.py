"""The desk gives each driver one order at a time, and takes in the answers. Any thread may call it.

An order is given when its driver asks for one, and never changes: it is answered, or else withdrawn. So a driver at a
station is not told something new because the status shows the work that is under way.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bikejax.city.crew.answers import take_in
from bikejax.city.crew.claims import Claims
from bikejax.city.crew.report import CrewReport, crew_report
from bikejax.city.crew.view import ONE_SECOND, CrewView
from bikejax.city.crew.wishes import grant
from bikejax.city.trucks.fleet import Fleet
from bikejax.io.inputs.messages import BoardWish, DriverEvent
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.io.stored.dispatch_records import BOARD, OrderRecord, TruckRecord
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.city_state import StopChoice
from bikejax.trucks.dispatch.waiting import Idle, why_idle
from bikejax.trucks.fleet import FleetRow

# An order with no answer this long after it was due is withdrawn.
_LAPSED_MINUTES = 120


class Instruction(NamedTuple):
    """What one driver is to do now. A truck that the fleet table does not have gets none of the last three.

    Attributes:
        resumes: For a truck that is on a break or off duty, when it works again.
        idle: Otherwise, why it has no order.
    """

    view: CrewView
    now: Instant
    record: TruckRecord
    order: OrderRecord | None = None
    resumes: Instant | None = None
    idle: Idle | None = None


class Desk:
    """It must `look_at` the city before all else.

    Attributes:
        keys: By the truck's name, with the board's under `BOARD`.
    """

    def __init__(self, log: DispatchLog, stops: int) -> None:
        """A report lists so many `stops` for each truck."""
        self.keys: dict[str, str] = {}
        self._log = log
        self._stops = stops
        self._lock = threading.Lock()
        self._view: CrewView | None = None
        self._is_live = False
        # The stops of the last report, and the trucks whose first one was only a proposal.
        self._planned: Mapping[str, Sequence[StopChoice]] = {}
        self._proposed: set[str] = set()

    @contextlib.contextmanager
    def _at_work(self) -> Iterator[tuple[CrewView, Instant]]:
        with self._lock, self._log.transaction():
            assert self._view is not None
            yield self._view, self._now(self._view)

    def _now(self, view: CrewView) -> Instant:
        """With a status of the present, this is the real time. Otherwise time passes only from status to status."""
        return max(view.taken, Instant.now(view.taken.zone)) if self._is_live else view.taken

    def with_loads(self, fleet: Fleet) -> Fleet:
        """As the drivers have reported them."""
        with self._lock, self._log.transaction():
            records = self._log.trucks()
        known = (_as_listed(records.get(row.name), row, row.capacity) for row in fleet.rows)
        rows = [row._replace(load=now.load, ebikes=now.ebikes) for row, now in zip(fleet.rows, known, strict=True)]
        return fleet._replace(rows=rows)

    def look_at(
        self, view: CrewView, listed: Fleet, earlier: Mapping[str, Sequence[StopChoice]], *, is_live: bool
    ) -> CrewReport:
        """At a new status. `listed` is the fleet as its table has it, and `earlier` has the last poll's stops."""
        log = self._log
        with self._lock:
            self._is_live |= is_live
            log.zone = view.taken.zone
            now = self._now(view)
            with log.transaction():
                self._enrol(view, listed, now)
                self._withdraw_outdated(view, now)
                keys = log.keys()
                claims = Claims(log, view, now)
            self.keys = keys
            self._view = view
            self._planned = earlier
        return self._report(claims, earlier)

    def report(self) -> CrewReport:
        with self._at_work() as (view, now):
            claims = Claims(self._log, view, now)
            earlier = self._planned
        return self._report(claims, earlier)

    def instruction(self, truck: str) -> Instruction:
        with self._at_work() as (view, now):
            return self._instruction(view, truck, now)

    def hear(self, truck: str, event: DriverEvent) -> Instruction:
        """The event is on the disk when this returns. One whose id has come before changes nothing."""
        with self._at_work() as (view, now):
            body = {name: value for name, value in event._asdict().items() if value is not None}
            if self._log.add_event(truck, event.id, now, event.kind, body):
                take_in(self._log, view, truck, event, now)
                self._proposed.discard(truck)
            return self._instruction(view, truck, now)

    def obey(self, wish: BoardWish) -> None:
        with self._at_work() as (view, now):
            if not self._log.add_event(BOARD, wish.id, now, wish.kind, wish._asdict()):
                return
            grant(self._log, view, wish, now)
            if wish.truck in view.trucks:
                self._instruction(view, wish.truck, now)

    def _enrol(self, view: CrewView, listed: Fleet, now: Instant) -> None:
        log = self._log
        keys = log.keys()
        for name in (BOARD, *view.trucks):
            if name not in keys:
                log.give_key(name)
        records = log.trucks()
        for row in listed.rows:
            if row.name not in view.trucks:
                continue
            truck = view.served.trucks[view.trucks[row.name]]
            record = _as_listed(records.get(row.name), row, truck.capacity)
            if record != records.get(row.name):
                log.save_truck(record)
                if order := log.open_order(row.name):
                    log.withdraw(order, now)

    def _withdraw_outdated(self, view: CrewView, now: Instant) -> None:
        records = self._log.trucks()
        for truck, order in self._log.open_orders().items():
            has_lapsed = now.minutes_since(order.due) > _LAPSED_MINUTES
            is_of_last_shift = truck in view.trucks and view.is_of_earlier_shift(records[truck], order.issued, now)
            is_out_of_bounds = not view.may_visit(order.station_id, order.arrive)
            is_pinned = records[truck].pinned == order.station_id
            if has_lapsed or is_of_last_shift or is_out_of_bounds or (not is_pinned and view.has_lost_its_point(order)):
                self._log.withdraw(order, now)

    def _instruction(self, view: CrewView, name: str, now: Instant) -> Instruction:
        record = self._log.truck(name)
        told = Instruction(view, now, record, self._log.open_order(name))
        if told.order is not None or name not in view.trucks:
            return told
        working = view.truck_state(record, now).when_working()
        if working is not None and working.ready > view.minute(now) + ONE_SECOND:
            return told._replace(resumes=view.instant(working.ready))

        claims = Claims(self._log, view, now)
        truck = claims.truck_state(record)
        choice = None if working is None else self._choice(view, claims, record, now)
        if choice is None:
            return told._replace(idle=why_idle(view.chooser, claims.state, truck, view.minutes_to_end(record, now)))
        order = view.as_record(name, view.truck_state(record, now), choice, now)
        for others in claims.open_orders.values():
            if others.station_id == order.station_id:
                self._log.withdraw(others, now)
        self._proposed.discard(name)
        return told._replace(order=self._log.save_order(order))

    def _choice(self, view: CrewView, claims: Claims, record: TruckRecord, now: Instant) -> StopChoice | None:
        if record.pinned is not None and view.may_visit(record.pinned, now):
            station = view.stations[record.pinned]
            truck = view.truck_state(record, now)
            if np.isfinite(truck.drive[station]):
                return view.chooser.at_station(claims.state, truck, station)
        # A driver who asks for the first time gets what the board has shown, unless something is far better.
        shown = self._planned.get(record.truck, ())[:1] if record.truck in self._proposed else ()
        state = claims.state.without(list(claims.heading_for.values()))
        return view.chooser.steadily(state, claims.truck_state(record), shown)

    def _report(self, claims: Claims, earlier: Mapping[str, Sequence[StopChoice]]) -> CrewReport:
        """For a large fleet this takes a second, so it is done without the lock, and no driver waits for it."""
        report = crew_report(claims, self._stops, earlier)
        stops = zip(claims.view.trucks, report.orders.by_truck, strict=True)
        with self._lock:
            if self._view is claims.view:
                self._planned = {name: [order.choice for order in own] for name, own in stops}
                self._proposed = set(claims.view.trucks) - set(claims.open_orders)
        return report


def _as_listed(record: TruckRecord | None, row: FleetRow, capacity: int) -> TruckRecord:
    """A cell of the fleet table that has changed overrules what the driver has said."""
    if record is None:
        return TruckRecord(row.name, capacity, row.load, row.ebikes, row.start, row.load, row.ebikes)
    if row.start != record.listed_start:
        record = record._replace(listed_start=row.start, station_id=None, metres=0.0, lat=None, lon=None, placed=None)
    if (row.load, row.ebikes) != (record.listed_load, record.listed_ebikes):
        record = record._replace(listed_load=row.load, listed_ebikes=row.ebikes, load=row.load, ebikes=row.ebikes)
    load = min(record.load, capacity)
    return record._replace(capacity=capacity, load=load, ebikes=min(record.ebikes, load))
