"""A sheet for each driver, as the data that the report, the driver's page and the GPX file are made from."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from bikejax._ledger import counted
from bikejax.io.files.vocabulary import squeeze
from bikejax.io.files.writing import sha256
from bikejax.io.inputs.matrix import DEPOT
from bikejax.report.orders import OrderWords, ends_loaded, load_text, order_words
from bikejax.report.palette import truck_colour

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


class Pause(NamedTuple):
    """A truck's break: the second of the calls at which it starts, and its hours in words."""

    seconds: float
    text: str


def sheets_of(calls: pl.DataFrame, trucks: pl.DataFrame, style: SheetStyle, pauses: Mapping[int, Pause]) -> list[Sheet]:
    """`trucks` has the totals of each truck that is used. The `pauses` go by the calls' `number`."""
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
                "lines": _lines(own_calls, style, pauses.get(own_calls["number"][0])),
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


def _lines(calls: pl.DataFrame, style: SheetStyle, pause: Pause | None) -> list[dict[str, Any]]:
    """For one truck. A break is told at the first call that begins after it has."""
    calls = calls.with_columns(broken_on_truck=pl.col("broken").cum_sum())
    lines = [_line(call, style) for call in calls.iter_rows(named=True)]
    if pause is not None and (after_pause := calls["seconds"] >= pause.seconds).any():
        line = lines[after_pause.arg_true()[0]]
        line["detail"] = f"First take the break, {pause.text}. {line['detail']}".strip()
    return lines


def _line(call: dict[str, Any], style: SheetStyle) -> dict[str, Any]:
    place = call["name"] or f"Station {call['station_id']}"
    line = {
        "time": call["time"] or hours_and_minutes(call["arrive"]),
        "load": load_text(call["load"], call["broken_on_truck"]),
        "lat": call["lat"],
        "lon": call["lon"],
    }
    if call["row"] is None:
        if call["is_depot"] and call["station_id"] != DEPOT:
            place = f"Depot: {place}"
        return line | {"stop": "", "place": place, **_words_at_an_end(call)._asdict()}
    order, detail = order_words(
        call["leave"],
        call["move"],
        call["leave_electric"] if style.by_type else None,
        call["move_electric"],
        broken=call["broken"],
        is_exact=not style.on_the_clock,
    )
    return line | {"stop": call["stop"], "place": place, "order": order, "detail": f"Id {call['station_id']}. {detail}"}


def _words_at_an_end(call: dict[str, Any]) -> OrderWords:
    if call["stop"]:
        return OrderWords("Finish", ends_loaded(call["load"], call["broken_on_truck"]))
    if call["move"]:
        return OrderWords("Start", f"Take {counted(-call['move'], 'spare bikes')}.")
    return OrderWords("Start", "")
