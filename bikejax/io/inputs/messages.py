"""What drivers and the dispatcher send, as JSON. Anyone may have written it, so every value is checked."""

from __future__ import annotations

import enum
import json
import re
from typing import Any, NamedTuple, TypeVar

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.time.clock import DAY_MINUTES, DAY_SECONDS

_LONGEST_TEXT = 200
_ORDER_ID = re.compile(r"[0-9]{1,18}")
_USUAL_BREAK_MINUTES = 30

_Kind = TypeVar("_Kind", bound=enum.StrEnum)


class EventKind(enum.StrEnum):
    DONE = "done"
    SKIPPED = "skipped"
    LOAD = "load"
    POSITION = "position"
    BREAK = "break"


class WishKind(enum.StrEnum):
    PIN = "pin"
    UNPIN = "unpin"
    FORBID = "forbid"
    ALLOW = "allow"


_NEEDED = {
    EventKind.DONE: ["order"],
    EventKind.SKIPPED: ["order"],
    EventKind.LOAD: ["load"],
    EventKind.POSITION: ["lat", "lon"],
    EventKind.BREAK: [],
    WishKind.PIN: ["truck", "station_id"],
    WishKind.UNPIN: ["truck"],
    WishKind.FORBID: ["station_id"],
    WishKind.ALLOW: ["station_id"],
}


class DriverEvent(NamedTuple):
    """What was not sent is None.

    Attributes:
        move: The bikes left at the station, or if negative taken from it.
        load: Those on the truck afterwards.
        minutes: The length of a break. With 0, a break ends.
        age: The seconds since the driver said so, for an event that waited on the phone.
    """

    id: str
    kind: EventKind
    order: str | None
    move: int | None
    move_electric: int | None
    load: int | None
    ebikes: int | None
    lat: float | None
    lon: float | None
    minutes: float | None
    age: float | None

    @property
    def order_number(self) -> int | None:
        """None for an id that no order could have."""
        return int(self.order) if self.order and _ORDER_ID.fullmatch(self.order) else None


class BoardWish(NamedTuple):
    id: str
    kind: WishKind
    truck: str | None
    station_id: str | None


def read_event(body: bytes) -> DriverEvent:
    fields = _object(body)
    kind = _kind(fields, EventKind)
    minutes = _number(fields, "minutes", 0, DAY_MINUTES)
    return DriverEvent(
        id=_id(fields),
        kind=kind,
        order=_text(fields, "order"),
        move=_bikes(fields, "move", -MAX_CAPACITY),
        move_electric=_bikes(fields, "move_electric", -MAX_CAPACITY),
        load=_bikes(fields, "load", 0),
        ebikes=_bikes(fields, "ebikes", 0),
        lat=_number(fields, "lat", -90, 90),
        lon=_number(fields, "lon", -180, 180),
        minutes=_USUAL_BREAK_MINUTES if minutes is None and kind == EventKind.BREAK else minutes,
        age=_number(fields, "age", 0, DAY_SECONDS),
    )


def read_wish(body: bytes) -> BoardWish:
    fields = _object(body)
    kind = _kind(fields, WishKind)
    return BoardWish(_id(fields), kind, _text(fields, "truck"), _text(fields, "station_id"))


def _object(body: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("The body is not JSON.") from None
    if not isinstance(fields, dict):
        raise InputError("The body must be one JSON object.")
    return fields


def _kind(fields: dict[str, Any], kinds: type[_Kind]) -> _Kind:
    """It also checks that the fields are there which that kind needs."""
    if fields.get("kind") not in list(kinds):
        raise InputError(f"kind must be one of {', '.join(kinds)}.")
    kind = kinds(fields["kind"])
    lacking = [name for name in _NEEDED[kind] if fields.get(name) is None]
    if lacking:
        raise InputError(f"The kind {kind} needs {' and '.join(lacking)}.")
    return kind


def _id(fields: dict[str, Any]) -> str:
    text = _text(fields, "id")
    if text is None:
        raise InputError("Give an id of your own, so that a repeat counts once.")
    return text


def _text(fields: dict[str, Any], name: str) -> str | None:
    """A whole number counts as its digits."""
    value = fields.get(name)
    if value is None:
        return None
    text = str(value) if type(value) is int else value
    # Half of a surrogate pair could not be stored.
    if not isinstance(text, str) or not 0 < len(text) <= _LONGEST_TEXT or re.search(r"[\ud800-\udfff]", text):
        raise InputError(f"{name} must be text, of 1 to {_LONGEST_TEXT} characters.")
    return text


def _number(fields: dict[str, Any], name: str, smallest: int, largest: int) -> float | None:
    value = fields.get(name)
    if value is None:
        return None
    if type(value) not in (int, float) or not smallest <= value <= largest:
        raise InputError(f"{name} must be a number from {smallest:,} to {largest:,}.")
    return value


def _bikes(fields: dict[str, Any], name: str, smallest: int) -> int | None:
    value = _number(fields, name, smallest, MAX_CAPACITY)
    if value is None:
        return None
    if value % 1:
        raise InputError(f"{name} must be a whole number of bikes.")
    return int(value)
