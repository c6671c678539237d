"""The part of each day that a demand covers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.time.clock import DAY_MINUTES, clock_text, closing_text, minute_of_day, minutes_until
from bikejax.time.days import day_of, second_of_day
from bikejax.time.instants import Instant

_Edges = Int[np.ndarray, " boundary"]


class Horizon(NamedTuple):
    """Its first and last minute, counted from the midnight before it. It may reach into the next day."""

    start: int
    end: int

    @classmethod
    def whole_day(cls, start: int = 0) -> Horizon:
        return cls(start, start + DAY_MINUTES)

    def __str__(self) -> str:
        return f"{clock_text(self.start)} to {closing_text(self.end)}"

    @property
    def is_whole_day(self) -> bool:
        return self == Horizon.whole_day(self.start)

    def day_and_minute(self, reading: Any) -> tuple[Any, Any]:
        """The day whose horizon began last, and the minute as that day counts it. The horizon may have ended since."""
        since_start = reading - 60 * self.start
        return day_of(since_start), self.start + second_of_day(since_start) / 60

    def minutes_left(self, minute: Any) -> Any:
        """How long there is demand from that minute on. Demand for a whole day is followed by the next day's."""
        if self.is_whole_day:
            return np.full(np.shape(minute), np.inf)
        return self.end - minute

    def first_to_end_after(self, instant: Instant) -> int:
        """The day of the horizon that holds the instant, or else of the next."""
        day, minute = self.day_and_minute(instant.reading)
        return day if minute < self.end else day + 1

    def first_to_begin_from(self, instant: Instant) -> int:
        day, minute = self.day_and_minute(instant.reading)
        return day if minute == self.start else day + 1

    def cut(self, start: int | None, end: int | None) -> Horizon:
        """From the time of day `start` until the clock next shows `end`, counted as this horizon is.

        An end that is None stays as it is. The result may reach into the next day's horizon.
        """
        first = self.start if start is None else start
        if start is not None and start + DAY_MINUTES < self.end:
            # That time of day is in this horizon's small hours.
            first += DAY_MINUTES
        length = minutes_until(first, self.end if end is None else end) or DAY_MINUTES
        return Horizon(first, first + length)


def overlap_shares(
    begin: Int[np.ndarray, " slot"], end: Int[np.ndarray, " slot"], edges: _Edges
) -> Float[np.ndarray, "slot interval"]:
    """The share of each slot that falls in each interval."""
    overlap = np.minimum(end[:, None], edges[1:]) - np.maximum(begin[:, None], edges[:-1])
    return np.maximum(overlap, 0) / (end - begin)[:, None]


def intervals_within(edges: _Edges, part: Horizon) -> tuple[_Edges, Float[np.ndarray, "two_days interval"]]:
    """The edges of a part of the horizon, counted from its own midnight, and how its intervals are made up.

    The part may run into the next day. So the shares are of the old intervals, followed by those of the next day.
    """
    begins = np.concatenate([edges[:-1], edges[:-1] + DAY_MINUTES])
    ends = np.concatenate([edges[1:], edges[1:] + DAY_MINUTES])
    old_edges = np.union1d(begins, ends)
    new_edges = np.union1d(part, old_edges[(part.start < old_edges) & (old_edges < part.end)])
    midnight_before = part.start - minute_of_day(part.start)
    return new_edges - midnight_before, overlap_shares(begins, ends, new_edges)
