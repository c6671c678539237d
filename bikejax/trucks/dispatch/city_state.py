"""What a rule for dispatching sees, and what it answers. Times are minutes since the start of the horizon."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.ebikes.stocks import Mix
from bikejax.trucks.fleet import Handling, Shift, Timetable, Truck
from bikejax.trucks.hours import ROUNDING
from bikejax.trucks.roads import Roads

# In place of an infinite time, which could not be subtracted from another.
_NEVER = 1e12

_Minutes = Float[np.ndarray, " station"]


class ExpectedStocks(NamedTuple):
    """Each station's mean stock by its chain, every `step` minutes from when it was last seen, if no truck comes."""

    step: float
    mean: Float[np.ndarray, "station time"]

    def after(self, minutes: Float[np.ndarray, " row"], station: Int[np.ndarray, " row"]) -> Float[np.ndarray, " row"]:
        """A time past the last counts as that."""
        last = self.mean.shape[-1] - 1
        position = (minutes / self.step).clip(0, last)
        before = np.minimum(position.astype(int), last - 1)
        share = position - before
        return (1 - share) * self.mean[station, before] + share * self.mean[station, before + 1]


class CityState(NamedTuple):
    """The stations as they were last seen.

    Attributes:
        minute: When that was.
        stock: The bikes then.
        capacity: The most bikes that could be there.
        docks: The most that a truck may leave. It is less than `capacity` only at a valet station.
        free: Where a truck may be sent.
        hours: The first and last minute of two windows, in one of which a stop must lie. None for any time.
        expected: With None, a stock follows the mean flow of riders. That is quick, and close enough for one drive.
        electric: The e-bikes among the stock, if the types are told apart.
    """

    minute: float
    stock: Int[np.ndarray, " station"]
    capacity: Int[np.ndarray, " station"]
    docks: Int[np.ndarray, " station"]
    free: Bool[np.ndarray, " station"]
    hours: Float[np.ndarray, "station 2 2"] | None = None
    expected: ExpectedStocks | None = None
    electric: Int[np.ndarray, " station"] | None = None

    def allows(
        self, truck: TruckState, station: Int[np.ndarray, "..."], arrive: np.ndarray, work: np.ndarray
    ) -> np.ndarray:
        """Whether the truck's shift and the station's hours have the time for a stop of `work` minutes."""
        return work <= self.longest_work(truck, station, arrive)

    def longest_work(self, truck: TruckState, station: Any, arrive: np.ndarray) -> np.ndarray:
        """The minutes that a stop may take. They are negative where there may be none."""
        by_shift = truck.longest_work(station, arrive)
        if self.hours is None:
            return by_shift
        # A truck by day never waits for a station's hours, since another stop is a better use of that time.
        arrive = np.expand_dims(truck.timetable.working_time(arrive), -1)
        opens, closes = np.unstack(truck.timetable.working_time(self.hours[station]), axis=-1)
        until_closing = np.where(opens <= arrive, closes + ROUNDING - np.minimum(arrive, _NEVER), -np.inf)
        return np.minimum(by_shift, until_closing.max(axis=-1))

    def with_stocks(self, stock: Int[np.ndarray, " station"], electric: Int[np.ndarray, " station"]) -> CityState:
        """After stops that were made since the stations were seen. The riders to come change them as before."""
        expected = self.expected
        if expected is not None:
            mean = expected.mean + (stock - self.stock)[:, None]
            expected = expected._replace(mean=mean.clip(0, self.capacity[:, None]))
        return self._replace(stock=stock, electric=electric, expected=expected)

    def without(self, stations: Sequence[int]) -> CityState:
        free = self.free.copy()
        free[list(stations)] = False
        return self._replace(free=free)


class TruckState(NamedTuple):
    """A truck that is about to choose a stop.

    Attributes:
        load: The bikes on it.
        ready: When it can drive off.
        drive: The minutes from where it is to each station.
        home: From each station to where it must be when its shift ends. None if it may end anywhere.
        electric: The e-bikes among its load.
        others: The stations that other trucks are driving to.
    """

    truck: Truck
    load: int
    ready: float
    drive: _Minutes
    home: _Minutes | None = None
    electric: int = 0
    others: Sequence[int] = ()

    @classmethod
    def at_its_start(cls, truck: Truck, roads: Roads, ready: float) -> TruckState:
        home = None if truck.end is None else roads.back[truck.end] / 60
        return cls(truck, truck.load, ready, roads.out[truck.start] / 60, home, truck.ebikes)

    @property
    def capacity(self) -> int:
        return self.truck.capacity

    @property
    def room(self) -> int:
        return self.capacity - self.load

    @property
    def timetable(self) -> Timetable:
        return self.truck.timetable

    @property
    def shift(self) -> Shift:
        """The one that it is in, or else its next. It must have one."""
        shift = self.timetable.shift_at(self.ready)
        assert shift is not None
        return shift

    @property
    def is_on_duty(self) -> bool:
        shift = self.timetable.shift_at(self.ready)
        return shift is not None and shift.start <= self.ready

    def when_working(self) -> TruckState | None:
        """The truck at the first moment at which it works, or None if its day is over."""
        shift = self.timetable.shift_at(self.ready)
        if shift is None:
            return None
        return self._replace(ready=float(self.timetable.after(max(self.ready, shift.start), 0)))

    def arrival(self, station: Any) -> Any:
        return self.timetable.after(self.ready, self.drive[station])

    def after_stop(self, arrive: float, move: Mix, usual: Handling, drive: _Minutes) -> TruckState:
        """For a stop at a station from which the others are `drive` away."""
        minutes = self.handling(usual).minutes_for_types(move.classic, move.electric)
        return self._replace(
            load=self.load - int(move.total),
            electric=self.electric - int(move.electric),
            ready=float(self.timetable.after(arrive, minutes)),
            drive=drive,
        )

    def handling(self, usual: Handling) -> Handling:
        return self.truck.handling or usual

    def longest_work(self, station: Any, arrive: np.ndarray) -> np.ndarray:
        """As `CityState.longest_work`, by the shift alone."""
        end = self.shift.end
        if self.home is None:
            return np.where(arrive <= end, np.inf, -np.inf)
        working_time = self.timetable.working_time
        return working_time(end) - working_time(arrive) - self.home[station]


class StopChoice(NamedTuple):
    """A stop, with the stock to leave there and the move that this is likely to take.

    Attributes:
        saving: The penalty that it saves, with any that it lets the next stop save.
        for_next: The part of `saving` that the next stop makes, where this one is for its bikes or its room.
        merit: What it was chosen by, which is about its saving a minute.
        leave_electric: The e-bikes among the stock to leave. With None, the driver takes the types as they come.
    """

    station: int
    leave: int
    move: int
    saving: float = 0.0
    for_next: float = 0.0
    merit: float = 0.0
    leave_electric: int | None = None
    move_electric: int = 0


# None means that the truck should wait.
DispatchRule = Callable[[CityState, TruckState], StopChoice | None]
