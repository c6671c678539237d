"""A sheet for each driver, as the data that the report, the driver's page and the GPX file are made from."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import polars as pl

from bikejax._ledger import counted
from bikejax.io.files.vocabulary import squeeze
from bikejax.io.files.writing import sha256
from bikejax.io.inputs.matrix import DEPOT
from bikejax.report.palette import truck_colour
from bikejax.report.wording import changes_by_type, order_text

Sheet = dict[str, Any]

_LONGEST_FILE_NAME = 40
_HASH_DIGITS = 6
_ON_THE_CLOCK = (
    "Riders come and go, so count the bikes at each station, and leave as near to the number given as your load allows."
)
_SINCE_LEAVING = "Times are hours and minutes since the start of the shift."


def hours_and_minutes(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours}:{rest:02d}"


class SheetStyle(NamedTuple):
    """What the orders have to allow for."""

    on_the_clock: bool
    by_type: bool


def sheets_of(calls: pl.DataFrame, trucks: pl.DataFrame, style: SheetStyle) -> list[Sheet]:
    """`trucks` has the totals of each truck that is used."""
    sheets = []
    for number, totals in enumerate(trucks.iter_rows(named=True)):
        own_calls = calls.filter(truck=pl.lit(totals["truck"]))
        work = f"{counted(totals['stops'], 'stops')}, {counted(totals['bikes'], 'bikes')}"
        sheets.append(
            {
                "title": f"Truck {totals['truck']}",
                "colour": truck_colour(number),
                "facts": f"{work}, {totals['hours']} hours",
                "about_times": _ON_THE_CLOCK if style.on_the_clock else _SINCE_LEAVING,
                "lines": [_line(call, style) for call in own_calls.iter_rows(named=True)],
            }
        )
    return sheets


def with_files(
    sheets: list[Sheet], calls: pl.DataFrame, fleet: Sequence[str], date_of_shift: Callable[[float], str]
) -> list[Sheet]:
    """With what a driver's own files need. `date_of_shift` takes the second at which the truck leaves.

    `fleet` names all trucks, the unused ones too.
    """
    filed: list[Sheet] = []
    starts = calls.filter(stop=0)["truck", "seconds"].rows()
    for sheet, (truck, leave) in zip(sheets, starts, strict=True):
        dated = sheet | {"date": date_of_shift(leave)}
        # Ticks are kept under this, so new routes start with none.
        key = sha256(json.dumps(dated).encode())[:16]
        filed.append(dated | {"key": key, "file": _file_name(str(truck), fleet)})
    return filed


def _plain(truck: str) -> str:
    return re.sub(r"[^a-z0-9]", "", squeeze(truck))[:_LONGEST_FILE_NAME]


def _file_name(truck: str, fleet: Sequence[str]) -> str:
    """It is safe on any system, and the same every night, since drivers bookmark it.

    Where Latin letters and digits do not tell a truck from others, a hash of its whole name does.
    """
    plain = _plain(truck)
    is_whole = plain and plain == squeeze(truck).replace("#", "")
    is_shared = any(other != truck and _plain(other) == plain for other in fleet)
    if plain == truck or (is_whole and not is_shared):
        return f"truck-{plain}"
    return f"truck-{plain}-{sha256(truck.encode())[:_HASH_DIGITS]}"


def _line(call: dict[str, Any], style: SheetStyle) -> dict[str, Any]:
    place = call["name"] or f"Station {call['station_id']}"
    line = {
        "time": call["time"] or hours_and_minutes(call["arrive"]),
        "load": call["load"],
        "lat": call["lat"],
        "lon": call["lon"],
    }
    if call["row"] is None:
        if call["is_depot"] and call["station_id"] != DEPOT:
            place = f"Depot: {place}"
        return line | {"stop": "", "place": place, "order": _order_at_an_end(call), "detail": ""}
    words = _order_by_type if style.by_type else _order_at_a_stop
    order, detail = words(call, style.on_the_clock)
    return line | {"stop": call["stop"], "place": place, "order": order, "detail": f"Id {call['station_id']}. {detail}"}


def _order_at_an_end(call: dict[str, Any]) -> str:
    if call["move"]:
        return order_text(call["move"])
    return "Finish" if call["stop"] else "Start"


def _order_by_type(call: dict[str, Any], on_the_clock: bool) -> tuple[str, str]:
    leave = {"classic": call["leave"] - call["leave_electric"], "electric": call["leave_electric"]}
    changes = changes_by_type(call["move"], call["move_electric"])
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
    broken = call["broken"]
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
