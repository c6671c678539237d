"""Rentals and returns as arrays, and the days that they are taken from."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Container
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from bikejax._errors import InputError
from bikejax._memory import must_fit

DAY_SECONDS = 86_400
# Half hours, in which the system's recording is judged.
BINS = 48
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"all": range(7), "weekday": range(5), "weekend": range(5, 7)}
_EPOCH = datetime.date(1970, 1, 1)
_CHUNK = 2**22


class Events(NamedTuple):
    station: Int[np.ndarray, " event"]
    # Since 1970, on the local clock.
    seconds: Int[np.ndarray, " event"]


class Rides(NamedTuple):
    """Both ends of each trip. A station is -1 where the end is at none, or has no time."""

    origin: Int[np.ndarray, " trip"]
    destination: Int[np.ndarray, " trip"]
    start: Int[np.ndarray, " trip"]
    end: Int[np.ndarray, " trip"]


class Trips(NamedTuple):
    ids: list[str]
    rentals: Events
    returns: Events
    # Since 1970, each day on which a trip started anywhere.
    days: Int[np.ndarray, " day"]
    # The trips that started in each half hour of those days and ended on the same day, at any station or at none.
    starts: Int[np.ndarray, "day bin"]
    # Whether the times are too coarse to give the order of events.
    rounded: bool = False
    # Whether they come from polls of the stock. Then `starts` is 1 where the feed was running, and else 0.
    polled: bool = False
    # Kept only for a job that follows riders.
    rides: Rides | None = None

    def during(self, first: int, last: int) -> Trips:
        """Only those days, as if the files held no others."""
        rentals, returns = (
            Events(*(field[(first <= day) & (day <= last)] for field in events))
            for events in (self.rentals, self.returns)
            for day in [events.seconds // DAY_SECONDS]
        )
        kept = (first <= self.days) & (self.days <= last)
        return self._replace(rentals=rentals, returns=returns, days=self.days[kept], starts=self.starts[kept])


def tally(
    events: Events, days: Int[np.ndarray, " day"], cells: Int[np.ndarray, " day"], stations: int, slots: int
) -> Int[np.ndarray, "cell station slot"]:
    """The events on those days, each counted in the cell of its day."""
    spare, step = cells.max() + 1, DAY_SECONDS // slots
    must_fit("days or groups of days, stations and intervals", "Raise --interval.", 48, spare, stations, slots)
    # One more cell takes the other days, and stands before the first day and after the last.
    cell_of_day = np.full(days[-1] - days[0] + 3, spare)
    cell_of_day[days - days[0] + 1] = cells
    place = (cell_of_day[:, None] * stations * slots + np.arange(slots)).ravel()
    total = np.zeros((spare + 1) * stations * slots, np.int64)
    for first in range(0, len(events.station), _CHUNK):
        slot = (events.seconds[first : first + _CHUNK] // step).astype(np.int32) - int(days[0] - 1) * slots
        index = place.take(slot, mode="clip")
        index += events.station[first : first + _CHUNK] * slots
        total += np.bincount(index, minlength=len(total))
    return total.reshape(-1, stations, slots)[:-1]


def day_number(date: datetime.date) -> int:
    return (date - _EPOCH).days


def date_of(day: int | np.integer) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


def weekday_of(day: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
    return (day + _EPOCH.weekday()) % 7


def weekdays_named(name: str) -> list[int]:
    """The days of the week, from Monday as 0, that a name such as `tue` or `weekends` covers. None if unknown."""
    name = name.strip().lower()
    own = [i for i, day in enumerate(WEEKDAYS) if len(name) >= 3 and f"{day}s".startswith(name)]
    return own or list(_GROUPS.get(name.removesuffix("s"), ()))


@dataclasses.dataclass(frozen=True)
class Period:
    """Both dates are inclusive. `days` is `all`, `weekdays`, `weekends`, or a list such as `mon,tue`."""

    first: datetime.date | None
    last: datetime.date | None
    days: str
    skipped: tuple[tuple[datetime.date, datetime.date], ...] = ()
    # They count as Sundays.
    holidays: Container[datetime.date] = ()
    # The one day to plan. Only days of its kind are chosen: working days, or days off.
    target: datetime.date | None = None

    def __post_init__(self) -> None:
        if not all(map(weekdays_named, self._names())):
            raise InputError(f"--days is {self.days!r}. Give weekdays, weekends, all, or a list such as mon,tue.")
        if self.first and self.last and self.first > self.last:
            raise InputError(f"The first day, {self.first}, is after the last, {self.last}. Swap them.")

    def _names(self) -> list[str]:
        return str(self.days).split(",")

    def weekday(self, day: Int[np.ndarray, " day"]) -> Int[np.ndarray, " day"]:
        return np.where([date_of(one) in self.holidays for one in day], 6, weekday_of(day))

    def is_off(self, day: Int[np.ndarray, " day"]) -> Bool[np.ndarray, " day"]:
        return self.weekday(day) >= 5

    @property
    def described(self) -> str:
        if self.target is None:
            return self.days
        kind = "days off" if self.is_off(np.array([day_number(self.target)]))[0] else "working days"
        return f"{kind} before {self.target:%A %Y-%m-%d}" + f", {self.days}" * (self.days != "all")

    def skips(self, day: Int[np.ndarray, " day"]) -> Bool[np.ndarray, " day"]:
        spans = np.array([[day_number(end) for end in span] for span in self.skipped]).reshape(-1, 2, 1)
        return ((spans[:, 0] <= day) & (day <= spans[:, 1])).sum(axis=0) > 0

    def holds(self, day: Int[np.ndarray, " day"]) -> Bool[np.ndarray, " day"]:
        chosen = np.isin(self.weekday(day), [i for name in self._names() for i in weekdays_named(name)])
        if self.target is not None:
            chosen &= self.is_off(day) == self.is_off(np.array([day_number(self.target)]))
        first, last = day_number(self.first or datetime.date.min), day_number(self.last or datetime.date.max)
        return chosen & (first <= day) & (day <= last) & ~self.skips(day)

    def among(self, days: Int[np.ndarray, " day"]) -> Bool[np.ndarray, " day"]:
        """Which of the days with trips are chosen. Some must be."""
        if not len(days):
            raise InputError("The trip files hold no trips. Give files that have rows.")
        if not (chosen := self.holds(days)).any():
            raise InputError(
                f"There are no trips on the chosen days ({self.described}, {self.first or 'the start'} to "
                f"{self.last or 'the end'}). The trips run from {date_of(days[0])} to {date_of(days[-1])}: "
                f"change --from, --to{', --skip-dates' * bool(self.skipped)} or --days."
            )
        return chosen
