"""Kinds of day, and the choice of the days to learn from."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax.time.days import Days, date_of, day_number, weekday_of
from bikejax.time.seasons import Season, without_season

if TYPE_CHECKING:
    from holidays import HolidayBase

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SATURDAY = WEEKDAYS.index("saturday")
SUNDAY = WEEKDAYS.index("sunday")
_GROUPS = {"all": range(7), "weekday": range(SATURDAY), "weekend": range(SATURDAY, 7)}
_DAYS_OFF = list(_GROUPS["weekend"])
_WORKING_DAYS = list(_GROUPS["weekday"])
# The shortest start of a weekday's name that counts, as in `tue`.
_ABBREVIATION = 3
# A day for which there is no demand.
NO_KIND = -1


def weekdays_named(name: str) -> list[int]:
    """The days of the week, from Monday as 0, that a name such as `tue` or `weekends` covers. Empty if unknown."""
    name = name.strip().lower()
    for number, weekday in enumerate(WEEKDAYS):
        if len(name) >= _ABBREVIATION and f"{weekday}s".startswith(name):
            return [number]
    return list(_GROUPS.get(name.removesuffix("s"), ()))


@dataclasses.dataclass(frozen=True)
class Period:
    """The days to learn from."""

    # Both are inclusive.
    first: datetime.date | None
    last: datetime.date | None
    # `all`, `weekdays`, `weekends`, or a list such as `mon,tue`.
    days: str
    skipped: tuple[tuple[datetime.date, datetime.date], ...] = ()
    # The country's weekend, its public holidays and its make-up working days. By default, Saturday and Sunday are off.
    country: HolidayBase | None = None
    # The one day to plan. Only days of its kind are chosen: working days, or days off.
    target: datetime.date | None = None
    # If there are any, only their days are chosen.
    seasons: tuple[Season, ...] = ()

    def __post_init__(self) -> None:
        if not all(weekdays_named(name) for name in self.days.split(",")):
            raise InputError(f"--days is {self.days!r}. Give weekdays, weekends, all, or a list such as mon,tue.")
        if self.first and self.last and self.first > self.last:
            raise InputError(f"The first day, {self.first}, is after the last, {self.last}. Swap them.")

    @property
    def weekend(self) -> list[int]:
        """The days of the week that are off, from Monday as 0."""
        if self.country is None:
            return _DAYS_OFF
        return sorted(self.country.weekend)

    def is_off(self, days: Days) -> Bool[np.ndarray, " day"]:
        """Whether each is a weekend day or a holiday, and no make-up working day."""
        if self.country is None:
            return weekday_of(days) >= SATURDAY
        return np.array([not self.country.is_working_day(date_of(day)) for day in days], bool)

    def weekday(self, days: Days) -> Days:
        """The day of the week that each counts as.

        A holiday counts as the last day of the weekend, and a make-up working day as the day after that.
        """
        if self.country is None:
            return weekday_of(days)
        last_day_off = max(self.weekend, default=SUNDAY)
        is_holiday = np.array([date_of(day) in self.country for day in days], bool)
        is_made_up = np.isin(weekday_of(days), self.weekend) & ~self.is_off(days)
        return np.select([is_holiday, is_made_up], [last_day_off, (last_day_off + 1) % 7], weekday_of(days))

    def are_called(self, name: str, days: Days) -> Bool[np.ndarray, " day"]:
        """Which days a name such as `tue` or `weekends` covers in this country."""
        weekdays = weekdays_named(name)
        if weekdays == _DAYS_OFF:
            return self.is_off(days)
        if weekdays == _WORKING_DAYS:
            return ~self.is_off(days)
        return np.isin(self.weekday(days), weekdays)

    def weekdays_called(self, name: str) -> list[int]:
        """`weekdays_named`, with this country's weekend."""
        weekdays = weekdays_named(name)
        if weekdays == _DAYS_OFF:
            return self.weekend
        if weekdays == _WORKING_DAYS:
            return [weekday for weekday in _GROUPS["all"] if weekday not in self.weekend]
        return weekdays

    def chances_of_weekdays(self, kind: str | None) -> Float[np.ndarray, " weekday"]:
        """The days of the week that a kind of day stands for: the day to plan, or else the chosen days of that kind."""
        of_kind = self.weekdays_called(without_season(kind or "all")) or _GROUPS["all"]
        chosen = [weekday for name in self.days.split(",") for weekday in self.weekdays_called(name)]
        if self.target is not None:
            chosen = self.weekday(np.array([day_number(self.target)])).tolist()
        stands_for = np.isin(_GROUPS["all"], [weekday for weekday in of_kind if weekday in chosen] or of_kind)
        return stands_for / stands_for.sum()

    def kinds_of(self, names: Sequence[str] | None, days: Days) -> Int[np.ndarray, " day"]:
        """Which of a demand's kinds of day each day is of, or `NO_KIND`. With no names, it has one for all."""
        of_any_date = dataclasses.replace(self, first=None, last=None, skipped=(), seasons=())
        is_chosen = of_any_date.holds(days)
        if not names or (len(names) == 1 and not weekdays_named(names[0])):
            return np.where(is_chosen, 0, NO_KIND)
        is_of_kind = [is_chosen & self.are_called(name, days) for name in names]
        return np.select(is_of_kind, range(len(names)), NO_KIND)

    def _is_day_off(self, date: datetime.date) -> bool:
        return self.is_off(np.array([day_number(date)])).item()

    @property
    def described(self) -> str:
        if self.target is None:
            return self.days
        kind = "days off" if self._is_day_off(self.target) else "working days"
        described = f"{kind} before {self.target:%A %Y-%m-%d}"
        if self.days != "all":
            described += f", {self.days}"
        return described

    def skips(self, days: Days) -> Bool[np.ndarray, " day"]:
        skipped = np.zeros(len(days), bool)
        for first, last in self.skipped:
            skipped |= _between(days, first, last)
        return skipped

    def holds(self, days: Days) -> Bool[np.ndarray, " day"]:
        """Which of the days are chosen."""
        chosen = np.any([self.are_called(name, days) for name in self.days.split(",")], axis=0)
        if self.target is not None:
            chosen &= self.is_off(days) == self._is_day_off(self.target)
        chosen &= _between(days, self.first or datetime.date.min, self.last or datetime.date.max)
        if self.seasons:
            chosen &= np.array([any(season.holds(date_of(day)) for season in self.seasons) for day in days], bool)
        return chosen & ~self.skips(days)

    def among(self, days: Days) -> Bool[np.ndarray, " day"]:
        """`holds` for the days with trips. It stops if none of them is chosen."""
        if not len(days):
            raise InputError("The trip files hold no trips. Give files that have rows.")
        chosen = self.holds(days)
        if not chosen.any():
            flags = "--from, --to, --skip-dates" if self.skipped else "--from, --to"
            raise InputError(
                f"There are no trips on the chosen days ({self.described}, {self.first or 'the start'} to "
                f"{self.last or 'the end'}). The trips run from {date_of(days[0])} to {date_of(days[-1])}: "
                f"change {flags} or --days."
            )
        return chosen


def _between(days: Days, first: datetime.date, last: datetime.date) -> Bool[np.ndarray, " day"]:
    return (day_number(first) <= days) & (days <= day_number(last))
