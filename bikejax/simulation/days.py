"""Days that follow one another, with nothing reset between them."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.simulation.choices import Choices
from bikejax.simulation.drivers import Driver, Leg, Territory
from bikejax.simulation.policies import Policy
from bikejax.simulation.riders import Journeys
from bikejax.simulation.riding import BROKEN, CLASSIC, ELECTRIC
from bikejax.simulation.streets import Bikes, DayRecord, Streets
from bikejax.trucks.dispatch.city_state import CityState, StopChoice
from bikejax.trucks.fleet import Truck


class SimulatedWorld(NamedTuple):
    """What is the same on every day, whatever the fleet is. A day lasts so many `minutes`."""

    capacity: Int[np.ndarray, " station"]
    choices: Choices
    territory: Territory
    minutes: float


class LivedDay(NamedTuple):
    """The times of the legs are since this day began, like those of the record."""

    record: DayRecord
    legs: list[Leg]


class LiveCity:
    """A city with its trucks under one policy. Their timetables are in minutes since the first day begins.

    Attributes:
        legs: Those that have been driven today.
    """

    def __init__(self, world: SimulatedWorld, stock: Bikes, trucks: Sequence[Truck], policy: Policy) -> None:
        self.territory = world.territory
        self.legs: list[Leg] = []
        self.streets = Streets(world.capacity, world.choices, stock)
        self.drivers = [Driver(number, truck, self, world.minutes) for number, truck in enumerate(trucks)]
        self._world = world
        self._policy = policy
        self._day_began = 0.0
        self._work = [driver.work() for driver in self.drivers]
        self._queue = sorted((next(work), number) for number, work in enumerate(self._work))

    def live(self, journeys: Journeys) -> LivedDay:
        """One more day."""
        minutes = self._world.minutes
        self.streets.begin_day(journeys, minutes)
        self.advance(minutes)
        began = self._day_began
        legs = [leg._replace(leaves=leg.leaves - began, arrives=leg.arrives - began) for leg in self.legs]
        self.legs.clear()
        self._day_began += minutes
        return LivedDay(self.streets.end_day(), legs)

    def advance(self, until: float) -> None:
        """To that minute of a day that the streets have begun."""
        while self._queue and self._queue[0][0] < self._day_began + until:
            minute, number = self._queue[0]
            self.streets.advance(minute - self._day_began)
            heapq.heapreplace(self._queue, (next(self._work[number]), number))
        self.streets.advance(until)

    def begin_shift(self, driver: Driver) -> None:
        self._policy.begin_shift(driver.number, self.state_at(driver.now), self.drivers)

    def next_stop(self, driver: Driver) -> StopChoice | None:
        taken = [other.heading_for for other in self.drivers if other.heading_for is not None]
        state = self.state_at(driver.now).without(taken)
        return self._policy.next_stop(driver.number, state, driver.state._replace(others=taken))

    def hours_now(self) -> Float[np.ndarray, "station 2 2"] | None:
        hours = self.territory.hours
        return None if hours is None else hours + self._day_began

    def bikes_at(self, station: int) -> tuple[list[int], int]:
        return self.streets.stock[:, station].tolist(), self.streets.room.item(station)

    def exchange(self, minute: float, station: int, by_kind: list[int]) -> None:
        self.streets.exchange(minute - self._day_began, station, by_kind)

    def state_at(self, minute: float) -> CityState:
        """The stations as they are, which is at that minute."""
        stock = self.streets.stock
        broken = stock[CLASSIC + BROKEN] + stock[ELECTRIC + BROKEN]
        return CityState(
            minute,
            stock[CLASSIC] + stock[ELECTRIC],
            capacity=self._world.capacity - broken,
            docks=np.maximum(self.territory.racks - broken, 0),
            free=self.territory.may_visit,
            hours=self.hours_now(),
            electric=stock[ELECTRIC].copy(),
        )
