"""Who tells the trucks where to go: a rule that sees the city at each stop, or sheets that were made beforehand."""

from __future__ import annotations

import collections
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from bikejax.simulation.drivers import Driver
from bikejax.trucks.dispatch.city_state import CityState, DispatchRule, StopChoice, TruckState

# From the city and its trucks, the stops of each truck by its number.
SheetMaker = Callable[[CityState, Sequence[TruckState]], Mapping[int, Sequence[StopChoice]]]


class Policy(Protocol):
    """Trucks go by their numbers."""

    def begin_shift(self, number: int, state: CityState, drivers: Sequence[Driver]) -> None: ...
    def next_stop(self, number: int, state: CityState, truck: TruckState) -> StopChoice | None: ...


class ByRule:
    def __init__(self, rule: DispatchRule) -> None:
        self._rule = rule

    def begin_shift(self, number: int, state: CityState, drivers: Sequence[Driver]) -> None:
        """A rule remembers nothing."""

    def next_stop(self, number: int, state: CityState, truck: TruckState) -> StopChoice | None:
        return self._rule(state, truck)


class BySheets:
    """The sheets of all trucks are made once a day, when the `first` one begins its shift."""

    def __init__(self, make: SheetMaker, first: int) -> None:
        self._make = make
        self._first = first
        self._waiting: dict[int, Sequence[StopChoice]] = {}
        self._in_hand: dict[int, collections.deque[StopChoice]] = {}

    def begin_shift(self, number: int, state: CityState, drivers: Sequence[Driver]) -> None:
        if number == self._first:
            self._waiting = dict(self._make(state, [driver.state for driver in drivers]))
        self._in_hand[number] = collections.deque(self._waiting.pop(number, ()))

    def next_stop(self, number: int, state: CityState, truck: TruckState) -> StopChoice | None:
        """A driver who runs late passes over the stops that the shift has no time for."""
        sheet = self._in_hand[number]
        while sheet:
            stop = sheet.popleft()
            if truck.longest_work(stop.station, truck.arrival(stop.station)) >= 0:
                return stop
        return None
