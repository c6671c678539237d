"""All that the hidden stock needs of a station's events: how far they took it in each half hour, and for how long.

A step is one half hour of the chosen days, laid end to end.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import on_all_cores
from bikejax._sorting import sorted_keys
from bikejax.demand.events import RENTALS, RETURNS, Events
from bikejax.time.days import BIN_SECONDS, BINS, Days

# Events are sorted as single integers, which is far faster than by three keys. From the highest bits down, an integer
# holds the step and station, the second within the step, and one bit that marks a rental.
_SECOND_BITS = 11
_TIME_BITS = _SECOND_BITS + 1
_OTHER_DAY = -1
# The arrays for so many events stay in a core's cache.
_EVENTS_AT_ONCE = 2**16


class Excursions(NamedTuple):
    # The rentals, and the returns.
    counts: Int[np.ndarray, "step 2 station"]
    # The lowest and the highest stock, less that at the start of the step.
    extremes: Int[np.ndarray, "step 2 station"]
    # The share of the step spent at each extreme.
    time: Float[np.ndarray, "step 2 station"]


def excursions(rentals: Events, returns: Events, days: Days, stations: int) -> Excursions:
    """Within one timestamp, returns come first."""
    steps = len(days) * BINS
    keys = np.concatenate([*_keys(returns, days, stations, is_rental=0), *_keys(rentals, days, stations, is_rental=1)])
    keys = sorted_keys(keys)

    shape = steps, 2, stations
    # A step with no events spends all of its time at both extremes.
    found = Excursions(np.zeros(shape, np.int32), np.zeros(shape, np.int32), np.ones(shape, np.float32))
    first_cells = keys[::_EVENTS_AT_ONCE] >> _TIME_BITS
    cuts = np.unique(np.searchsorted(keys, first_cells << _TIME_BITS))
    on_all_cores(functools.partial(_measure, found), np.split(keys, cuts)[1:])
    return found


def _measure(found: Excursions, keys: Int[np.ndarray, " event"]) -> None:
    """Fills in the cells of these sorted events. A cell is `step * stations + station`, and none is cut in two."""
    cell = keys >> _TIME_BITS
    time = keys.astype(np.int32) & (2**_TIME_BITS - 1)
    second = time >> 1
    is_rental = time & 1
    # The events of one cell are a run.
    begins_run = np.ones(len(cell), bool)
    begins_run[1:] = cell[1:] != cell[:-1]
    first = np.flatnonzero(begins_run)
    size = np.diff(first, append=len(cell))
    last = first + size - 1
    used = cell[first]
    stations = found.counts.shape[-1]
    step = used // stations

    change = 1 - 2 * is_rental
    level = np.cumsum(change, dtype=np.int32)
    level_before_run = (level - change)[first]
    level -= level_before_run.repeat(size)
    seconds_at_level = np.diff(second, append=np.int32(BIN_SECONDS))
    seconds_at_level[last] = BIN_SECONDS - second[last]

    rentals = np.add.reduceat(is_rental, first)
    for side, count, furthest in ((RENTALS, rentals, np.minimum), (RETURNS, size - rentals, np.maximum)):
        extreme = furthest(furthest.reduceat(level, first), 0)
        before_first_event = second[first] * (extreme == 0)
        after_events = np.add.reduceat(seconds_at_level * (level == extreme.repeat(size)), first, dtype=np.int32)
        place = used + (step + side) * stations
        found.counts.ravel()[place] = count
        found.extremes.ravel()[place] = extreme
        found.time.ravel()[place] = (after_events + before_first_event) / BIN_SECONDS


def _keys(events: Events, days: Days, stations: int, is_rental: int) -> list[Int[np.ndarray, " event"]]:
    """For the events on those days, in parts."""
    last_day = int(max(events.seconds.max(initial=0) // BIN_SECONDS // BINS, days[-1]))
    step_of = np.full((last_day + 1, BINS), _OTHER_DAY, np.int32)
    step_of[days] = np.arange(len(days) * BINS).reshape(-1, BINS)

    def of_part(first: int) -> Int[np.ndarray, " event"]:
        part = slice(first, first + _EVENTS_AT_ONCE)
        half_hour = events.seconds[part] // BIN_SECONDS
        second = events.seconds[part] - half_hour * BIN_SECONDS
        step = step_of.take(half_hour)
        cell = np.multiply(step, stations, dtype=np.int64) + events.station[part]
        keys = cell << _TIME_BITS | (second << 1 | is_rental)
        return keys[step != _OTHER_DAY]

    return on_all_cores(of_part, range(0, max(len(events.seconds), 1), _EVENTS_AT_ONCE))
