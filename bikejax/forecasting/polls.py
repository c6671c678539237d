"""A status history as forecasts that could have been made, with what then happened."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._sorting import station_time_keys
from bikejax.demand.expected import ExpectedRiders
from bikejax.forecasting.projection import Starts
from bikejax.time.days import day_of

# What is forecast, in the order of the axis `measure`.
MEASURES = ("stock", "empty", "full")
# A forecast is judged by the poll nearest to its time, if that is within these minutes and this share of the way.
_NEAR_MINUTES = 20
_NEAR_SHARE = 0.4


class Polls(NamedTuple):
    """Rows of a history in which a station was in service, in order of station and then of time.

    Attributes:
        station: Its row in the city.
        seconds: The reading of the clock.
        is_off: Whether that was a day off.
        minutes_left: For how long there is demand from then on.
        capacity: The bikes and the free docks together.
    """

    station: Int[np.ndarray, " poll"]
    seconds: Int[np.ndarray, " poll"]
    is_off: Bool[np.ndarray, " poll"]
    minutes_left: Float[np.ndarray, " poll"]
    capacity: Int[np.ndarray, " poll"]
    stock: Int[np.ndarray, " poll"]

    def at(self, rows: np.ndarray) -> Polls:
        return Polls(*(field[rows] for field in self))

    def starts(self, riders: ExpectedRiders) -> Starts:
        """The riders' span must have no zone, since a history has only readings of the clock."""
        minute = (self.seconds - riders.span.origin.reading) / 60
        return Starts(self.station, minute, self.capacity, self.stock)

    @property
    def day(self) -> Int[np.ndarray, " poll"]:
        return day_of(self.seconds)

    @property
    def measures(self) -> Float[np.ndarray, "measure poll"]:
        return np.stack([self.stock, self.stock == 0, self.stock == self.capacity]).astype(np.float32)

    def later(self, rows: Int[np.ndarray, " row"], ahead: Sequence[int]) -> Int[np.ndarray, "row ahead"]:
        """For each of the rows, the same station's poll about so many minutes later, or -1 if there is none."""
        keys = station_time_keys(self.station, self.seconds)
        minutes = np.asarray(ahead)
        wanted = keys[rows, None] + 60 * minutes
        after = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        before = (after - 1).clip(0)
        nearest = np.where(abs(keys[before] - wanted) <= abs(keys[after] - wanted), before, after)
        allowed_seconds = 60 * np.minimum(_NEAR_MINUTES, _NEAR_SHARE * minutes)
        return np.where(abs(keys[nearest] - wanted) <= allowed_seconds, nearest, -1)
