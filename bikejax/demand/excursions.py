"""All that the hidden stock needs of a station's events: how far they took it in each half hour, and for how long.

A step is one half hour of the chosen days, laid end to end.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.events import RENTALS, RETURNS, Events
from bikejax.time.days import BIN_SECONDS, BINS, Days

# Events are sorted as single integers, which is far faster than by three keys. From the highest bits down, an integer
# holds the step and station, the second within the step, and one bit that marks a rental.
_SECOND_BITS = 11
_TIME_BITS = _SECOND_BITS + 1
_OTHER_DAY = -1


class Excursions(NamedTuple):
    # The rentals, and the returns.
    counts: Int[np.ndarray, "step 2 station"]
    # The lowest and the highest stock, less that at the start of the step.
    extremes: Int[np.ndarray, "step 2 station"]
    # The share of the step spent at each extreme.
    time: Float[np.ndarray, "step 2 station"]


class _Sorted(NamedTuple):
    """Events in order of step, station and time."""

    # `step * stations + station`.
    cell: Int[np.ndarray, " event"]
    second: Int[np.ndarray, " event"]
    is_rental: Int[np.ndarray, " event"]


def excursions(rentals: Events, returns: Events, days: Days, stations: int) -> Excursions:
    """Within one timestamp, returns come first."""
    steps = len(days) * BINS
    cell, second, is_rental = _sorted(rentals, returns, days, stations)
    # The events of one cell are a run.
    begins_run = np.ones(len(cell), bool)
    begins_run[1:] = cell[1:] != cell[:-1]
    first = np.flatnonzero(begins_run)
    size = np.diff(first, append=len(cell))
    last = first + size - 1
    used = cell[first]

    change = 1 - 2 * is_rental
    level = np.cumsum(change, dtype=np.int32)
    level_before_run = (level - change)[first]
    level -= level_before_run.repeat(size)
    seconds_at_level = np.diff(second, append=np.int32(BIN_SECONDS))
    seconds_at_level[last] = BIN_SECONDS - second[last]

    counts = np.zeros((2, stations * steps), np.int32)
    counts[RENTALS, used] = np.add.reduceat(is_rental, first)
    counts[RETURNS, used] = size - counts[RENTALS, used]
    # A step with no events spends all of its time at both extremes.
    extremes = np.zeros((2, stations * steps), np.int32)
    time = np.ones((2, stations * steps), np.float32)

    def measure(side: int, furthest: np.ufunc) -> None:
        extreme = furthest(furthest.reduceat(level, first), 0)
        before_first_event = second[first] * (extreme == 0)
        after_events = np.add.reduceat(seconds_at_level * (level == extreme.repeat(size)), first, dtype=np.int32)
        extremes[side, used] = extreme
        time[side, used] = (after_events + before_first_event) / BIN_SECONDS

    def by_step(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values.reshape(2, steps, stations).swapaxes(0, 1))

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(measure, (RENTALS, RETURNS), (np.minimum, np.maximum)))
        return Excursions(*threads.map(by_step, (counts, extremes, time)))


def _sorted(rentals: Events, returns: Events, days: Days, stations: int) -> _Sorted:
    keys = np.concatenate([_keys(returns, days, stations, is_rental=0), _keys(rentals, days, stations, is_rental=1)])
    keys.sort()
    time = keys.astype(np.int32) & (2**_TIME_BITS - 1)
    keys >>= _TIME_BITS
    return _Sorted(cell=keys, second=time >> 1, is_rental=time & 1)


def _keys(events: Events, days: Days, stations: int, is_rental: int) -> Int[np.ndarray, " event"]:
    """For the events on those days."""
    steps = len(days) * BINS
    half_hour = events.seconds // BIN_SECONDS
    second = events.seconds - half_hour * BIN_SECONDS
    last_day = int(max(half_hour.max(initial=0) // BINS, days[-1]))
    step_of = np.full((last_day + 1, BINS), _OTHER_DAY, np.int32)
    step_of[days] = np.arange(steps).reshape(-1, BINS)
    step = step_of.take(half_hour)
    # These work in place, since new arrays of this size take longer to get than to fill.
    keys = np.multiply(step, stations, dtype=np.int64)
    keys += events.station
    keys <<= _TIME_BITS
    keys |= second << 1 | is_rental
    kept = step != _OTHER_DAY
    return keys if kept.all() else keys[kept]
