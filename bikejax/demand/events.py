"""Rentals and returns as arrays, and the days that they are taken from."""

from __future__ import annotations

import dataclasses
import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from bikejax._errors import InputError

DAY_SECONDS = 86_400
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"all": range(7), "weekday": range(5), "weekend": range(5, 7)}
_EPOCH = datetime.date(1970, 1, 1)


class Events(NamedTuple):
    station: Int[np.ndarray, " event"]
    # Since 1970, on the local clock.
    seconds: Int[np.ndarray, " event"]


class Trips(NamedTuple):
    ids: list[str]
    rentals: Events
    returns: Events
    # Since 1970, each day on which a trip started anywhere.
    days: Int[np.ndarray, " day"]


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

    def __post_init__(self) -> None:
        if not all(map(weekdays_named, self._names())):
            raise InputError(f"--days is {self.days!r}. Give weekdays, weekends, all, or a list such as mon,tue.")
        if self.first and self.last and self.first > self.last:
            raise InputError(f"The first day, {self.first}, is after the last, {self.last}. Swap them.")

    def _names(self) -> list[str]:
        return str(self.days).split(",")

    def holds(self, day: Int[np.ndarray, " day"]) -> Bool[np.ndarray, " day"]:
        chosen = np.isin(weekday_of(day), [i for name in self._names() for i in weekdays_named(name)])
        first, last = day_number(self.first or datetime.date.min), day_number(self.last or datetime.date.max)
        return chosen & (first <= day) & (day <= last)

    def trip_days(self, trips: Trips) -> Int[np.ndarray, " day"]:
        """The chosen days on which the system had a trip."""
        if not len(trips.days):
            raise InputError("The trip files hold no trips. Give files that have rows.")
        if not len(days := trips.days[self.holds(trips.days)]):
            raise InputError(
                f"There are no trips on the chosen days ({self.days}, {self.first or 'the start'} to "
                f"{self.last or 'the end'}). The trips run from {date_of(trips.days[0])} to "
                f"{date_of(trips.days[-1])}: change --from, --to or --days."
            )
        return days
