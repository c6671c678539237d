"""Unbroken stretches in a table of flags, and flags that repeat from day to day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.time.days import Days

# A state is regular if it comes on so many days in a row, or in so many weeks in a row.
_DAYS_IN_A_ROW = 5
_WEEKS_IN_A_ROW = 3


class Stretches(NamedTuple):
    """Unbroken stretches within the rows of a table."""

    row: Int[np.ndarray, " run"]
    first: Int[np.ndarray, " run"]
    # The column after the last.
    stop: Int[np.ndarray, " run"]

    @property
    def length(self) -> Int[np.ndarray, " run"]:
        return self.stop - self.first

    def total(self, values: Float[np.ndarray, "row column *more"]) -> Float[np.ndarray, "run *more"]:
        """The sum of the values within each run."""
        so_far = np.cumulative_sum(values, axis=1, include_initial=True)
        return so_far[self.row, self.stop] - so_far[self.row, self.first]

    def mask(self, chosen: Bool[np.ndarray, " run"], shape: tuple[int, ...]) -> Bool[np.ndarray, "row column"]:
        """True within the chosen runs."""
        rows, columns = shape
        steps = np.zeros((rows, columns + 1), int)
        steps[self.row[chosen], self.first[chosen]] = 1
        steps[self.row[chosen], self.stop[chosen]] = -1
        return steps.cumsum(axis=1)[:, :-1] > 0


def runs(mask: Bool[np.ndarray, "row column"]) -> Stretches:
    """The runs of True."""
    steps = np.diff(mask.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    row, first = np.nonzero(steps > 0)
    _, stop = np.nonzero(steps < 0)
    return Stretches(row, first, stop)


def every_day(days: Days, flags: Bool[np.ndarray, "day slot"]) -> Bool[np.ndarray, "day slot"]:
    """The flags that are set at the same time on several of these days in a row."""
    return _in_a_row(flags, min(_DAYS_IN_A_ROW, len(days)))


def every_week(days: Days, flags: Bool[np.ndarray, "day slot"]) -> Bool[np.ndarray, "day slot"]:
    """The flags that are set at the same time in several weeks in a row."""
    repeated = np.zeros_like(flags)
    for weekday in range(7):
        rows = np.flatnonzero(days % 7 == weekday)
        repeated[rows] = _in_a_row(flags[rows], min(_WEEKS_IN_A_ROW, len(rows)))
    return repeated


def _in_a_row(flags: Bool[np.ndarray, "day slot"], count: int) -> Bool[np.ndarray, "day slot"]:
    """Once is no repetition."""
    if count < 2:
        return np.zeros_like(flags)
    by_slot = runs(flags.T)
    return by_slot.mask(by_slot.length >= count, flags.T.shape).T
