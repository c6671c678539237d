"""What the dispatcher's pins and bans do to the records."""

from __future__ import annotations

from bikejax._errors import InputError
from bikejax.city.crew.view import CrewView
from bikejax.io.inputs.messages import BoardWish, WishKind
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.time.instants import Instant


def grant(log: DispatchLog, view: CrewView, wish: BoardWish, now: Instant) -> None:
    if wish.kind in (WishKind.PIN, WishKind.UNPIN):
        if wish.truck is None or wish.truck not in view.trucks:
            raise InputError(f"The fleet has no truck {wish.truck!r}.")
        _pin(log, view, wish.truck, wish.station_id if wish.kind == WishKind.PIN else None, now)
        return
    assert wish.station_id is not None
    if wish.kind == WishKind.ALLOW:
        log.allow(wish.station_id)
        return
    log.forbid(view.station_for_a_wish(wish.station_id))
    _release(log, wish.station_id, now)


def _pin(log: DispatchLog, view: CrewView, truck: str, station_id: str | None, now: Instant) -> None:
    """With None, any pin is taken off."""
    record = log.truck(truck)
    if station_id is not None:
        name, _, _ = view.site(view.station_for_a_wish(station_id))
        if station_id in log.forbidden():
            raise InputError(f"{name} is forbidden. Allow it first.")
        if not view.may_visit(station_id, now):
            raise InputError(f"No truck may stop at {name} now: it is closed, marked no_stop, or its stock is unknown.")
        _release(log, station_id, now, but_for=truck)
    log.save_truck(record._replace(pinned=station_id))
    order = log.open_order(truck)
    if order is None:
        return
    is_unwanted = order.station_id == record.pinned if station_id is None else order.station_id != station_id
    if is_unwanted:
        log.withdraw(order, now)


def _release(log: DispatchLog, station_id: str, now: Instant, but_for: str | None = None) -> None:
    """No other truck goes there any more."""
    for order in log.open_orders().values():
        if order.station_id == station_id and order.truck != but_for:
            log.withdraw(order, now)
    for record in log.trucks().values():
        if record.pinned == station_id and record.truck != but_for:
            log.save_truck(record._replace(pinned=None))
