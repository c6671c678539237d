"""Parts of the year, each of which has a demand of its own."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from bikejax.time.days import Days, date_of, day_number

# The dates of a season that comes every year are kept in this one, which has a 29 February.
ANY_YEAR = 2000


class Season(NamedTuple):
    """Both dates are inclusive. One that is `yearly` may run past the new year."""

    name: str
    first: datetime.date
    last: datetime.date
    yearly: bool

    def __str__(self) -> str:
        spelling = "%m-%d" if self.yearly else "%Y-%m-%d"
        return f"{self.name}={self.first:{spelling}}:{self.last:{spelling}}"

    def holds(self, days: Days) -> Bool[np.ndarray, " day"]:
        if self.yearly:
            days = np.array([day_number(date_of(day).replace(year=ANY_YEAR)) for day in days], int)
        has_begun = day_number(self.first) <= days
        has_not_ended = days <= day_number(self.last)
        return has_begun & has_not_ended if self.first <= self.last else has_begun | has_not_ended

    @property
    def days(self) -> Days:
        """All of them, or those of one year."""
        if not self.yearly:
            return np.arange(day_number(self.first), day_number(self.last) + 1)
        whole_year = np.arange(day_number(datetime.date(ANY_YEAR, 1, 1)), day_number(datetime.date(ANY_YEAR + 1, 1, 1)))
        return whole_year[self.holds(whole_year)]

    def overlaps(self, other: Season) -> bool:
        return bool(self.holds(other.days).any() or other.holds(self.days).any())

    def names_of(self, kinds: tuple[str, ...] | None) -> list[str]:
        """Those kinds of day in this season, such as `summer weekday`."""
        return [f"{self.name} {kind}" for kind in kinds] if kinds else [self.name]


def without_season(kind: str) -> str:
    """The word of a kind of day's name that can say which days of the week it covers."""
    return kind.rpartition(" ")[-1]
