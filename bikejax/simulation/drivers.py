"""What a driver does through a shift. Times are minutes since the simulation began.

A free truck sees every stock, and is given a station and a stock to leave there. On arrival it comes as near to that as
its load and its room allow.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.simulation.riding import BROKEN, CLASSIC, ELECTRIC, KINDS
from bikejax.trucks.dispatch.city_state import StopChoice, TruckState
from bikejax.trucks.fleet import Handling, Timetable, Truck, nearest_move
from bikejax.trucks.hours import first_chance
from bikejax.trucks.roads import Roads

# A truck with nowhere to go looks again after this long.
_WAIT_MINUTES = 10
# A truck never comes back to choosing at the very moment at which it chose.
_SHORTEST_STOP_MINUTES = 0.1


class Territory(NamedTuple):
    """Where and how trucks work.

    Attributes:
        racks: The most bikes that a truck may fill each station to.
        hours: When trucks may stop at each station, as in a `CityState`, for the first day.
        collects_broken: Whether drivers take the broken bikes at their stops. Those are mended by the next shift.
    """

    roads: Roads
    handling: Handling
    racks: Int[np.ndarray, " station"]
    may_visit: Bool[np.ndarray, " station"]
    hours: Float[np.ndarray, "station 2 2"] | None = None
    collects_broken: bool = False


class Leg(NamedTuple):
    """A drive and the stop at its end. A place is a station, or for the terminal `t` it is `-1 - t`.

    Attributes:
        driving: The minutes of driving, without any break.
        move: The bikes left there, negative when they are taken away.
        load: Those on the truck afterwards.
    """

    truck: int
    origin: int
    destination: int
    leaves: float
    arrives: float
    driving: float
    move: int
    load: int


class Dispatching(Protocol):
    """What a driver needs of the city."""

    territory: Territory
    legs: list[Leg]

    def begin_shift(self, driver: Driver) -> None: ...
    def next_stop(self, driver: Driver) -> StopChoice | None: ...
    def hours_now(self) -> Float[np.ndarray, "station 2 2"] | None: ...
    def bikes_at(self, station: int) -> tuple[list[int], int]:
        """By their kind, and the free docks."""

    def exchange(self, minute: float, station: int, by_kind: list[int]) -> None: ...


class Driver:
    """`work` yields each minute at which the driver next needs the city as it is then.

    Attributes:
        load: By kind of bike.
        heading_for: The station that the truck is driving to, if any.
    """

    def __init__(self, number: int, truck: Truck, city: Dispatching, day_minutes: float) -> None:
        self.number = number
        self.load = [0] * KINDS
        self.load[CLASSIC] = truck.load - truck.ebikes
        self.load[ELECTRIC] = truck.ebikes
        self.heading_for: int | None = None
        self.now = 0.0
        self._truck = truck
        self._on_this_shift = truck
        self._city = city
        self._day_minutes = day_minutes
        self._roads = city.territory.roads
        self._handling = truck.handling or city.territory.handling
        self._home = None if truck.end is None else self._roads.back[truck.end] / 60
        self._place = -1 - truck.start

    @property
    def state(self) -> TruckState:
        truck = self._on_this_shift
        broken = sum(self.load[BROKEN:])
        if broken:
            truck = dataclasses.replace(truck, capacity=truck.capacity - broken)
        drive = self._seconds_from_here / 60
        return TruckState(truck, sum(self.load[:BROKEN]), self.now, drive, self._home, self.load[ELECTRIC])

    @property
    def _seconds_from_here(self) -> Float[np.ndarray, " station"]:
        return self._roads.out[-1 - self._place] if self._place < 0 else self._roads.between[self._place]

    def work(self) -> Iterator[float]:
        for timetable in self._timetables():
            (shift,) = timetable.shifts
            if shift.end <= self.now:
                continue
            yield from self._until(timetable.after(max(shift.start, self.now), 0))
            self._begin_shift(timetable)
            while self.now < shift.end:
                stop = self._city.next_stop(self) if sum(self.load[BROKEN:]) < self._truck.capacity else None
                if stop is None:
                    yield from self._until(min(timetable.after(self.now, _WAIT_MINUTES), shift.end))
                else:
                    yield from self._serve(stop, timetable)
            self._drive_home()

    def _timetables(self) -> Iterator[Timetable]:
        """One for each shift. The truck's last one comes again every day."""
        timetable = self._truck.timetable
        *earlier, daily = timetable.shifts
        yield from map(timetable.of_shift, earlier)
        for day in itertools.count():
            yield timetable.of_shift(daily, later=day * self._day_minutes)

    def _until(self, minute: float) -> Iterator[float]:
        self.now = float(minute)
        yield self.now

    def _begin_shift(self, timetable: Timetable) -> None:
        self._on_this_shift = dataclasses.replace(self._truck, timetable=timetable)
        self._place = -1 - self._truck.start
        self._free_since = self.now
        for kind in (CLASSIC, ELECTRIC):
            self.load[kind] += self.load[kind + BROKEN]
            self.load[kind + BROKEN] = 0
        self._city.begin_shift(self)

    def _serve(self, stop: StopChoice, timetable: Timetable) -> Iterator[float]:
        leaves = self.now
        driving = self._seconds_from_here.item(stop.station) / 60
        self.heading_for = stop.station
        yield from self._until(timetable.after(leaves, driving))
        arrives = self.now

        begin = arrives
        hours = self._city.hours_now()
        if hours is not None:
            begin = float(first_chance(hours[stop.station], arrives, self._handling.stop / 60))
        by_kind = [0] * KINDS
        # A stop whose hours have passed, or will not come in this shift, is passed over.
        if begin <= max(arrives, timetable.shifts[0].end):
            if begin > arrives:
                yield from self._until(begin)
            by_kind = self._moves_for(stop)
            self._city.exchange(self.now, stop.station, by_kind)
            self.load = [load - move for load, move in zip(self.load, by_kind, strict=True)]

        move = sum(by_kind[:BROKEN])
        self._city.legs.append(
            Leg(self.number, self._place, stop.station, leaves, arrives, driving, move, sum(self.load))
        )
        self.heading_for = None
        self._place = stop.station
        seconds = self._handling.stop + float(self._handling.moving_seconds(np.array(by_kind)).sum())
        self._free_since = timetable.after(self.now, max(seconds / 60, _SHORTEST_STOP_MINUTES))
        yield from self._until(self._free_since)

    def _moves_for(self, stop: StopChoice) -> list[int]:
        """The bikes of each kind to leave, negative for those to take."""
        there, free_docks = self._city.bikes_at(stop.station)
        found = there[CLASSIC] + there[ELECTRIC]
        room = self._truck.capacity - sum(self.load)
        move = min(int(nearest_move(stop.leave - found, sum(self.load[:BROKEN]), room)), free_docks)
        electric = _electric_part(move, stop.leave_electric, there, self.load)

        by_kind = [move - electric, electric, 0, 0]
        room = room + move if self._city.territory.collects_broken else 0
        for kind in range(BROKEN, KINDS):
            by_kind[kind] = -min(there[kind], room)
            room += by_kind[kind]
        return by_kind

    def _drive_home(self) -> None:
        """It is counted when the shift ends. A truck that had no more stops set off in time for that."""
        if self._home is None or self._truck.end is None or self._place < 0:
            return
        driving = float(self._home[self._place])
        if math.isfinite(driving):
            leaves = max(self._free_since, self.now - driving)
            home = -1 - self._truck.end
            self._city.legs.append(
                Leg(self.number, self._place, home, leaves, leaves + driving, driving, 0, sum(self.load))
            )


def _electric_part(move: int, leave_electric: int | None, there: list[int], load: list[int]) -> int:
    """The e-bikes among a move. With no order for them, the driver takes the types in the shares that there are."""
    if leave_electric is not None:
        wanted = leave_electric - there[ELECTRIC]
    elif move > 0:
        wanted = round(move * load[ELECTRIC] / sum(load[:BROKEN]))
    else:
        wanted = round(move * there[ELECTRIC] / max(there[CLASSIC] + there[ELECTRIC], 1))
    fewest = max(-there[ELECTRIC], move - load[CLASSIC])
    most = min(load[ELECTRIC], move + there[CLASSIC])
    return int(min(max(wanted, fewest), most))
