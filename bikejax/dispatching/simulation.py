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

from bikejax.dispatching.day import Day, Work
from bikejax.dispatching.scene import Choice, Rule, Scene, Truck

# A truck with nowhere to go looks again after this long.
_WAIT_MINUTES = 10
# A truck never comes back to choosing at the very moment at which it chose.
_SHORTEST_STOP_MINUTES = 0.1


class Riders:
    """One day's riders, in order of station and then of time. Each station's first entry is no rider, but its start."""

    def __init__(self, day: Day, start: Scene, rng: np.random.Generator) -> None:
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

    riders: Riders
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


class Outcome(NamedTuple):
    lost: Int[np.ndarray, " station"]
    stops: Int[np.ndarray, " station"]


class Streets(NamedTuple):
    """What is the same on every day: the stations at the start, the minutes between them, and the work at a stop."""

    start: Scene
    between: Float[np.ndarray, "station station"]
    work: Work


def one_day(streets: Streets, riders: Riders, trucks: Sequence[Truck], rule: Rule) -> Outcome:
    stocks = riders.left_alone.copy()
    trucks = list(trucks)
    driving_to: dict[int, Choice] = {}
    stops = np.zeros(len(streets.start.stock), int)
    queue = [(truck.ready, number) for number, truck in enumerate(trucks)]
    heapq.heapify(queue)
    while queue:
        minute, number = heapq.heappop(queue)
        truck = trucks[number]._replace(ready=minute)
        if number in driving_to:
            stop = driving_to.pop(number)
            trucks[number] = _after_stop(streets, stocks, truck, stop)
            stops[stop.station] += 1
            heapq.heappush(queue, (trucks[number].ready, number))
            continue
        working = truck.when_working()
        if working is None:
            continue
        if working.ready > minute:
            heapq.heappush(queue, (working.ready, number))
            continue
        scene = streets.start._replace(minute=minute, stock=stocks.after[riders.latest(minute, slice(None))])
        choice = rule(scene.without([other.station for other in driving_to.values()]), truck)
        if choice is None:
            heapq.heappush(queue, (minute + _WAIT_MINUTES, number))
            continue
        driving_to[number] = choice
        heapq.heappush(queue, (minute + truck.drive[choice.station], number))
    return Outcome(np.add.reduceat(stocks.lost, riders.first[:-1], dtype=int), stops)


def _after_stop(streets: Streets, stocks: _Stocks, truck: Truck, choice: Choice) -> Truck:
    """Also changes the station's stock."""
    entry = int(stocks.riders.latest(truck.ready, choice.station))
    found = int(stocks.after[entry])
    move = min(max(choice.leave - found, -truck.room), truck.load)
    stocks.restart(choice.station, entry, found + move)
    minutes = max(float(streets.work.minutes_for(move)), _SHORTEST_STOP_MINUTES)
    return truck._replace(load=truck.load - move, ready=truck.ready + minutes, drive=streets.between[choice.station])
