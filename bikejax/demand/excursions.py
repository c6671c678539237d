"""All that the hidden stock needs of a station's events: how far they took it in each half hour, and for how long."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.events import BINS, DAY_SECONDS, Events

_STEP = DAY_SECONDS // BINS


class Excursions(NamedTuple):
    """Changes are since the start of the step. Pairs are rentals and returns, or the lowest and the highest."""

    counts: Int[np.ndarray, "step 2 station"]
    extremes: Int[np.ndarray, "step 2 station"]
    # The share of the step spent at each extreme.
    time: Float[np.ndarray, "step 2 station"]


def excursions(rentals: Events, returns: Events, days: Int[np.ndarray, " day"], stations: int) -> Excursions:
    """The given days, end to end. Within one timestamp, returns come first."""
    keys, steps = [], len(days) * BINS
    for side, events in enumerate((returns, rentals)):
        step = events.seconds // _STEP
        second = events.seconds - step * _STEP
        place = np.full(int(max(step.max(initial=0) // BINS, days[-1]) + 1) * BINS, -1)
        place[(days[:, None] * BINS + np.arange(BINS)).ravel()] = np.arange(steps)
        kept = (step := place[step]) >= 0
        keys.append((events.station[kept].astype(np.int64) * steps + step[kept]) << 12 | second[kept] << 1 | side)
    ordered = np.sort(np.concatenate(keys))
    cell, low = ordered >> 12, ordered.astype(np.int32) & 4095
    rents, second = low & 1, low >> 1
    first = np.flatnonzero(np.diff(cell, prepend=-1))
    sizes, used, change = np.diff(first, append=len(cell)), cell[first], 1 - 2 * rents
    level = np.cumsum(change, dtype=np.int32)
    level -= (level - change)[first].repeat(sizes)
    lasts = np.diff(second, append=_STEP)
    lasts[first + sizes - 1] = _STEP - second[first + sizes - 1]

    counts, extremes = np.zeros((2, 2, stations * steps), np.int32)
    time = np.ones((2, stations * steps), np.float32)
    counts[0, used] = np.add.reduceat(rents, first)
    counts[1, used] = sizes - counts[0, used]
    for side, furthest in enumerate((np.minimum, np.maximum)):
        extremes[side, used] = extreme = furthest(furthest.reduceat(level, first), 0)
        later = np.add.reduceat(lasts * (level == extreme.repeat(sizes)), first)
        time[side, used] = (later + second[first] * (extreme == 0)) / _STEP
    return Excursions(
        *(np.ascontiguousarray(a.reshape(2, stations, steps).transpose(2, 0, 1)) for a in (counts, extremes, time))
    )
