"""What a driver's event does to the records. One that cannot be true is refused, with what to do instead."""

from __future__ import annotations

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import counted
from bikejax.city.crew.view import CrewView
from bikejax.io.inputs.messages import DriverEvent, EventKind
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.io.stored.dispatch_records import OrderRecord, OrderState, TruckRecord
from bikejax.time.instants import Instant

# A truck that is this many minutes further from its stop than the whole drive was is not on its way there.
_ASTRAY_MINUTES = 10


class UnknownOrder(InputError):
    """Another truck's order is as unknown as one that was never given."""


class Contradiction(InputError):
    """An order has been answered otherwise already."""


def take_in(log: DispatchLog, view: CrewView, truck: str, event: DriverEvent, now: Instant) -> None:
    """An open order that the event leaves without a basis is withdrawn."""
    time = now.after(-(event.age or 0) / 60)
    before = log.truck(truck)
    record = before._replace(heard=now)
    is_outdated = False
    if event.kind in (EventKind.DONE, EventKind.SKIPPED):
        record = _answered(log, view, record, event, time, now)
        # An order that is still open was given without knowing of this stop.
        is_outdated = record.placed != before.placed or record.load != before.load
    elif event.kind == EventKind.LOAD:
        record = _with_load(record, event.load, event.ebikes)
        is_outdated = (record.load, record.ebikes) != (before.load, before.ebikes)
    elif event.kind == EventKind.BREAK:
        record = record._replace(break_until=time.after(event.minutes) if event.minutes else None)
        is_outdated = record.break_until is not None and record.break_until > now

    has_position = event.kind == EventKind.POSITION
    if has_position:
        assert event.lat is not None
        assert event.lon is not None
        station_id, metres = view.nearest(event.lat, event.lon)
        record = record._replace(station_id=station_id, metres=metres, lat=event.lat, lon=event.lon, placed=time)

    log.save_truck(record)
    order = log.open_order(truck)
    if order is not None and (is_outdated or (has_position and _is_astray(view, record, order, now))):
        log.withdraw(order, now)


def _answered(
    log: DispatchLog, view: CrewView, record: TruckRecord, event: DriverEvent, time: Instant, now: Instant
) -> TruckRecord:
    """The records may be from later than `now`, since a run with --at begins at that time again."""
    order = None if event.order_number is None else log.order(event.order_number)
    if order is None or order.truck != record.truck:
        raise UnknownOrder("This truck was given no such order.")
    if order.state in (OrderState.DONE, OrderState.SKIPPED):
        is_repeat = order.state == event.kind and (event.kind == EventKind.SKIPPED or event.move in (None, order.moved))
        if is_repeat:
            return record
        raise Contradiction("That order has had another answer already. If the load is wrong, correct the load.")

    time = min(max(time, order.issued), now)
    if record.pinned == order.station_id:
        record = record._replace(pinned=None)
    if event.kind == EventKind.SKIPPED:
        log.save_order(order._replace(state=OrderState.SKIPPED, closed=time))
        return record

    moved, moved_electric = _moves(record, order, event)
    stock_after = view.stock_after(order, moved)
    done = order._replace(state=OrderState.DONE, closed=time, stock_after=stock_after)
    log.save_order(done._replace(moved=moved, moved_electric=moved_electric))
    load = record.load - moved if event.load is None else event.load
    ebikes = int(np.clip(record.ebikes - moved_electric, 0, load)) if event.ebikes is None else event.ebikes
    record = _with_load(record, load, ebikes)
    has_moved_on = record.placed is not None and time < record.placed <= now
    if has_moved_on:
        return record
    _, lat, lon = view.site(order.station_id)
    return record._replace(station_id=order.station_id, metres=0.0, lat=lat, lon=lon, placed=time, break_until=None)


def _moves(record: TruckRecord, order: OrderRecord, event: DriverEvent) -> tuple[int, int]:
    """Of all bikes and of e-bikes. With the load afterwards, the driver vouches for a move that seems impossible."""
    moved = event.move
    if moved is None:
        moved = order.move if event.load is None else record.load - event.load
    if event.load is None and not 0 <= record.load - moved <= record.capacity:
        work = f"leave {moved}" if moved > 0 else f"take {-moved}"
        raise InputError(
            f"The truck has {record.load} of {counted(record.capacity, 'bikes')}, so it cannot {work}. "
            "Correct the count, or first the load."
        )
    if event.move_electric is not None:
        return moved, event.move_electric
    classic = record.load - record.ebikes
    return moved, min(max(order.move_electric, moved - classic), record.ebikes)


def _with_load(record: TruckRecord, load: int | None, ebikes: int | None) -> TruckRecord:
    assert load is not None
    if load > record.capacity:
        raise InputError(f"The truck holds only {counted(record.capacity, 'bikes')}, so its load cannot be {load}.")
    if ebikes is not None and ebikes > load:
        raise InputError(f"A load of {load} cannot have {ebikes} e-bikes. The load counts both types.")
    return record._replace(load=load, ebikes=min(record.ebikes, load) if ebikes is None else ebikes)


def _is_astray(view: CrewView, record: TruckRecord, order: OrderRecord, now: Instant) -> bool:
    if record.truck not in view.trucks or order.station_id not in view.stations:
        return False
    still_to_drive = view.truck_state(record, now).drive[view.stations[order.station_id]]
    return bool(still_to_drive > order.arrive.minutes_since(order.issued) + _ASTRAY_MINUTES)
