"""Rules that repeat each week, and where in the week a time falls. A week's minutes count from Monday's midnight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.time.calendar import WEEKDAYS
from bikejax.time.clock import DAY_MINUTES, clock_text, minute_of_day, minutes_until

WEEK_MINUTES = len(WEEKDAYS) * DAY_MINUTES
_MIDNIGHTS = DAY_MINUTES * np.arange(len(WEEKDAYS))
# A horizon begins on one day, and ends no later than the next.
_MIDNIGHTS_IN_HORIZON = _MIDNIGHTS[:2]


def weekly_hours(weekdays: Sequence[int], start: int, end: int) -> Bool[np.ndarray, " week_minute"]:
    """From `start` on each of those days, until the clock next shows `end`. That may be on the day after."""
    length = minutes_until(start, end) or DAY_MINUTES
    minutes = _MIDNIGHTS[list(weekdays), None] + start + np.arange(length)
    is_within = np.zeros(WEEK_MINUTES, bool)
    is_within[minutes % WEEK_MINUTES] = True
    return is_within


def week_text(minute: int) -> str:
    """Such as `Tuesday at 07:30`."""
    return f"{WEEKDAYS[minute // DAY_MINUTES].title()} at {clock_text(minute)}"


class WeekClock(NamedTuple):
    """Some times, laid against the week in stretches, as in a `Span`.

    Attributes:
        begins: When each stretch begins.
        ahead: By how much its day's count of minutes is ahead of the times.
        weekdays: The chance that its day is each day of the week. A kind of day stands for several.
    """

    begins: Float[np.ndarray, " stretch"]
    ahead: Float[np.ndarray, " stretch"]
    weekdays: Float[np.ndarray, "*kind stretch weekday"]

    @classmethod
    def of_kinds(cls, weekdays: Float[np.ndarray, "kind weekday"]) -> WeekClock:
        """For times that are the minutes of a horizon, on each kind of day."""
        return cls(begins=np.zeros(1), ahead=np.zeros(1), weekdays=weekdays[:, None])

    def times_of(self, week_minutes: Int[np.ndarray, " minute"]) -> Float[np.ndarray, " time"]:
        """Every time at which one of those minutes could fall, whatever the day of the week is."""
        in_horizon = np.unique(minute_of_day(week_minutes)) + _MIDNIGHTS_IN_HORIZON[:, None]
        return np.union1d(self.begins, in_horizon.ravel() - self.ahead[:, None])

    def chances(
        self, times: Float[np.ndarray, " time"], parts: Int[np.ndarray, " part"]
    ) -> Float[np.ndarray, "*kind time part"]:
        """The chance that each time is in each part of the week. `parts` are their first minutes, from 0."""
        stretch = (np.searchsorted(self.begins, times, side="right") - 1).clip(0)
        on_each_weekday = ((times + self.ahead[stretch])[:, None] + _MIDNIGHTS) % WEEK_MINUTES
        part = np.searchsorted(parts, on_each_weekday, side="right") - 1
        is_in_part = part[..., None] == np.arange(len(parts))
        return np.einsum("...tw,twp->...tp", self.weekdays[..., stretch, :], is_in_part)
