"""An instruction as the JSON that a driver's page shows."""

from __future__ import annotations

from typing import Any

from bikejax._ledger import printable
from bikejax.city.crew.desk import Instruction
from bikejax.io.inputs.stations.freshness import OLD_MINUTES
from bikejax.report.orders import ends_loaded, order_words
from bikejax.trucks.dispatch.waiting import Obstacle

_NO_STOP = dict.fromkeys(("order", "station_id", "leave", "leave_electric", "place", "lat", "lon", "time"))
_LOOKS_AGAIN = "This page looks again by itself."
_WHY_WAITING = {
    Obstacle.NO_STATION: "There is no station that this truck may visit. Call the dispatcher.",
    Obstacle.TOO_FAR: "Every station is too far from where this truck is thought to be. Call the dispatcher.",
    Obstacle.OTHER_TRUCKS: f"Other trucks are making the stops that are worth it. {_LOOKS_AGAIN}",
    Obstacle.STATIONS_HOURS: f"The stations that need a stop are closed to trucks. {_LOOKS_AGAIN}",
    Obstacle.NOTHING_TO_SAVE: f"No stop is worth the drive just now. {_LOOKS_AGAIN}",
}


def for_the_phone(told: Instruction) -> dict[str, Any]:
    """`load` is what the truck has now. The `headline` and the `detail` say in words what to do."""
    record = told.record
    fields = _NO_STOP | {
        "move": 0,
        "move_electric": 0,
        "load": record.load,
        "ebikes": record.ebikes,
        "capacity": record.capacity,
        "has_types": told.view.chooser.mix is not None,
        "on_break": record.break_until is not None and record.break_until > told.now,
        "warning": _warning(told),
    }
    return fields | (_waiting(told) if told.order is None else _stop(told))


def _stop(told: Instruction) -> dict[str, Any]:
    order = told.order
    assert order is not None
    name, lat, lon = told.view.site(order.station_id)
    words = order_words(order.leave, order.move, order.leave_electric, order.move_electric)
    return {
        "order": str(order.id),
        "station_id": order.station_id,
        "leave": order.leave,
        "move": order.move,
        "leave_electric": order.leave_electric,
        "move_electric": order.move_electric,
        "place": printable(name),
        "lat": lat,
        "lon": lon,
        "time": order.arrive.text_after(0),
        "headline": words.order,
        "detail": words.detail,
    }


def _waiting(told: Instruction) -> dict[str, Any]:
    if told.resumes is not None:
        return {"headline": f"No work until {told.resumes.text_after(0)}", "detail": _while_off(told)}
    if told.idle is None:
        return {"headline": "Wait", "detail": "The fleet table has no good row for this truck. Call the dispatcher."}
    obstacle, home_at = told.idle
    if obstacle in _WHY_WAITING:
        return {"headline": "Wait", "detail": _WHY_WAITING[obstacle]}
    loaded = ends_loaded(told.record.load)
    if home_at is None:
        return {"headline": "No more stops in this shift", "detail": loaded}
    view = told.view
    end = view.served.trucks[view.trucks[told.record.truck]].route_end
    lat, lon = view.served.terminals["lat", "lon"].row(end)
    return {
        "headline": f"Drive to {printable(view.served.name_of_terminal(end))}",
        "detail": f"The shift is ending. {loaded}".strip(),
        "lat": lat,
        "lon": lon,
    }


def _while_off(told: Instruction) -> str:
    assert told.resumes is not None
    if told.view.is_of_earlier_shift(told.record, told.now, told.resumes):
        return "The shift begins then."
    return "This is a break."


def _warning(told: Instruction) -> str | None:
    taken = told.view.taken
    if told.now.minutes_since(taken) <= OLD_MINUTES:
        return None
    return f"The stations were last seen at {taken.shown:%H:%M}, so the counts may be far off."
