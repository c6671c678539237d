"""The polls of a status history that a forecast learns from, and those that it is scored on."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger
from bikejax.city.arrays import solved_docks
from bikejax.city.city import City
from bikejax.demand.history import History
from bikejax.forecasting.polls import Polls
from bikejax.io.inputs.stations.listing import StationList
from bikejax.time.calendar import NO_KIND, Period
from bikejax.time.days import Days, day_number, day_of, midnight_of
from bikejax.time.instants import Instant

# The ways of trucks change with the seasons, so only the latest days are learnt from.
_DAYS_LEARNT = 56


class Lessons(NamedTuple):
    """All the polls, those to learn from, and those to score on. Nothing is learnt from the second `cut` on."""

    polls: Polls
    cut: int
    learnt: Polls
    tested: Polls | None


def days_to_learn_from(days: Days, period: Period, today: int | None) -> Bool[np.ndarray, " day"]:
    """Of the days that a history has, the latest chosen ones before `today`, and those from yesterday on.

    With None, all are wanted.
    """
    if today is None:
        return np.ones(len(days), bool)
    is_earlier = days < today
    chosen = days[is_earlier & period.holds(days)]
    return np.isin(days, chosen[-_DAYS_LEARNT:]) | (days >= today - 1)


def lessons_of(
    polls: Polls, period: Period, now: Instant, test_from: datetime.date | None, ledger: Ledger
) -> Lessons | None:
    """Nothing is learnt from after `test_from`, or with none from after `now`. None if nothing is left."""
    cut = now.reading if test_from is None else midnight_of(day_number(test_from))
    is_earlier = polls.seconds < cut
    days = np.unique(polls.day[is_earlier])
    learnt = polls.at(is_earlier & np.isin(polls.day, days[period.holds(days)][-_DAYS_LEARNT:]))
    if test_from is None:
        if len(learnt.station):
            return Lessons(polls, cut, learnt, None)
        ledger.warn(
            "The status history has no earlier poll on a day of this kind, so the forecast is the chain's alone."
        )
        return None

    is_in_period = ~period.skips(polls.day) & (polls.day <= day_number(period.last or datetime.date.max))
    tested = polls.at(~is_earlier & is_in_period)
    for part, which in ((learnt, "before"), (tested, "on or after")):
        if not len(part.station):
            raise InputError(
                f"The status history has no usable poll {which} --test-from {test_from}. Give another day."
            )
    return Lessons(polls, cut, learnt, tested)


def polls_of(history: History, listed: StationList, city: City, period: Period) -> Polls:
    """The rows in which a station of the city was in service, at a time for which there is demand."""
    station = listed.row_in_city[history.station]
    horizon = city.demand.horizon
    day_of_horizon, minute = horizon.day_and_minute(history.seconds)
    is_usable = (station >= 0) & history.trusted & ~history.switched_off.any(axis=0)
    is_usable &= (minute < horizon.end) & (history.bikes < MAX_CAPACITY)
    station = station[is_usable]
    minute = minute[is_usable]
    seconds = history.seconds[is_usable]
    stock = history.bikes[is_usable].astype(int)

    by_counts = stock + history.docks[is_usable]
    is_counted = np.isfinite(by_counts) & ~city.unlimited[station]
    # A valet station always has room for one more.
    as_listed = np.maximum(solved_docks(city)[station], stock + city.unlimited[station])
    capacity = np.where(is_counted, by_counts, as_listed).clip(max=MAX_CAPACITY).astype(int)

    def on_each_day(test: Callable[[Days], np.ndarray], day: Days) -> np.ndarray:
        """The calendar is slow, so it is asked once for each day."""
        days, which = np.unique(day, return_inverse=True)
        return test(days)[which]

    kind = on_each_day(functools.partial(period.kinds_of, city.demand.days), day_of_horizon[is_usable])
    is_off = on_each_day(period.is_off, day_of(seconds))
    return Polls(station, seconds, is_off, horizon.minutes_left(minute), capacity, stock).at(kind != NO_KIND)
