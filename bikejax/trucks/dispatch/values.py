"""A city's priced values and its expected flows, laid out for quick lookups at any minute."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._memory import must_fit
from bikejax.trucks.dispatch.market import Market
from bikejax.trucks.dispatch.offers import Surcharges, first_columns
from bikejax.trucks.dispatch.visits import visits


class StepPosition(NamedTuple):
    """Times, as the step that each is in, the share of that step that has passed, and the whole days before."""

    step: Int[np.ndarray, "*shape"]
    share: Float[np.ndarray, "*shape"]
    days: Float[np.ndarray, "*shape"]

    def at(self, rows: Int[np.ndarray, "..."]) -> StepPosition:
        return StepPosition(self.step[rows], self.share[rows], self.days[rows])

    def of(self, table: Float[np.ndarray, "boundary column"], column: Int[np.ndarray, "..."]) -> np.ndarray:
        """The table's entries, interpolated between the boundaries."""
        # A truck's choice makes many small lookups, and those are several times as quick with one index as with two.
        _, columns = table.shape
        cell = self.step * columns + column
        before = table.take(cell)
        return before + self.share * (table.take(cell + columns) - before)


class ValueTable:
    """The expected penalty still to come, for every station, time and stock, when later visits cost their minutes.

    Where bikes are counted, each in a dock is also charged what it would fetch on a truck. So the difference between
    two stocks is all that a stop gains. Where the day repeats, the best stock at each time has the value 0.

    Attributes:
        price: Of a truck's minute, in each step.
        running_cost: The least that a minute of driving or stopping costs.
        a_trip: The usual penalty for one lost trip.
        capacity: The docks that the values are for.
        best: The best stock at the start of each step.
    """

    # A table from an old pickle lacks these.
    repeats = False
    running_cost = 0.0

    def __init__(self, market: Market, pending: Float[np.ndarray, "2 station step"] | None = None) -> None:
        """`pending` has the fines that a truck still averts at a station that it finds empty, and full."""
        day = market.day
        stations = day.stations
        self.edges = day.edges
        self.repeats = day.repeats
        self.handling = market.handling
        self.capacity = np.asarray(stations.capacity, int)
        self.a_trip = market.a_trip
        self.price = market.price
        self.running_cost = market.running_cost
        self._first_column = first_columns(day)
        shape = len(day.edges), self._first_column[-1]
        must_fit("times and stocks", "Dispatch for a part of the city, or of the day.", *shape, bytes_each=8)
        surcharges = Surcharges(market.bike_price, pending)
        self._values, self.best = visits().priced_values(day, market.offers, market.midnight, surcharges)

        def running_sum(rates: Float[np.ndarray, "station step"]) -> Float[np.ndarray, "boundary station"]:
            # Whole rows at a time are several times as quick as `cumulative_sum` and a transpose.
            sums = np.zeros((len(day.edges), len(stations)))
            for step, of_step in enumerate(rates.T):
                np.add(sums[step], of_step, out=sums[step + 1])
            return sums

        self._net_returns = running_sum(np.asarray(stations.returns - stations.rentals))
        self._riders = running_sum(np.asarray(stations.returns + stations.rentals))

    def _columns_of(self, station: int) -> slice:
        return slice(self._first_column[station], self._first_column[station + 1])

    def as_arrays(self) -> dict[str, np.ndarray]:
        """For the compiled lookups."""
        tables = {"values": self._values, "net_returns": self._net_returns, "riders": self._riders, "best": self.best}
        by_station = {"first_column": self._first_column, "solved_docks": self.capacity}
        return tables | by_station | {"edges": self.edges, "price": self.price}

    def dense(self) -> Float[np.ndarray, "station boundary stock"]:
        """With infinity past each station's capacity."""
        values = np.full((len(self.capacity), len(self.edges), self.capacity.max() + 1), np.inf, self._values.dtype)
        for station, capacity in enumerate(self.capacity):
            values[station, :, : capacity + 1] = self._values[:, self._columns_of(station)]
        return values

    def moment(self, minute: Float[np.ndarray, "*shape"] | float) -> StepPosition:
        """A time past the horizon is on a later day, or else counts as the end. It must be finite."""
        edges = self.edges
        days = minute // edges[-1] * self.repeats
        within_day = np.minimum(np.maximum(minute - days * edges[-1], 0), edges[-1])
        step = edges[1:-1].searchsorted(within_day, side="right")
        begin = edges[step]
        return StepPosition(step, (within_day - begin) / (edges[step + 1] - begin), days)

    def value(self, when: StepPosition, station: Int[np.ndarray, "..."], stock: Int[np.ndarray, "..."]) -> np.ndarray:
        return when.of(self._values, self._first_column[station] + stock)

    def net_returns(self, since: StepPosition, until: StepPosition, station: Int[np.ndarray, "..."]) -> np.ndarray:
        """The expected returns less the expected rentals."""
        return _between(self._net_returns, since, until, station)

    def riders(self, since: StepPosition, until: StepPosition, station: Int[np.ndarray, "..."]) -> np.ndarray:
        """The expected rentals and returns, which is also the variance of `net_returns`."""
        return np.maximum(_between(self._riders, since, until, station), 0)


def _between(
    running_sum: Float[np.ndarray, "boundary station"],
    since: StepPosition,
    until: StepPosition,
    station: Int[np.ndarray, "..."],
) -> np.ndarray:
    of_whole_days = (until.days - since.days) * running_sum[-1, station]
    return until.of(running_sum, station) - since.of(running_sum, station) + of_whole_days
