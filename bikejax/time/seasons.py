"""Parts of the year, each of which has a demand of its own. `--help` imports this, so it has no NumPy."""

from __future__ import annotations

import datetime
from typing import NamedTuple

# The dates of a season that comes every year are kept in this one, which has a 29 February.
ANY_YEAR = 2000
_WHOLE_YEAR = datetime.date(ANY_YEAR, 1, 1), datetime.date(ANY_YEAR, 12, 31)


class Season(NamedTuple):
    """Both dates are inclusive. One that is `yearly` may run past the new year."""

    name: str
    first: datetime.date
    last: datetime.date
    yearly: bool

    def __str__(self) -> str:
        spelling = "%m-%d" if self.yearly else "%Y-%m-%d"
        return f"{self.name}={self.first:{spelling}}:{self.last:{spelling}}"

    def holds(self, date: datetime.date) -> bool:
        if self.yearly:
            date = date.replace(year=ANY_YEAR)
        has_begun = self.first <= date
        has_not_ended = date <= self.last
        return has_begun and has_not_ended if self.first <= self.last else has_begun or has_not_ended

    @property
    def dates(self) -> list[datetime.date]:
        """All of them, or those of one year."""
        first, last = _WHOLE_YEAR if self.yearly else (self.first, self.last)
        between = (first + datetime.timedelta(days) for days in range((last - first).days + 1))
        return list(filter(self.holds, between))

    def overlaps(self, other: Season) -> bool:
        dated, rest = (other, self) if self.yearly else (self, other)
        return any(map(rest.holds, dated.dates))

    def names_of(self, kinds: tuple[str, ...] | None) -> list[str]:
        """Those kinds of day in this season, such as `summer weekday`."""
        return [f"{self.name} {kind}" for kind in kinds] if kinds else [self.name]


def without_season(kind: str) -> str:
    """The word of a kind of day's name that can say which days of the week it covers."""
    return kind.rpartition(" ")[-1]
