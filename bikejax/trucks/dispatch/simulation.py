"""Days with trucks, rider by rider.

Stations are independent, with Poisson riders. A free truck sees every stock, and is given a station and a stock to
leave there. On arrival it comes as near to that as its load and its room allow.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.dispatch.city_state import CityState, DispatchRule, StopChoice, TruckState
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.fleet import Handling, nearest_move

# A truck with nowhere to go looks again after this long.
_WAIT_MINUTES = 10
# A truck never comes back to choosing at the very moment at which it chose.
_SHORTEST_STOP_MINUTES = 0.1


class DrawnRiders:
    """One day's riders, in order of station and then of time. Each station's first entry is no rider, but its start."""

    def __init__(self, day: SteppedDay, start: CityState, rng: np.random.Generator) -> None:
        rates = np.stack([day.stations.rentals, day.stations.returns])
        counts = rng.poisson(rates)
        is_return, station, step = (index.repeat(counts.ravel()) for index in np.indices(rates.shape).reshape(3, -1))
        minute = day.edges[step] + rng.random(len(step)) * day.minutes[step]

        # One sorted key finds every station's latest rider at once. The stations' days lie end to end, with a gap.
        self._origins = np.arange(len(start.stock)) * (day.edges[-1] + 2)
        self._last_minute = day.edges[-1]
        keys = np.concatenate([self._origins - 1, self._origins[station] + minute])
        order = np.argsort(keys)
        self._keys = keys[order]
        self.change = np.concatenate([np.zeros(len(start.stock), int), 2 * is_return - 1])[order]
        self.first = np.append(np.flatnonzero(self.change == 0), len(keys))
        self.capacity = start.capacity

        self.left_alone = _Stocks(self, np.zeros(len(keys), int), np.zeros(len(keys), bool))
        for station_number, stock in enumerate(start.stock.tolist()):
            self.left_alone.restart(station_number, self.first[station_number], stock)

    def latest(self, minute: float, station: slice | int) -> Int[np.ndarray, "..."]:
        """The entry of the last rider by then."""
        return np.searchsorted(self._keys, self._origins[station] + min(minute, self._last_minute), side="right") - 1


class _Stocks(NamedTuple):
    """The stock after each rider, and whether that rider is lost, if no more trucks come."""

    riders: DrawnRiders
    after: Int[np.ndarray, " entry"]
    lost: np.ndarray

    def copy(self) -> _Stocks:
        return _Stocks(self.riders, self.after.copy(), self.lost.copy())

    def restart(self, station: int, entry: int, stock: int) -> None:
        """Sets the stock after that entry, and plays the rest of the station's day again."""
        capacity = int(self.riders.capacity[station])
        end = self.riders.first[station + 1]

        def after_rider(stock: int, change: int) -> int:
            return stock + change if 0 <= stock + change <= capacity else stock

        changes = self.riders.change[entry + 1 : end].tolist()
        self.after[entry:end] = list(itertools.accumulate(changes, after_rider, initial=stock))
        self.lost[entry + 1 : end] = self.after[entry + 1 : end] == self.after[entry : end - 1]


class DayOutcome(NamedTuple):
    lost: Int[np.ndarray, " station"]
    stops: Int[np.ndarray, " station"]


class SimulatedCity(NamedTuple):
    """What is the same on every day: the stations at the start, the minutes between them, and the work at a stop."""

    start: CityState
    between: Float[np.ndarray, "station station"]
    handling: Handling


def one_day(city: SimulatedCity, riders: DrawnRiders, trucks: Sequence[TruckState], rule: DispatchRule) -> DayOutcome:
    stocks = riders.left_alone.copy()
    trucks = list(trucks)
    driving_to: dict[int, StopChoice] = {}
    stops = np.zeros(len(city.start.stock), int)
    queue = [(truck.ready, number) for number, truck in enumerate(trucks)]
    heapq.heapify(queue)
    while queue:
        minute, number = heapq.heappop(queue)
        truck = trucks[number]._replace(ready=minute)
        if number in driving_to:
            stop = driving_to.pop(number)
            trucks[number] = _after_stop(city, stocks, truck, stop)
            stops[stop.station] += 1
            heapq.heappush(queue, (trucks[number].ready, number))
            continue
        working = truck.when_working()
        if working is None:
            continue
        if working.ready > minute:
            heapq.heappush(queue, (working.ready, number))
            continue
        state = city.start._replace(minute=minute, stock=stocks.after[riders.latest(minute, slice(None))])
        choice = rule(state.without([other.station for other in driving_to.values()]), truck)
        if choice is None:
            heapq.heappush(queue, (minute + _WAIT_MINUTES, number))
            continue
        driving_to[number] = choice
        heapq.heappush(queue, (truck.arrival(choice.station), number))
    return DayOutcome(np.add.reduceat(stocks.lost, riders.first[:-1], dtype=int), stops)


def _after_stop(city: SimulatedCity, stocks: _Stocks, truck: TruckState, choice: StopChoice) -> TruckState:
    """Also changes the station's stock."""
    entry = int(stocks.riders.latest(truck.ready, choice.station))
    found = int(stocks.after[entry])
    move = int(nearest_move(choice.leave - found, truck.load, truck.room))
    stocks.restart(choice.station, entry, found + move)
    minutes = max(float(city.handling.minutes_for(move)), _SHORTEST_STOP_MINUTES)
    return truck.after_stop(truck.ready, move, minutes, city.between[choice.station])
