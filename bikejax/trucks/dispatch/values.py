"""A city's priced values and its expected flows, laid out for quick lookups at any minute."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._memory import must_fit
from bikejax.chain.batching.tiling import height_groups
from bikejax.chain.walk import Walk
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.prices import minute_prices, penalty_of_a_trip
from bikejax.trucks.dispatch.visits import offers_at, priced_values
from bikejax.trucks.fleet import Handling, Timetable


class StepPosition(NamedTuple):
    """Times, as the step that each is in and the share of that step that has passed."""

    step: Int[np.ndarray, "*shape"]
    share: Float[np.ndarray, "*shape"]

    def of(self, table: Float[np.ndarray, "boundary column"], column: Int[np.ndarray, "..."]) -> np.ndarray:
        """The table's entries, interpolated between the boundaries."""
        before = table[self.step, column]
        return before + self.share * (table[self.step + 1, column] - before)


class ValueTable:
    """The expected penalty still to come, for every station, time and stock, when later visits cost their minutes.

    Attributes:
        price: Of a truck's minute, in each step.
        a_trip: The usual penalty for one lost trip.
        capacity: The docks that the values are for.
        best: The best stock at the start of each step.
    """

    def __init__(self, day: SteppedDay, timetables: Sequence[Timetable], handling: Handling) -> None:
        stations = day.stations
        self.edges = day.edges
        self.handling = handling
        self.capacity = np.asarray(stations.capacity, int)
        self.a_trip = penalty_of_a_trip(day)
        # Stations' stocks lie end to end, so that one large station does not make all the others as large.
        self._first_column = np.cumulative_sum(self.capacity + 1, include_initial=True)
        shape = len(day.edges), self._first_column[-1]
        must_fit("times and stocks", "Dispatch for a part of the city, or of the day.", *shape, bytes_each=8)
        self._values = np.zeros(shape, stations.rentals.dtype)
        self.best = np.zeros((len(day.minutes), len(stations)), int)
        self.price = minute_prices(day, timetables, handling)
        self._solve(day)

        def running_sum(rates: Float[np.ndarray, "station step"]) -> Float[np.ndarray, "boundary station"]:
            return np.cumulative_sum(rates.T, axis=0, dtype=float, include_initial=True)

        self._net_returns = running_sum(np.asarray(stations.returns - stations.rentals))
        self._riders = running_sum(np.asarray(stations.returns + stations.rentals))

    def _solve(self, day: SteppedDay) -> None:
        offers = offers_at(day, self.price, self.handling)
        for model, members in height_groups(Walk(0, int(self.capacity.max())), self.capacity, len(day.minutes)):
            group = day.stations.select(members)
            group = group.with_capacity(group.capacity, largest=model.high)
            for station, values in zip(members, priced_values(SteppedDay(group, day.edges), offers), strict=True):
                own = values[:, : self.capacity[station] + 1]
                self._values[:-1, self._columns_of(station)] = own
                self.best[:, station] = own.argmin(axis=-1)

    def _columns_of(self, station: int) -> slice:
        return slice(self._first_column[station], self._first_column[station + 1])

    def dense(self) -> Float[np.ndarray, "station boundary stock"]:
        """With infinity past each station's capacity."""
        values = np.full((len(self.capacity), len(self.edges), self.capacity.max() + 1), np.inf, self._values.dtype)
        for station, capacity in enumerate(self.capacity):
            values[station, :, : capacity + 1] = self._values[:, self._columns_of(station)]
        return values

    def moment(self, minute: Float[np.ndarray, "*shape"] | float) -> StepPosition:
        """A time past the horizon counts as its end."""
        steps = len(self.edges) - 1
        position = np.interp(minute, self.edges, np.arange(steps + 1))
        step = np.minimum(position, steps - 1).astype(int)
        return StepPosition(step, position - step)

    def value(self, when: StepPosition, station: Int[np.ndarray, "..."], stock: Int[np.ndarray, "..."]) -> np.ndarray:
        return when.of(self._values, self._first_column[station] + stock)

    def net_returns(self, since: StepPosition, until: StepPosition, station: Int[np.ndarray, "..."]) -> np.ndarray:
        """The expected returns less the expected rentals."""
        return until.of(self._net_returns, station) - since.of(self._net_returns, station)

    def riders(self, since: StepPosition, until: StepPosition, station: Int[np.ndarray, "..."]) -> np.ndarray:
        """The expected rentals and returns, which is also the variance of `net_returns`."""
        return (until.of(self._riders, station) - since.of(self._riders, station)).clip(0)
