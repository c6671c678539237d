"""A span of real time, laid against the horizons of the days that it passes through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.time.horizon import Horizon
from bikejax.time.instants import Instant


class Span(NamedTuple):
    """It is cut into stretches, wherever another day's horizon begins or the clock is changed.

    Its times are minutes since `origin`. The last stretch has no end.

    Attributes:
        begins: When each stretch begins. The first does so no later than the span.
        day: The day whose horizon it is in.
        ahead: By how much that horizon's count of minutes is ahead of the span's.
    """

    origin: Instant
    begins: Float[np.ndarray, " stretch"]
    day: Int[np.ndarray, " stretch"]
    ahead: Float[np.ndarray, " stretch"]

    @classmethod
    def of(cls, horizon: Horizon, origin: Instant, first: float, last: float) -> Span:
        """From the minute `first` until `last`."""
        next_horizon = Horizon.whole_day(horizon.start).end
        first_day, _ = horizon.day_and_minute(origin.after(first).reading)
        begin = origin.on_day(first_day, horizon.start)
        stretches: list[tuple[float, int, float]] = []
        while not stretches or begin.minutes_since(origin) <= last:
            day, minute = horizon.day_and_minute(begin.reading)
            since_origin = begin.minutes_since(origin)
            stretches.append((since_origin, day, minute - since_origin))
            begin = begin.after(min(next_horizon - minute, begin.until_next_change()))
        begins, days, ahead = map(np.array, zip(*stretches, strict=True))
        return cls(origin, begins, days, ahead)

    def stretch_at(self, minutes: Float[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
        return (np.searchsorted(self.begins, minutes, side="right") - 1).clip(0)

    def times_of(self, edges: Int[np.ndarray, " boundary"]) -> Float[np.ndarray, " time"]:
        """In order, when a stretch begins, and when a horizon passes one of these of its minutes."""
        times = edges - self.ahead[:, None]
        ends = np.append(self.begins[1:], np.inf)
        is_in_stretch = (self.begins[:, None] < times) & (times < ends[:, None])
        return np.union1d(self.begins, times[is_in_stretch])
