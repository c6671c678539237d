"""A status history against itself, and against the trips of the same days."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from bikejax._ledger import Ledger, counted, some
from bikejax.consistency.clocks import on_the_clock_of
from bikejax.consistency.frozen import standing_still, stuck_empty
from bikejax.demand.estimators import Past
from bikejax.demand.history import History, beyond_racks, feed_clock
from bikejax.time.calendar import Period
from bikejax.time.days import date_of, day_of

# Between polls that are further apart, a station may run empty and fill again unseen.
_SPARSE_SECONDS = 3 * 3600
_FEWEST_POLLS = 3
# A poll is judged as a whole if it has several stations, and at least half of all.
_SEVERAL = 2
_NEARLY_ALL = 0.9
# Riders do not take this many bikes, and half of the usual stock, within so many seconds and leave none anywhere.
_VANISHED_BIKES = 8
_SUDDEN_SECONDS = 1800


def believed(history: History, period: Period, ledger: Ledger) -> History:
    """The history in which any time that the feed was down or frozen is not trusted."""
    blank = _in_blank_polls(history)
    if blank.any():
        days = _days_of(history, blank)
        polls = counted(len(np.unique(history.seconds[blank])), "polls")
        ledger.leave_out("status rows", "the whole feed showed zeros", blank.sum(), days)
        ledger.found(
            f"The status history has {polls} in which the stations show nothing but zeros, on {some(days, 6)}.",
            "The feed must have been down or frozen, so that time is taken as unobserved.",
        )
        history = history.without_counts(blank).distrusting(blank)

    frozen = standing_still(history, period) & ~blank
    if frozen.any():
        days = _days_of(history, frozen)
        ledger.leave_out("status rows", "the feed was frozen", frozen.sum(), days)
        ledger.found(
            f"The status history is frozen on {some(days, 6)}: no station's stock changes, though changes were due.",
            "That time is taken as unobserved.",
        )
        history = history.distrusting(frozen)

    held = feed_clock(history).held
    if len(held) >= _FEWEST_POLLS and np.median(held) > _SPARSE_SECONDS:
        ledger.found(
            f"The polls of the status history are about {np.median(held) / 3600:,.0f} hours apart, which misses most "
            "of what happens at a station.",
            "Each was taken to hold until the next, so poll at least every half hour.",
        )
    return history


def joined(past: Past, history: History, period: Period, ledger: Ledger) -> Past:
    """The trips may show that the history's clock is off, that a status is stuck, or that a station is valet."""
    trips = past.trips
    history = believed(on_the_clock_of(trips, history, ledger), period, ledger)

    def names_of(stations: np.ndarray) -> str:
        return some(np.array(trips.ids)[stations], 8)

    stuck = stuck_empty(history, trips) & history.trusted
    if stuck.any():
        names = names_of(np.unique(history.station[stuck]))
        ledger.warn(f"The status history is stuck at empty while bikes are lent, so that time is unobserved: {names}.")
        history = history.distrusting(stuck)
    unmarked = beyond_racks(history, trips) & ~past.unlimited
    if unmarked.any():
        names = names_of(unmarked)
        ledger.warn(f"Stations that took returns while they reported no free dock are taken to refuse none: {names}.")
    unlimited = past.unlimited | unmarked
    return past._replace(history=history.never_full_at(unlimited), unlimited=unlimited)


def _days_of(history: History, rows: Bool[np.ndarray, " row"]) -> list[str]:
    return [str(date_of(day)) for day in np.unique(day_of(history.seconds[rows]))]


def _in_blank_polls(history: History) -> Bool[np.ndarray, " row"]:
    """The rows of the polls in which the open stations have neither bikes nor docks, or lost every bike at once."""
    times, poll = np.unique(history.seconds, return_inverse=True)
    rows = np.bincount(poll)
    is_whole = rows >= max(_SEVERAL, len(np.unique(history.station)) / 2)

    def at_nearly_all(test: Bool[np.ndarray, " row"]) -> Bool[np.ndarray, " poll"]:
        return is_whole & (np.bincount(poll, test) >= _NEARLY_ALL * rows)

    has_no_bike = (history.bikes == 0) & ~history.switched_off.any(axis=0)
    has_nothing = at_nearly_all(has_no_bike & (history.docks == 0))

    bikes = np.bincount(poll, np.nan_to_num(history.bikes))
    is_bare = at_nearly_all(has_no_bike) & (bikes == 0)
    had_many = np.append(False, bikes[:-1] >= max(_VANISHED_BIKES, np.median(bikes) / 2))
    is_sudden = is_bare & had_many & (np.diff(times, prepend=0) <= _SUDDEN_SECONDS)
    stretch = np.cumsum(~is_bare)
    has_vanished = is_bare & np.isin(stretch, stretch[is_sudden])
    return (has_nothing | has_vanished)[poll]
