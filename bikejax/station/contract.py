"""A contract's fines for minutes empty and full, turned into penalties by interval.

A station has been empty for longer than the grace `g` at time `s + g` if it was empty at `s`, and no bike has come
since. Returns come at random, so that has the chance `P(empty at s) exp(-expected returns from s to s + g)`. The second
factor needs no chain, so it becomes the weight of a minute at `s`. For a full station, rentals take the returns' place.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.time.calendar import Period
from bikejax.time.week import WeekClock

# With a grace, the weight changes from minute to minute. Its mean over a step this long stands for it.
_STEP_MINUTES = 5
# Times that differ by less differ only by rounding.
_SAME_MINUTE = 1e-6

_Times = Float[np.ndarray, " boundary"]
# The first axis is the state: empty, and full. Or it is the riders whom that state fails: renters, and returners.
_ByStep = Float[np.ndarray, "2 ... station step"]


class Fines(NamedTuple):
    """What a minute that a station spends empty or full in each step leads to: fined minutes, and money."""

    minutes: _ByStep
    money: _ByStep

    def at(self, rows: np.ndarray | slice) -> Fines:
        return Fines(self.minutes[..., rows, :], self.money[..., rows, :])


class Contract(NamedTuple):
    """The terms in each part of the week, within which none changes.

    Attributes:
        parts: The minute of the week at which each part begins.
        fine: For a minute empty, and for a minute full.
        grace: The minutes that the station must have been so already.
        period: The calendar, and the days of the week that the demand is for.
    """

    parts: Int[np.ndarray, " part"]
    fine: Float[np.ndarray, "2 station part"]
    grace: Float[np.ndarray, "2 station part"]
    period: Period

    def at(self, rows: Int[np.ndarray, " row"]) -> Contract:
        return self._replace(fine=self.fine[:, rows], grace=self.grace[:, rows])

    @property
    def graces(self) -> Float[np.ndarray, " grace"]:
        """Those after which there is a fine."""
        return np.unique(self.grace[self.fine > 0])

    def steps(self, clock: WeekClock, boundaries: _Times) -> _Times:
        """The boundaries of some intervals, with more between them wherever a weight jumps or bends."""
        changes = np.union1d(boundaries, clock.times_of(self.parts))
        cuts = np.unique(changes[:, None] - self.graces)
        is_inside = (boundaries[0] < cuts) & (cuts < boundaries[-1])
        is_new = abs(cuts[:, None] - boundaries).min(axis=1) > _SAME_MINUTE
        times = np.union1d(boundaries, cuts[is_inside & is_new])
        if not self.graces.any():
            return times
        stretches = itertools.pairwise(times)
        steps = [np.linspace(begin, end, math.ceil((end - begin) / _STEP_MINUTES) + 1) for begin, end in stretches]
        return np.unique(np.concatenate(steps))

    def fines(self, clock: WeekClock, times: _Times, rates: _ByStep) -> Fines:
        """For the riders in the steps between those times. No minute after the last time is fined."""
        rentals, returns = np.cumulative_sum(rates, axis=-1, include_initial=True)
        relief_so_far = np.stack([returns, rentals])
        middles = (times[:-1] + times[1:]) / 2
        fines = Fines(np.zeros_like(rates), np.zeros_like(rates))
        for grace in self.graces:
            applies = (self.grace == grace) & (self.fine > 0)
            rows = np.flatnonzero(applies.any(axis=(0, -1)))
            is_in_time = middles + grace < times[-1]
            in_part = clock.chances(middles + grace, self.parts) * is_in_time[:, None]
            unrelieved = _chance_of_no_relief(relief_so_far[..., rows, :], times, grace)
            for field, by_part in zip(fines, (applies, applies * self.fine), strict=True):
                for state, by_station in enumerate(by_part[:, rows]):
                    field[state][..., rows, :] += (by_station @ in_part.mT) * unrelieved[state]
        return fines


def _chance_of_no_relief(so_far: Float[np.ndarray, "... boundary"], times: _Times, grace: float) -> _ByStep:
    """That nobody comes within the grace, as a mean over each step. `so_far` is the running sum of those who come."""
    position = np.interp(times + grace, times, np.arange(len(times)))
    step = np.minimum(position.astype(int), len(times) - 2)
    after_grace = so_far[..., step] + (position - step) * np.diff(so_far)[..., step]
    expected = after_grace - so_far
    # Within a step this changes at a steady pace, so the mean of its exponential has a closed form.
    fewest = np.minimum(expected[..., :-1], expected[..., 1:])
    change = abs(np.diff(expected)).clip(np.finfo(float).tiny)
    return np.exp(-fewest) * -np.expm1(-change) / change
