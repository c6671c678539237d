"""Past days played again from every starting stock. A sequence is one station's events on one day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.events import Events, Trips
from bikejax.station.events import simulate_events
from bikejax.station.runs import NOBODY, RENTAL, RETURN
from bikejax.time.days import Days, day_of, second_of_day
from bikejax.time.horizon import Horizon

# The sequences played in one call.
_BATCH = 512
# Lengths are rounded up to a power of four, and to at least this, so that few shapes are ever compiled.
_SHORTEST = 64
_NOT_PLAYED = -1
# A sort key has the second of the day in so many of its lowest bits.
_SECOND_BITS = 17


class _RecordedSequences(NamedTuple):
    """All sequences end to end, by day and then by station."""

    events: Int[np.ndarray, " event"]
    length: Int[np.ndarray, " sequence"]

    def padded(self, which: Int[np.ndarray, " chosen"], size: int) -> Int[np.ndarray, "chosen size"]:
        first = (np.cumsum(self.length) - self.length)[which, None]
        step = np.arange(size)
        # The last of `events` is nobody.
        return self.events[np.where(step < self.length[which, None], first + step, -1)]


def replay(
    trips: Trips,
    rows: Int[np.ndarray, " station"],
    capacity: Int[np.ndarray, " station"],
    days: Days,
    horizon: Horizon,
) -> Float[np.ndarray, "2 day station stock"]:
    """Lost rentals and lost returns at the stations `rows` of `trips`, with `+inf` past each capacity.

    Within one timestamp, returns come first.
    """
    sequences = _sequences(trips, rows, days, horizon)
    docks = np.tile(capacity, len(days))
    lost_rentals, lost_returns = lost = np.empty((2, len(docks), capacity.max() + 1), np.float32)
    power_of_four = np.ceil(np.log2(np.maximum(sequences.length, _SHORTEST)) / 2).astype(int)
    for power in np.unique(power_of_four):
        members = np.flatnonzero(power_of_four == power)
        for first in range(0, len(members), _BATCH):
            batch = members.take(np.arange(first, first + _BATCH), mode="clip")
            # One more sequence, of nobody and with the largest capacity, keeps the curves as long in every batch.
            events = np.pad(sequences.padded(batch, 4**power), ((0, 1), (0, 0)), constant_values=NOBODY)
            played = simulate_events(events[:, None], np.append(docks[batch], capacity.max()))
            lost_rentals[batch] = np.asarray(played.lost_rentals)[:-1]
            lost_returns[batch] = np.asarray(played.lost_returns)[:-1]
    return lost.reshape(2, len(days), len(rows), -1)


def _sequences(trips: Trips, rows: Int[np.ndarray, " station"], days: Days, horizon: Horizon) -> _RecordedSequences:
    opening, closing = (60 * minute for minute in horizon)
    place = np.full(len(trips.ids), _NOT_PLAYED)
    place[rows] = np.arange(len(rows))

    def sort_keys(events: Events) -> Int[np.ndarray, " event"]:
        """The sequence and the second, as one number."""
        since_opening = events.seconds.astype(np.int64) - opening
        day = day_of(since_opening)
        second = second_of_day(since_opening)
        station = place[events.station]
        played = np.isin(day, days) & (second < closing - opening) & (station != _NOT_PLAYED)
        sequence = np.searchsorted(days, day[played]) * len(rows) + station[played]
        return sequence << _SECOND_BITS | second[played]

    returns = sort_keys(trips.returns)
    rentals = sort_keys(trips.rentals)
    keys = np.concatenate([returns, rentals])
    kinds = np.repeat(np.array([RETURN, RENTAL], np.int8), [len(returns), len(rentals)])
    in_order = kinds[np.argsort(keys, kind="stable")]
    length = np.bincount(keys >> _SECOND_BITS, minlength=len(days) * len(rows))
    return _RecordedSequences(np.append(in_order, np.int8(NOBODY)), length)
