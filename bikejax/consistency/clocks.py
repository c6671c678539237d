"""A status history's clock against the trips'.

Between two polls, a station's stock changes by its returns less its rentals. That holds at one shift of the history's
clock and at no other, so the shift can be read off. It may differ from day to day, as when times in UTC have no zone
and the city's clock is changed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._ledger import Ledger, some
from bikejax._sorting import sorted_keys, station_time_keys
from bikejax.demand.events import Events, Trips
from bikejax.demand.history import History
from bikejax.time.days import date_of, day_of

# The seconds by which the history's clock may be ahead. Zones differ by quarters of an hour, and by 14 hours at most. A
# single quarter is left out, since a feed may lag by that much.
_QUARTERS = np.arange(2, 14 * 4 + 1)
_SHIFTS = 900 * np.concatenate([[0], _QUARTERS, -_QUARTERS])
# Polls are thinned to one in so many seconds, so that a lag of a minute or two hardly matters.
_SPACING_SECONDS = 1200
_LONGEST_SPAN_SECONDS = 4 * 3600
# A larger change counts as so many bikes, since it may be a truck's.
_LARGEST_CHANGE = 4
# This many changes are enough to judge by.
_SAMPLE = 20_000
# A shift must explain this share of the changes. Each new one must also explain so many more bikes than the last.
_MOSTLY = 0.5
_PRICE_OF_A_SHIFT = 60


class _StockChanges(NamedTuple):
    """From one poll of a station to a later one."""

    station: Int[np.ndarray, " change"]
    since: Int[np.ndarray, " change"]
    until: Int[np.ndarray, " change"]
    bikes: Float[np.ndarray, " change"]


def on_the_clock_of(trips: Trips, history: History, ledger: Ledger) -> History:
    """The history, moved to the clock of the trips on any days on which it is clearly on another."""
    changes = _stock_changes(history)
    if trips.rounded or not len(changes.station):
        return history
    days, day = np.unique(day_of(changes.until), return_inverse=True)
    by_trips = _net_returns(trips, changes)

    def explained(bikes: Float[np.ndarray, " change"]) -> Float[np.ndarray, "day shift"]:
        """The bikes by which the trips bring each change nearer to nothing."""
        return np.stack([np.bincount(day, abs(bikes) - abs(bikes - net)) for net in by_trips], axis=-1)

    in_all = np.bincount(day, abs(changes.bikes))
    by_day = explained(changes.bikes)
    if_reversed = explained(-changes.bikes)[:, 0].sum()
    if if_reversed >= max(_MOSTLY * in_all.sum(), by_day.sum(axis=0).max() + _PRICE_OF_A_SHIFT):
        ledger.found(
            "In the status history, the bikes rise at each rental and fall at each return.",
            "It was not used. Check that its columns of bikes and of docks are not swapped.",
        )
        return history.distrusting(np.ones_like(history.trusted))

    chosen = _likeliest_shifts(by_day)
    for shift in np.setdiff1d(chosen, 0):
        own = (chosen == shift) & np.isin(days, trips.days)
        if by_day[own, shift].sum() <= _MOSTLY * in_all[own].sum():
            chosen[chosen == shift] = 0
    if not chosen.any():
        return history

    seconds = _SHIFTS[chosen]
    firsts = np.flatnonzero(np.diff(seconds, prepend=-1))
    stretches = [f"{_described(seconds[first])} from {date_of(days[first])}" for first in firsts]
    ledger.found(
        f"The status history's clock is not that of the trips. By their changes of stock, it is {some(stretches)}.",
        "It was moved to the trips' clock. If it is the trips that are in UTC, say so in their header, as with "
        "start_time_utc, and pass --timezone.",
    )
    day_of_row = (np.searchsorted(days, day_of(history.seconds), side="right") - 1).clip(0)
    return history.at_times(history.seconds - seconds[day_of_row])


def _described(seconds: int) -> str:
    if not seconds:
        return "right"
    hours = "1 hour" if abs(seconds) == 3600 else f"{abs(seconds) / 3600:g} hours"
    return f"{hours} {'ahead' if seconds > 0 else 'behind'}"


def _stock_changes(history: History) -> _StockChanges:
    """An even sample of them."""
    rows = np.flatnonzero(history.trusted & ~np.isnan(history.bikes))
    slots = station_time_keys(history.station[rows], history.seconds[rows] // _SPACING_SECONDS)
    rows = rows[np.diff(slots, prepend=-1) != 0]
    station = history.station[rows]
    seconds = history.seconds[rows]
    bikes = np.diff(history.bikes[rows]).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
    is_usable = (np.diff(station) == 0) & (np.diff(seconds) <= _LONGEST_SPAN_SECONDS) & (bikes != 0)
    usable = np.flatnonzero(is_usable)
    sample = usable[:: len(usable) // _SAMPLE + 1]
    return _StockChanges(station[sample], seconds[sample], seconds[sample + 1], bikes[sample])


def _net_returns(trips: Trips, changes: _StockChanges) -> Int[np.ndarray, "shift change"]:
    """During each change, if the history's clock is ahead by each of the shifts."""
    station = station_time_keys(changes.station, 0)

    def during(events: Events) -> Int[np.ndarray, "shift change"]:
        keys = sorted_keys(station_time_keys(events.station, events.seconds))
        ends = (station + seconds - _SHIFTS[:, None] for seconds in (changes.since, changes.until))
        before, by_the_end = (np.searchsorted(keys, end) for end in ends)
        return by_the_end - before

    return (during(trips.returns) - during(trips.rentals)).clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)


def _likeliest_shifts(explained: Float[np.ndarray, "day shift"]) -> Int[np.ndarray, " day"]:
    """The path through the days that explains most, less the price of each change of shift, by Viterbi's method."""
    staying = np.arange(len(_SHIFTS))
    best = np.where(staying == 0, 0.0, -np.inf)
    came_from = []
    for of_day in explained:
        by_changing = best.max() - _PRICE_OF_A_SHIFT
        came_from.append(np.where(best >= by_changing, staying, best.argmax()))
        best = np.maximum(best, by_changing) + of_day
    path = [best.argmax()]
    for earlier in reversed(came_from[1:]):
        path.append(earlier[path[-1]])
    return np.array(path[::-1])
