"""What a truck would find at some stations if it drove there now, and what each stock would be worth then."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.dispatch.city_state import CityState, TruckState
from bikejax.trucks.dispatch.settings import DEVIATIONS
from bikejax.trucks.dispatch.values import StepPosition, ValueTable

_Stations = Int[np.ndarray, "*row"]


class Situation(NamedTuple):
    """What holds for every stop that a truck could choose now.

    Attributes:
        seen: The time of the stocks.
        docks_ratio: Docks break and are mended during the day. A stock is then valued as the one that is equally
            full. It is None if the values are for just these docks.
    """

    table: ValueTable
    state: CityState
    truck: TruckState
    seen: StepPosition
    docks_ratio: Float[np.ndarray, " station"] | None

    @classmethod
    def of(cls, table: ValueTable, state: CityState, truck: TruckState) -> Situation:
        has_same_docks = (table.capacity == state.capacity).all()
        docks_ratio = None if has_same_docks else table.capacity / np.maximum(state.capacity, 1)
        return cls(table, state, truck, table.moment(state.minute), docks_ratio)

    def value(self, when: StepPosition, station: _Stations, stock: Int[np.ndarray, "..."]) -> np.ndarray:
        if self.docks_ratio is not None:
            stock = np.rint(self.docks_ratio[station] * stock).astype(int)
        return self.table.value(when, station, stock)

    def arrivals(self, station: Int[np.ndarray, " row"]) -> Arrivals:
        state = self.state
        minute = self.truck.arrival(station)
        when = self.table.moment(minute)
        if state.expected is None:
            mean_stock = state.stock[station] + self.table.net_returns(self.seen, when, station)
        else:
            mean_stock = state.expected.after(minute - state.minute, station)
        return Arrivals(self, station, minute, when, mean_stock, whole(mean_stock, state.capacity[station]))


class Arrivals(NamedTuple):
    """The truck's arrival at each of some stations. `mean_stock` is not held to the docks, and `likely_stock` is."""

    situation: Situation
    station: _Stations
    minute: Float[np.ndarray, "*row"]
    when: StepPosition
    mean_stock: Float[np.ndarray, "*row"]
    likely_stock: Int[np.ndarray, "*row"]

    def at(self, rows: Int[np.ndarray, "..."]) -> Arrivals:
        stocks = self.mean_stock[rows], self.likely_stock[rows]
        return Arrivals(self.situation, self.station[rows], self.minute[rows], self.when.at(rows), *stocks)

    def value(self, stock: Int[np.ndarray, "..."]) -> np.ndarray:
        return self.situation.value(self.when, self.station, stock)

    def saving(self, move: Int[np.ndarray, "..."]) -> np.ndarray:
        """At the likely stock."""
        return self.value(self.likely_stock) - self.value(self.likely_stock + move)

    def best_stock(self) -> Int[np.ndarray, "*row"]:
        table = self.situation.table
        state = self.situation.state
        best = table.best[self.when.step, self.station]
        highest = np.maximum(state.docks[self.station], self.likely_stock)
        if self.situation.docks_ratio is None:
            return np.minimum(best, highest)
        share_full = best / np.maximum(table.capacity[self.station], 1)
        return whole(share_full * state.capacity[self.station], highest)

    def stocks_by_band(self) -> Int[np.ndarray, "band row 1"]:
        """For arrivals of the shape (row, 1)."""
        situation = self.situation
        capacity = situation.state.capacity[self.station]
        deviation = np.sqrt(situation.table.riders(situation.seen, self.when, self.station))
        if situation.state.expected is not None:
            # The chain's mean is that of stocks within the docks, so the bands must lie within them too.
            room_to_vary = np.minimum(self.mean_stock, capacity - self.mean_stock)
            deviation = np.minimum(deviation, room_to_vary / DEVIATIONS.max())
        return whole(self.mean_stock + deviation * DEVIATIONS[:, None, None], capacity)


def within(values: np.ndarray, lowest: np.ndarray | int, highest: np.ndarray | int) -> np.ndarray:
    """`np.clip`, whose checks would take longer than the work on arrays this small."""
    return np.minimum(np.maximum(values, lowest), highest)


def whole(stock: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return within(np.rint(stock).astype(int), 0, highest)
