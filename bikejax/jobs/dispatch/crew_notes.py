"""What the board adds where the trucks are followed. Without a `crew`, it adds nothing."""

from __future__ import annotations

from typing import Any

from bikejax.city.crew.claims import is_overdue
from bikejax.city.crew.report import CrewReport


def crew_notes(crew: CrewReport | None, number: int) -> dict[str, Any]:
    """For the card of that truck."""
    if crew is None:
        return {}
    record = crew.records[number]
    order = crew.open_orders.get(record.truck)
    notes = []
    if record.break_until is not None and record.break_until > crew.now:
        notes.append(f"On a break until {record.break_until.shown:%H:%M}.")
    elif order is not None:
        notes.append(f"The driver got the first stop at {order.issued.shown:%H:%M}.")
    elif crew.orders.by_truck[number]:
        notes.append("The driver has not asked for a stop yet.")
    if record.heard is not None:
        day = "" if record.heard.shown.date() == crew.now.shown.date() else f" on {record.heard.shown:%A}"
        notes.append(f"Last heard at {record.heard.shown:%H:%M}{day}.")
    pinned = None if record.pinned is None else crew.view.site(record.pinned)[0]
    return {"notes": " ".join(notes), "pinned": pinned}


def forbidden_stations(crew: CrewReport | None) -> list[dict[str, str]]:
    if crew is None:
        return []
    return [{"id": station, "name": crew.view.site(station)[0]} for station in crew.forbidden]


def silent_trucks(crew: CrewReport) -> list[str]:
    """A warning for each."""
    return [
        f"Truck {truck} should have finished at {crew.view.site(order.station_id)[0]} by {order.due.shown:%H:%M}, and "
        "has not answered. Other trucks may now go there."
        for truck, order in crew.open_orders.items()
        if is_overdue(order, crew.now)
    ]
