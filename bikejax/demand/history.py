"""A history of the stations' status, and what it shows of when they could serve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._sorting import sorted_keys, station_time_keys
from bikejax.demand.events import RENTALS, RETURNS, Events, Trips
from bikejax.demand.stretches import every_day, every_week
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.days import Days, midnight_of

# A silence of the whole feed is an outage if it is longer than both: so many seconds, and so many of its usual gaps.
_LONGEST_GAP = 3 * 3600
_MOST_USUAL_GAPS = 3

# Polls lag and broken docks come back. So to prove that a station takes bikes beyond its racks, the returns in excess
# must be this many, this share of those made while it was full, and this share of all its returns.
_PROOF = 3
_EXCESS_SHARE = 0.3
_NO_FLUKE = 0.05
# A station that reports no free dock in this share of its polls does not count its docks at all.
_ALWAYS = 0.98


class History(NamedTuple):
    """Sorted by station and then time. Each state holds until the station's next."""

    station: Int[np.ndarray, " row"]
    seconds: Int[np.ndarray, " row"]
    # Whether it could rent a bike, and take one back.
    serving: Bool[np.ndarray, "2 row"]
    # Whether it was taking returns but reported no free dock.
    no_docks: Bool[np.ndarray, " row"]
    # NaN where there is no count.
    bikes: Float[np.ndarray, " row"]
    docks: Float[np.ndarray, " row"]
    ebikes: Float[np.ndarray, " row"]
    # Whether the operator had switched off its rentals, and its returns.
    switched_off: Bool[np.ndarray, "2 row"]
    # False where the row cannot be true, as when the feed is frozen. Its time is unobserved.
    trusted: Bool[np.ndarray, " row"]

    def distrusting(self, rows: Bool[np.ndarray, " row"]) -> History:
        return self._replace(trusted=self.trusted & ~rows, no_docks=self.no_docks & ~rows)

    def without_counts(self, rows: Bool[np.ndarray, " row"]) -> History:
        bikes, docks, ebikes = (np.where(rows, np.nan, counts) for counts in (self.bikes, self.docks, self.ebikes))
        return self._replace(bikes=bikes, docks=docks, ebikes=ebikes)

    def at_times(self, seconds: Int[np.ndarray, " row"]) -> History:
        """With each row at another time, and in order again."""
        order = np.lexsort((seconds, self.station))
        return History(*(field[..., order] for field in self._replace(seconds=seconds)))

    def having(self, bikes: Float[np.ndarray, " row"]) -> History:
        """The history in which only those bikes can be rented, such as the ones of one type. NaN is unobserved."""
        serving = self.serving.copy()
        serving[RENTALS] &= bikes > 0
        return self._replace(serving=serving, trusted=self.trusted & ~np.isnan(bikes))

    def only_trusted(self) -> History:
        return History(*(field[..., self.trusted] for field in self))

    def never_full_at(self, unlimited: Bool[np.ndarray, " station"]) -> History:
        """The history in which those stations take returns even with no free dock."""
        serving = self.serving.copy()
        serving[RETURNS] |= self.no_docks & unlimited[self.station]
        return self._replace(serving=serving)

    def with_no_docks_at(self, virtual: Bool[np.ndarray, " station"]) -> History:
        """At those stations, a count of no free docks says nothing."""
        is_uncounted = virtual[self.station] & (self.docks == 0)
        docks = np.where(is_uncounted, np.nan, self.docks)
        return self.never_full_at(virtual)._replace(docks=docks, no_docks=self.no_docks & ~is_uncounted)


class FeedClock(NamedTuple):
    """A clock that runs only while the feed does."""

    # The times of the polls, and the seconds for which each holds.
    polls: Int[np.ndarray, " poll"]
    held: Int[np.ndarray, " poll"]

    def at(self, seconds: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
        """For how long the feed had run by those times."""
        run_before = np.cumsum(self.held) - self.held
        latest = np.maximum(np.searchsorted(self.polls, seconds, side="right") - 1, 0)
        return run_before[latest] + np.clip(seconds - self.polls[latest], 0, self.held[latest])

    def is_running(self, seconds: Float[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
        latest = np.searchsorted(self.polls, seconds, side="right") - 1
        return (latest >= 0) & (seconds - self.polls[latest] < self.held[latest])


def feed_clock(history: History) -> FeedClock:
    """A poll holds until the next. The last, and one before an outage, hold for a usual gap."""
    polls = np.unique(history.seconds)
    gaps = np.diff(polls)
    usual_gap = int(np.median(gaps)) if len(gaps) else 0
    is_outage = gaps > max(_LONGEST_GAP, _MOST_USUAL_GAPS * usual_gap)
    return FeedClock(polls, np.append(np.where(is_outage, usual_gap, gaps), usual_gap))


class Watch(NamedTuple):
    """One station's history, as shares of each slot."""

    station: int
    covered: Float[np.ndarray, "day slot"]
    serving: Float[np.ndarray, "2 day slot"]


def watches(history: History, days: Days, slots: int) -> Iterator[Watch]:
    """For each station in the history, with each day cut into so many equal slots.

    A station that is switched off at the same time every day or week is outside its opening hours. It turns nobody away
    then, so that time counts as serving.
    """
    clock = feed_clock(history)
    slot_edges = clock.at(midnight_of(days[:, None]) + np.arange(slots + 1) * (DAY_SECONDS // slots))
    poll_times = clock.at(history.seconds)

    def share_of_slots(state: np.ndarray, changes: np.ndarray) -> Float[np.ndarray, "day slot"]:
        time_in_state = np.cumulative_sum(state * np.diff(changes), dtype=float, include_initial=True)
        return np.diff(np.interp(slot_edges, changes, time_in_state)) * slots / DAY_SECONDS

    for station, first, count in zip(*np.unique(history.station, return_index=True, return_counts=True), strict=True):
        rows = slice(first, first + count)
        changes = np.append(poll_times[rows], clock.held.sum())
        trusted = history.trusted[rows]
        serving = np.stack([share_of_slots(side & trusted, changes) for side in history.serving[:, rows]])
        for side, switched_off in enumerate(history.switched_off[:, rows] & trusted):
            if switched_off.any():
                serving[side] += _outside_opening_hours(days, share_of_slots(switched_off, changes))
        yield Watch(station, covered=share_of_slots(trusted, changes), serving=serving)


def _outside_opening_hours(days: Days, switched_off: Float[np.ndarray, "day slot"]) -> Float[np.ndarray, "day slot"]:
    """The part of `switched_off` that repeats. Whole days in a row are a breakdown, and not opening hours."""
    is_off = switched_off > 0
    all_day = np.asarray(is_off.all(axis=1, keepdims=True))
    breakdown = every_day(days, all_day)
    regular = every_day(days, is_off & ~all_day) | every_week(days, is_off & ~breakdown)
    return switched_off * regular


def beyond_racks(history: History, trips: Trips) -> Bool[np.ndarray, " station"]:
    """The stations that go on taking returns while they report no free dock.

    Between two polls that find a station full, it can take only as many bikes as it lends.
    """

    def by_station(values: np.ndarray | None) -> Float[np.ndarray, " station"]:
        return np.bincount(history.station, values, len(trips.ids))

    has_next_poll = np.append(np.diff(history.station) == 0, False)
    stays_full = history.no_docks & has_next_poll & np.roll(history.no_docks, -1)
    rentals = until_next_poll(history, trips.rentals)
    returns = until_next_poll(history, trips.returns)

    all_returns = by_station(returns * has_next_poll)
    while_full = by_station(returns * stays_full)
    in_excess = by_station((returns - rentals).clip(0) * stays_full)
    needed = np.maximum(_EXCESS_SHARE * while_full, _NO_FLUKE * all_returns).clip(_PROOF)
    always_full = by_station(history.no_docks) >= _ALWAYS * by_station(None)
    return (in_excess >= needed) | (always_full & (while_full >= _PROOF))


def until_next_poll(history: History, events: Events) -> Int[np.ndarray, " row"]:
    """The events at each row's station from that row until the next. It means nothing in a station's last row."""
    of_events = sorted_keys(station_time_keys(events.station, events.seconds))
    events_before = np.searchsorted(of_events, station_time_keys(history.station, history.seconds))
    return np.diff(events_before, append=0)
