"""For how long each poll of a history holds, and which time no poll covers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.history import History
from bikejax.time.instants import Instant

# A silence of the feed is an outage if it is longer than both: so many minutes, and so many of its usual gaps.
_LONGEST_GAP_MINUTES = 30
_MOST_USUAL_GAPS = 5
# Times that differ by less differ only by rounding.
_SAME_MINUTE = 1e-6

_Times = Float[np.ndarray, " row"]


class Spells(NamedTuple):
    """Unbroken times in which stations were in some state."""

    station: Int[np.ndarray, " row"]
    begin: _Times
    end: _Times

    def minutes_in_each(self, edges: Float[np.ndarray, " boundary"]) -> Float[np.ndarray, "row part"]:
        return (np.minimum(self.end[:, None], edges[1:]) - np.maximum(self.begin[:, None], edges[:-1])).clip(0)


class HeldPolls(NamedTuple):
    """The rows of a history that can be believed, by station and then by time, each with the time that it covers.

    Attributes:
        usual_gap: The minutes from poll to poll.
    """

    station: Int[np.ndarray, " row"]
    begin: _Times
    end: _Times
    bikes: Float[np.ndarray, " row"]
    docks: Float[np.ndarray, " row"]
    is_switched_off: Bool[np.ndarray, " row"]
    usual_gap: float

    @classmethod
    def of(cls, history: History, row_in_city: Int[np.ndarray, " listed"], opening: Instant) -> HeldPolls:
        """A listed station that the city lacks has a negative row."""
        begin = opening.minutes_until_readings(history.seconds)
        end, usual_gap = _held_until(history.station, begin)
        station = row_in_city[history.station]
        kept = (station >= 0) & history.trusted & ~np.isnan(history.bikes)
        is_switched_off = np.logical_or(*history.switched_off[:, kept])
        counts = history.bikes[kept], history.docks[kept]
        return cls(station[kept], begin[kept], end[kept], *counts, is_switched_off, usual_gap)

    def spells(self, is_in_state: Bool[np.ndarray, " row"]) -> Spells:
        """Time that is not covered ends a spell."""
        station, begin, end = (field[is_in_state] for field in (self.station, self.begin, self.end))
        is_first = np.ones(len(station), bool)
        is_first[1:] = (station[1:] != station[:-1]) | (begin[1:] > end[:-1] + _SAME_MINUTE)
        return Spells(station[is_first], begin[is_first], end[np.roll(is_first, -1)])

    def change_across(self, station: int, first: float, last: float) -> int | None:
        """Of its bikes, from the poll that holds at one time to the first poll after a later one. None if unseen."""
        own = slice(*np.searchsorted(self.station, [station, station + 1]))
        begin, end, bikes = (field[own] for field in (self.begin, self.end, self.bikes))
        before = np.searchsorted(begin, first, side="right") - 1
        after = np.searchsorted(begin, last, side="right")
        if (
            before < 0
            or after == len(begin)
            or (begin[before + 1 : after + 1] > end[before:after] + _SAME_MINUTE).any()
        ):
            return None
        return int(bikes[after] - bikes[before])

    def outages(self, length: float) -> Spells:
        """The times from 0 to `length` at which no station was observed. Their stations mean nothing."""
        order = self.begin.argsort()
        covered_until = np.maximum.accumulate(np.append(0, self.end[order])).clip(max=length)
        next_poll = np.append(self.begin[order], length).clip(max=length)
        is_gap = next_poll > covered_until + _SAME_MINUTE
        return Spells(np.zeros(is_gap.sum(), int), covered_until[is_gap], next_poll[is_gap])


def _held_until(station: Int[np.ndarray, " row"], begin: _Times) -> tuple[_Times, float]:
    """A poll holds until the next. The last, and one before an outage, hold for a usual gap, which is also returned.

    Where most polls list only a few stations, as in a log of changes, a station's row holds until its own next.
    """
    polls, poll, rows = np.unique(begin, return_inverse=True, return_counts=True)
    gaps = np.diff(polls, append=np.inf)
    usual_gap = float(np.median(gaps[:-1])) if len(polls) > 1 else 0.0
    is_outage = gaps > max(_LONGEST_GAP_MINUTES, _MOST_USUAL_GAPS * usual_gap)
    feed_until = polls + np.where(is_outage, usual_gap, gaps)
    lists_most_stations = np.median(rows) > len(np.unique(station)) / 2
    if not lists_most_stations:
        feed_until = np.minimum.accumulate(np.where(is_outage, feed_until, np.inf)[::-1])[::-1]
    own_next = np.where(np.diff(station, append=-1) == 0, np.roll(begin, -1), np.inf)
    return np.minimum(own_next, feed_until[poll]).clip(begin), usual_gap
