"""Rentals and returns as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from bikejax._memory import must_fit
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.days import Days, day_of

# An axis of length 2 is a side: rentals and returns, or the empty and the full station that refuse them.
RENTALS = 0
RETURNS = 1

# Events are counted this many at a time, which bounds the memory for their indices.
_CHUNK = 2**22


class Events(NamedTuple):
    """Rentals, or returns."""

    station: Int[np.ndarray, " event"]
    # Since 1970, on the local clock.
    seconds: Int[np.ndarray, " event"]
    # None unless the types of bike were read.
    electric: Bool[np.ndarray, " event"] | None = None

    def where(self, kept: Bool[np.ndarray, " event"]) -> Events:
        return Events(self.station[kept], self.seconds[kept], None if self.electric is None else self.electric[kept])

    def of_type(self, electric: bool) -> Events:
        return self.where(self.electric == electric)  # type: ignore[arg-type]

    def during(self, first_day: int, last_day: int) -> Events:
        day = day_of(self.seconds)
        return self.where((first_day <= day) & (day <= last_day))


class Rides(NamedTuple):
    """Both ends of each trip. A station is -1 where the end is at none, or has no time."""

    origin: Int[np.ndarray, " trip"]
    destination: Int[np.ndarray, " trip"]
    start: Int[np.ndarray, " trip"]
    end: Int[np.ndarray, " trip"]
    electric: Bool[np.ndarray, " trip"] | None = None


class Trips(NamedTuple):
    ids: list[str]
    rentals: Events
    returns: Events
    # Each day on which a trip started anywhere.
    days: Days
    # The trips that started in each half hour of those days and ended on the same day, at any station or at none.
    starts: Int[np.ndarray, "day bin"]
    # Whether the times are too coarse to give the order of events.
    rounded: bool = False
    # Whether they come from polls of the stock. Then `starts` is 1 where the feed was running, and else 0.
    polled: bool = False
    # Kept only for a job that follows riders.
    rides: Rides | None = None

    def during(self, first_day: int, last_day: int) -> Trips:
        """Only those days, as if the files held no others."""
        kept = (first_day <= self.days) & (self.days <= last_day)
        return self._replace(
            rentals=self.rentals.during(first_day, last_day),
            returns=self.returns.during(first_day, last_day),
            days=self.days[kept],
            starts=self.starts[kept],
        )


def tally(
    events: Events, days: Days, group: Int[np.ndarray, " day"], stations: int, slots: int
) -> Int[np.ndarray, "group station slot"]:
    """The events on those days, each counted in the group of its day. A day is cut into `slots` equal parts."""
    groups = group.max() + 1
    must_fit(
        "days or groups of days, stations and intervals", "Raise --interval.", groups, stations, slots, bytes_each=48
    )
    # One more group takes the events of all other days. The calendar has a day of it at each end, so an event that is
    # clipped to the calendar falls there too.
    unwanted = groups
    day_before = days[0] - 1
    calendar = np.full(days[-1] - day_before + 2, unwanted)
    calendar[days - day_before] = group
    # For each slot of the calendar, the place of the first station's count.
    place_of_slot = (calendar[:, None] * stations * slots + np.arange(slots)).ravel()

    counts = np.zeros((groups + 1) * stations * slots, np.int64)
    for first in range(0, len(events.station), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        slot_since_1970 = (events.seconds[chunk] // (DAY_SECONDS // slots)).astype(np.int32)
        place = place_of_slot.take(slot_since_1970 - int(day_before) * slots, mode="clip")
        place += events.station[chunk] * slots
        counts += np.bincount(place, minlength=len(counts))
    return counts.reshape(-1, stations, slots)[:groups]
