"""The rows of `dispatch.sqlite`. A field is a column of the same name, so these classes are part of its format."""

from __future__ import annotations

import enum
from typing import NamedTuple

from bikejax.time.instants import Instant

# In place of a truck's name, for the dispatcher's key and for what the dispatcher asks.
BOARD = ""


class OrderState(enum.StrEnum):
    OPEN = "open"
    DONE = "done"
    SKIPPED = "skipped"
    # It was taken back before any answer. One may still come, as from a phone that was offline.
    WITHDRAWN = "withdrawn"


class TruckRecord(NamedTuple):
    """What is known of a truck, from the fleet table and from its driver.

    Attributes:
        listed_start: What the fleet table last said. When that changes, it overrules the driver's answers.
        listed_load: Likewise.
        listed_ebikes: Likewise.
        station_id: That of its last stop, or the nearest to its last position. With None it is at its start.
        metres: How far it is from that station.
        placed: When it was there.
        heard: When its driver last sent anything.
        pinned: The station that the dispatcher wants it to go to next.
    """

    truck: str
    capacity: int
    load: int
    ebikes: int
    listed_start: str
    listed_load: int
    listed_ebikes: int
    station_id: str | None = None
    metres: float = 0.0
    lat: float | None = None
    lon: float | None = None
    placed: Instant | None = None
    heard: Instant | None = None
    break_until: Instant | None = None
    pinned: str | None = None


class OrderRecord(NamedTuple):
    """A stop that a driver was given, and what came of it.

    Attributes:
        arrive: When the truck should get there.
        due: When it should have finished.
        saving: What the policy expected of it.
        closed: When it was answered or withdrawn.
        moved: The bikes that the driver left, or if negative took.
        stock_after: The bikes that the station probably had then.
    """

    id: int | None
    truck: str
    station_id: str
    issued: Instant
    arrive: Instant
    due: Instant
    leave: int
    move: int
    leave_electric: int | None
    move_electric: int
    saving: float
    state: str = OrderState.OPEN
    closed: Instant | None = None
    moved: int | None = None
    moved_electric: int | None = None
    stock_after: int | None = None


class Answer(NamedTuple):
    """The few columns of an answered order that bear on the next orders."""

    truck: str
    station_id: str
    stock_after: int | None
    leave_electric: int | None
