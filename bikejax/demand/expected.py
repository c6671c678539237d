"""The riders to expect between any two times, across midnight, kinds of day and changes of the clock."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.rates import Demand
from bikejax.time.span import Span

_Rows = Int[np.ndarray, " row"]


@dataclasses.dataclass(frozen=True)
class ExpectedRiders:
    """A demand, laid along a span of real time. Times are minutes since the span's origin.

    Riders follow the clock. So an hour that the clock skips has none, one that comes twice has its riders twice, and
    outside the demand's horizon nobody rides.

    Attributes:
        kind: The kind of day in the demand, for each of the span's stretches.
    """

    demand: Demand
    span: Span
    kind: Int[np.ndarray, " stretch"]

    def of_type(self, *, electric: bool) -> ExpectedRiders:
        return dataclasses.replace(self, demand=self.demand.of_type(electric=electric))

    def of_whole_city(self) -> ExpectedRiders:
        return dataclasses.replace(self, demand=self.demand.of_whole_city())

    def changes_between(self, first: float, last: float) -> Float[np.ndarray, " time"]:
        """The times after `first` and before `last` at which a rate may change."""
        times = self.span.times_of(self.demand.edges)
        return times[(first < times) & (times < last)]

    def between(self, station: _Rows, minutes: Float[np.ndarray, "*row time"]) -> Float[np.ndarray, "2 row step"]:
        """The rentals and the returns from each of the minutes to the next. Each row may have minutes of its own."""
        begins = self.span.begins
        running = np.cumulative_sum(self.demand.rates, axis=-1, include_initial=True)
        minutes = np.atleast_2d(minutes)
        stretch = self.span.stretch_at(minutes)

        def since_horizon_began(stretch: np.ndarray, minutes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Those of the whole intervals, and those of the interval under way."""
            intervals = len(self.demand.minutes)
            position = np.interp(minutes + self.span.ahead[stretch], self.demand.edges, np.arange(intervals + 1))
            interval = position.astype(int)
            kind = self.kind[stretch]
            rates = self.demand.rates[:, kind, station[:, None], np.minimum(interval, intervals - 1)]
            return running[:, kind, station[:, None], interval], (position - interval) * rates

        # At each stretch that a row enters, the count starts afresh. What it loses by that is carried along.
        carried = np.zeros(())
        first = stretch[:, :1]
        for entered in range(1, (stretch - first).max(initial=0) + 1):
            later = np.minimum(first + entered, len(begins) - 1)
            before, after = (sum(since_horizon_began(side, begins[later])) for side in (later - 1, later))
            carried = carried + np.where(stretch >= first + entered, before - after, 0)
        of_whole_intervals, under_way = since_horizon_began(stretch, minutes)
        return np.diff(carried + of_whole_intervals + under_way).clip(0)
