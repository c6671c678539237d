"""The whole crew at one moment, for the dispatcher: each truck's order, and the stops that will probably follow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bikejax.city.crew.claims import Claims, is_overdue
from bikejax.city.crew.view import CrewView
from bikejax.city.trucks.orders import Orders
from bikejax.io.stored.dispatch_records import OrderRecord, TruckRecord
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.city_state import StopChoice
from bikejax.trucks.dispatch.orders import Order, next_orders
from bikejax.trucks.dispatch.waiting import why_idle


class CrewReport(NamedTuple):
    """Its lists are in the order of the view's trucks. A truck's first stop is its open order, if it has one."""

    view: CrewView
    now: Instant
    orders: Orders
    records: list[TruckRecord]
    open_orders: dict[str, OrderRecord]
    forbidden: list[str]


def crew_report(claims: Claims, stops: int, earlier: Mapping[str, Sequence[StopChoice]]) -> CrewReport:
    """With up to so many `stops` for each truck. One whose order is overdue gets no more. It gives no orders."""
    view = claims.view
    now = claims.now
    records = [claims.records[name] for name in view.trucks]
    planned: dict[str, list[Order]] = {name: [] for name in view.trucks}
    when_free = {}
    for record in records:
        truck = claims.truck_state(record)
        order = claims.open_orders.get(record.truck)
        if order is not None:
            first = view.as_order(order, record.load)
            planned[record.truck] = [first]
            truck = view.after_stop(truck, first.choice, first.arrive)
            truck = truck._replace(ready=max(truck.ready, view.minute(now)))
        if order is None or (stops > 1 and not is_overdue(order, now)):
            when_free[record.truck] = truck

    taken = list(claims.heading_for.values())
    still_open = [[stop for stop in earlier.get(name, ()) if stop.station not in taken] for name in when_free]
    later = next_orders(view.chooser, claims.state.without(taken), list(when_free.values()), stops, still_open)
    for name, own in zip(when_free, later, strict=True):
        planned[name] = (planned[name] + own)[:stops]
    idle = {
        number: why_idle(view.chooser, claims.state, when_free[record.truck], view.minutes_to_end(record, now))
        for number, record in enumerate(records)
        if not planned[record.truck]
    }
    orders = Orders(list(planned.values()), idle, view.seen, [view.whereabouts(record, now) for record in records])
    return CrewReport(view, now, orders, records, claims.open_orders, claims.forbidden)
