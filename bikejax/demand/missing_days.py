"""Which days the files lack, as opposed to days on which few people rode, or the system was closed.

A day is missing only on evidence: it lies in a run of nearly empty days that chance cannot explain, given the days
around, the day of the week, and how much this system's days vary. A surprise is minus the logarithm of a chance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from bikejax.demand.stretches import Stretches, runs

# Below this share of the usual trips, or at a single trip, a day or a half hour is too empty to blame the weather.
EMPTY_SHARE = 0.03
# The shape of the gamma distribution of a day's volume, at the least. It allows for any weather.
WEATHER = 4
# One empty day is missing if it is this surprising. A longer run has more ways to come about by chance, and costs more
# if it is dropped wrongly, so it needs the second times the logarithm of its length more.
_SURPRISE = 8
_SURPRISE_BY_LENGTH = 3
# So many trips may be a mechanic's, or rows with a wrong date, if they are under this share of the usual.
_HANDFUL = 5
_HANDFUL_SHARE = 0.25
# If most of at least so many days have only a handful, then that is the system's size.
_DAYS_TO_SHOW_SIZE = 14
# The usual day is the median of so many days in use on each side. It follows the seasons, and ignores a festival.
_SEASON_DAYS = 14
# A day of the week has a level of its own once it has come so often. A day off is expected to differ, so needs fewer.
_REPEATS = 3
_REPEATS_OF_DAY_OFF = 2
# A day this many times as busy as usual is an event, and says nothing of how quiet a day can be.
_EVENT = 3
# How much days vary is taken to be this many standard errors more than was measured.
_CAUTION = 2
# A storm keeps the streets empty for at most so many days, and leaves the two beside them under this share of trips.
_LONGEST_STORM = 4
_DIP_SHARE = 0.4
# A day is not cut short if its trips span this share of a usual day's, or would be so bunched with this chance.
_MOST_OF_A_DAY = 0.75
_BY_CHANCE = 0.01

_ByDay = Float[np.ndarray, " day"]
_Chosen = Bool[np.ndarray, " day"]


class Calendar(NamedTuple):
    """Each day of an unbroken stretch of the calendar.

    Attributes:
        missing: The files lack it.
        shut: The system is closed on that day of every week.
        usual: The trips of an ordinary day around then.
    """

    missing: _Chosen
    shut: _Chosen
    usual: _ByDay


def usual(counts: Int[np.ndarray, "... day"]) -> Int[np.ndarray, "..."]:
    """The count of the day that the median trip is on, which any number of nearly empty days cannot lower."""
    ordered = np.sort(counts, axis=-1)
    past_half = 2 * ordered.cumsum(axis=-1) >= ordered.sum(axis=-1, keepdims=True)
    middle = past_half.argmax(axis=-1, keepdims=True)
    return np.take_along_axis(ordered, middle, axis=-1)[..., 0]


def judge_days(starts: Int[np.ndarray, "day bin"], is_off: _Chosen) -> Calendar:
    """From the trips on consecutive days."""
    trips = starts.sum(axis=1)
    nothing = np.zeros(len(trips), bool)
    if not trips.any():
        return Calendar(missing=nothing, shut=nothing, usual=np.zeros(len(trips)))
    in_use = _in_use(trips)
    level = _level(trips, in_use)
    weekday_share = _weekday_share(trips / level, in_use, is_off)
    due = level * weekday_share

    # Where a single trip is usual, a day that has one is not empty.
    is_empty = trips <= np.maximum(np.minimum(1, due / 2), EMPTY_SHARE * due)
    empty = runs(is_empty[None])
    surprise = _surprise(trips, due, _spread(trips[~is_empty], due[~is_empty], _CAUTION))
    # Exports are often cut in their first or last day, so those get no benefit of the doubt.
    ends = [0, -1]
    surprise[ends] = _surprise(trips[ends], due[ends], _spread(trips[~is_empty], due[~is_empty], caution=0))
    needed = _SURPRISE + _SURPRISE_BY_LENGTH * np.log(empty.length)
    is_gap = (empty.total(surprise[None]) >= needed) & ~_in_a_dip(empty, starts, due)
    (missing,) = empty.mask(is_gap, (1, len(trips)))
    missing |= _stranded(trips, level, missing)

    # In a small system, a day of the week that is often empty by chance still has some trips.
    weekday = np.arange(len(trips)) % 7
    seen = np.bincount(weekday, trips * ~missing)
    if_ordinary = np.bincount(weekday, level * ~missing)
    always_empty = (seen <= EMPTY_SHARE * if_ordinary) & (if_ordinary >= _SURPRISE)
    return Calendar(missing, shut=always_empty[weekday] & is_empty & ~missing, usual=level)


def _in_a_dip(empty: Stretches, starts: Int[np.ndarray, "day bin"], due: _ByDay) -> Bool[np.ndarray, " run"]:
    """The runs that a storm explains. A gap in a file has sharp edges, and a storm's quiet days lead down to its worst.

    A day beside a gap may be quiet too, because the file is cut in it. Its trips are then all on the far side.
    """
    trips = starts.sum(axis=1)
    is_quiet = trips < _DIP_SHARE * due
    by_hour = starts.sum(axis=0) / starts.sum()
    has_begun = np.logical_or.accumulate(starts > 0, axis=1)
    goes_on = np.logical_or.accumulate(starts[:, ::-1] > 0, axis=1)[:, ::-1]

    def is_uncut(used: Bool[np.ndarray, "day bin"]) -> _Chosen:
        """Whether chance could have put all of the day's trips within those hours."""
        share = used @ by_hour
        return (share > _MOST_OF_A_DAY) | (share**trips > _BY_CHANCE)

    leads_down = np.append(False, is_quiet & is_uncut(goes_on))
    leads_up = np.append(is_quiet & is_uncut(has_begun), False)
    return (empty.length <= _LONGEST_STORM) & leads_down[empty.first] & leads_up[empty.stop]


def _in_use(trips: Int[np.ndarray, " day"]) -> _Chosen:
    """The days that have more than stray trips."""
    on_days_with_trips = trips[trips > 0]
    if len(on_days_with_trips) >= _DAYS_TO_SHOW_SIZE and np.median(on_days_with_trips) <= _HANDFUL:
        return trips > 0
    return trips > min(_HANDFUL, _HANDFUL_SHARE * float(usual(trips)))


def _level(trips: Int[np.ndarray, " day"], in_use: _Chosen) -> _ByDay:
    """The median of the nearest days in use. A day that is not in use takes the lower level of its two neighbours."""
    around = np.pad(trips[in_use], _SEASON_DAYS, mode="symmetric")
    medians = np.median(sliding_window_view(around, 2 * _SEASON_DAYS + 1), axis=1)
    at_or_before = (np.cumsum(in_use) - 1).clip(0)
    at_or_after = (np.cumsum(in_use) - in_use).clip(max=len(medians) - 1)
    return np.minimum(medians[at_or_before], medians[at_or_after])


def _weekday_share(share: _ByDay, in_use: _Chosen, is_off: _Chosen) -> _ByDay:
    """The usual share of the level on each day's day of the week. Whole weeks with no use have no say."""
    idle = runs(~in_use[None])
    (in_idle_week,) = idle.mask(idle.length >= 7, (1, len(share)))
    usual_share = np.ones(len(share))
    for weekday in range(min(7, len(share))):
        same = slice(weekday, None, 7)
        examples = share[same][~in_idle_week[same]]
        enough = _REPEATS_OF_DAY_OFF if is_off[same].mean() > 0.5 else _REPEATS
        if len(examples) >= enough:
            usual_share[same] = np.median(examples)
    return usual_share


def _spread(trips: Int[np.ndarray, " day"], due: _ByDay, caution: float) -> float:
    """The variance of a day's volume over its squared mean, beyond what Poisson counts have."""
    ordinary = (due > 0) & (trips <= _EVENT * due + _HANDFUL)
    if not ordinary.any():
        return 0.0
    trips = trips[ordinary]
    due = due[ordinary]
    over_poisson = np.mean((trips - due) ** 2 / due)
    # These days were fitted, and lack the emptiest, so they vary too little. The estimate is raised by its own error.
    relative_error = np.sqrt(2 / len(trips))
    over_poisson *= 1 + caution * relative_error
    return float(np.clip((over_poisson - 1) / due.mean(), 0, 1 / WEATHER))


def _surprise(trips: Int[np.ndarray, " day"], due: _ByDay, spread: float) -> _ByDay:
    """Of having so few trips: the log-likelihood ratio of a negative binomial. It is 0 for more than were due."""
    seen = np.minimum(trips, due)
    from_trips = seen * np.log(seen.clip(1) / due.clip(1))
    if spread == 0:
        return from_trips + due - seen
    shape = 1 / spread
    return from_trips + (seen + shape) * np.log((due + shape) / (seen + shape))


def _stranded(trips: Int[np.ndarray, " day"], level: _ByDay, missing: _Chosen) -> _Chosen:
    """Days among missing ones that have only a handful of trips, and adjoin no ordinary day."""
    ordinary = trips > np.minimum(_HANDFUL, _HANDFUL_SHARE * level)
    islands = runs(~missing[None])
    (stranded,) = islands.mask(islands.total(ordinary[None].astype(float)) == 0, (1, len(trips)))
    return stranded
