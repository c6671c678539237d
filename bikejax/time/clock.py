"""Times of day, as minutes since midnight."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, TypeVar

from bikejax._errors import InputError

DAY_MINUTES = 1440
DAY_SECONDS = 60 * DAY_MINUTES

# A number, a NumPy array, or a column or an expression of Polars.
Times = TypeVar("Times", bound=Any)

_HOURS_AND_MINUTES = re.compile(r"(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::00)?)?")


def minute_of_day(minutes: Times) -> Times:
    """What the clock shows so many minutes after a midnight."""
    return minutes % DAY_MINUTES


def minutes_until(shown_now: Any, shown_then: Any) -> Any:
    """How far the clock must move on, from one time of day until it next shows the other. It is 0 if they are equal."""
    return minute_of_day(shown_then - shown_now)


def first_after_longest_gap(minutes: Iterable[int]) -> tuple[int, int]:
    """Of some times of day, the one that follows the longest gap round the clock, and the length of that gap."""
    ordered = sorted(set(map(int, minutes)))
    earlier = [ordered[-1] - DAY_MINUTES, *ordered[:-1]]
    gaps = {minute: minute - before for minute, before in zip(ordered, earlier, strict=True)}
    first = max(gaps, key=gaps.__getitem__)
    return first, gaps[first]


def clock_text(minutes: Any) -> str:
    """So many whole minutes after a midnight, as `HH:MM`."""
    hour, minute = divmod(minute_of_day(minutes), 60)
    return f"{hour:02d}:{minute:02d}"


def closing_text(minutes: int) -> str:
    """The end of some stretch, so many whole minutes after a midnight, such as `24:00` or `02:00 the next day`."""
    days_later, last_minute = divmod(minutes - 1, DAY_MINUTES)
    time = "24:00" if last_minute == DAY_MINUTES - 1 else clock_text(minutes)
    if days_later < 1:
        return time
    if days_later == 1:
        return f"{time} the next day"
    return f"{time} {days_later} days later"


def clock_minute(option: str, text: str) -> int:
    """The minutes since midnight, from `HH:MM`. 24:00 is 0."""
    time = _HOURS_AND_MINUTES.fullmatch(str(text).strip())
    if time:
        minutes = 60 * int(time["hour"]) + int(time["minute"] or 0)
        if minutes <= DAY_MINUTES:
            return minute_of_day(minutes)
    raise InputError(f"{option} is {text!r}. Give a time of day as HH:MM.")
