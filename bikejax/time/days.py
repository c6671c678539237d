"""Days and readings of the city's clock, as numbers.

A day is counted from 1 January 1970. A reading is the seconds since that day began, as if the clock had never been
changed. Trips and histories are kept as readings, since riders follow the clock.
"""

from __future__ import annotations

import datetime

import numpy as np
from jaxtyping import Int

from bikejax.time.clock import DAY_SECONDS, Times

# A day is observed in half hours, which are called bins.
BINS = 48
BIN_SECONDS = DAY_SECONDS // BINS

EPOCH = datetime.datetime(1970, 1, 1)

Days = Int[np.ndarray, " day"]


def day_number(date: datetime.date) -> int:
    return (date - EPOCH.date()).days


def date_of(day: int | np.integer) -> datetime.date:
    return EPOCH.date() + datetime.timedelta(int(day))


def weekday_of(days: Days) -> Days:
    """From Monday as 0."""
    return (days + EPOCH.weekday()) % 7


def day_of(reading: Times) -> Times:
    return reading // DAY_SECONDS


def second_of_day(reading: Times) -> Times:
    return reading % DAY_SECONDS


def part_of_day(reading: Times, parts: int) -> Times:
    """Which of so many equal parts of its day a reading is in."""
    return second_of_day(reading) // (DAY_SECONDS // parts)


def midnight_of(day: Times) -> Times:
    """The reading at which a day begins."""
    return day * DAY_SECONDS


def a_day_later(reading: Times) -> Times:
    return reading + DAY_SECONDS
