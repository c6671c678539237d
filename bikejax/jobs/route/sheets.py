"""A sheet for each driver, as the data that the report, the driver's page and the GPX file are made from."""

from __future__ import annotations

import datetime
import json
import re
from typing import Any

import polars as pl

from bikejax._ledger import counted
from bikejax.files.vocabulary import squeeze
from bikejax.files.writing import sha256
from bikejax.inputs.matrix import DEPOT
from bikejax.jobs.route.streets import Streets
from bikejax.page.palette import truck_colour
from bikejax.page.wording import order_text

Sheet = dict[str, Any]

_LONGEST_FILE_NAME = 40
_ON_THE_CLOCK = (
    "Riders come and go, so count the bikes at each station, and leave as near to the number given as your load allows."
)
_SINCE_LEAVING = "Times are hours and minutes since the start of the shift."


def hours_and_minutes(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours}:{rest:02d}"


def sheets_of(streets: Streets, calls: pl.DataFrame, trucks: pl.DataFrame, made: datetime.date | None) -> list[Sheet]:
    """`trucks` has the totals of each truck that is used. With no date on which they were `made`, they get no files."""
    sheets: list[Sheet] = []
    for number, totals in enumerate(trucks.iter_rows(named=True)):
        own_calls = calls.filter(truck=pl.lit(totals["truck"]))
        work = f"{counted(totals['stops'], 'stops')}, {counted(totals['bikes'], 'bikes')}"
        sheet: Sheet = {
            "title": f"Truck {totals['truck']}",
            "colour": truck_colour(number),
            "facts": f"{work}, {totals['hours']} hours",
            "about_times": _SINCE_LEAVING if streets.clock is None else _ON_THE_CLOCK,
            "lines": [_line(streets, call) for call in own_calls.iter_rows(named=True)],
        }
        if made is not None:
            sheet["date"] = _date(streets, own_calls["seconds"][0], made)
            # Ticks are kept under this, so new routes start with none.
            sheet["key"] = sha256(json.dumps(sheet).encode())[:16]
            sheet["file"] = _file_name(str(totals["truck"]), number, [other["file"] for other in sheets])
        sheets.append(sheet)
    return sheets


def _date(streets: Streets, leave: float, made: datetime.date) -> str:
    if streets.clock is not None:
        departure = streets.clock.departure
        start = departure.time_at(departure.minute + leave / 60)
        if start is not None:
            return f"{start:%A %Y-%m-%d}"
    if streets.planned is not None:
        return f"For {streets.planned:%A %Y-%m-%d}"
    return f"Made on {made:%A %Y-%m-%d}"


def _file_name(truck: str, number: int, taken: list[str]) -> str:
    """It is safe on any system, whatever the truck is called."""
    plain = re.sub(r"[^a-z0-9]", "", squeeze(truck))[:_LONGEST_FILE_NAME]
    name = f"truck-{plain}"
    if plain and name not in taken:
        return name
    return f"{name}-{number + 1}"


def _line(streets: Streets, call: dict[str, Any]) -> dict[str, Any]:
    place = call["name"] or f"Station {call['station_id']}"
    line = {
        "time": call.get("time") or hours_and_minutes(call["arrive"]),
        "load": call["load"],
        "lat": call["lat"],
        "lon": call["lon"],
    }
    if call["row"] is None:
        is_depot = call.get("place", 0) == streets.depot
        if is_depot and call["station_id"] != DEPOT:
            place = f"Depot: {place}"
        return line | {"stop": "", "place": place, "order": _order_at_an_end(call), "detail": ""}
    words = _order_at_a_stop if streets.city.demand.electric is None else _order_by_type
    order, detail = words(call, on_the_clock=streets.clock is not None)
    return line | {"stop": call["stop"], "place": place, "order": order, "detail": f"Id {call['station_id']}. {detail}"}


def _order_at_an_end(call: dict[str, Any]) -> str:
    if call["move"]:
        return order_text(call["move"])
    return "Finish" if call["stop"] else "Start"


def _order_by_type(call: dict[str, Any], on_the_clock: bool) -> tuple[str, str]:
    """Pick-ups come first, since they free the docks."""
    moves = {"classic": call["move"] - call["move_electric"], "electric": call["move_electric"]}
    leave = {"classic": call["leave"] - call["leave_electric"], "electric": call["leave_electric"]}
    changes = [
        f"{order_text(moves[kind]).lower()} {kind}" for kind in sorted(moves, key=moves.__getitem__) if moves[kind]
    ]
    stocks = " and ".join(f"{bikes} {kind}" for kind, bikes in leave.items())
    broken = [f"take {call['broken']} broken"] if call["broken"] else []
    if on_the_clock:
        order = [f"leave {leave['classic']} classic", f"{leave['electric']} electric in all"]
        return ", ".join(order + broken).capitalize(), f"Probably {' and '.join(changes) or 'no change'}."
    return ", ".join(changes + broken).capitalize(), f"That leaves {stocks}."


def _order_at_a_stop(call: dict[str, Any], on_the_clock: bool) -> tuple[str, str]:
    """In a few words, and then in more."""
    move = call["move"]
    leave = call["leave"]
    broken = call.get("broken")
    if on_the_clock:
        order = f"Leave {leave} in all"
        likely = order_text(move).lower().replace(" ", " about ") if move else "probably no change"
        detail = f"Expect {counted(leave - move, 'bikes')}, so {likely}."
    elif move:
        order = order_text(move)
        detail = f"From {leave - move} to {leave} bikes."
    else:
        return f"Take {broken} broken", "Move no working bikes."
    if broken:
        order += f", take {broken} broken"
    return order, detail
