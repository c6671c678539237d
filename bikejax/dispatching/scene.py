"""What a rule for dispatching sees, and what it answers. Times are minutes since the start of the horizon."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.dispatching.day import Shift

_Minutes = Float[np.ndarray, " station"]


class Scene(NamedTuple):
    """The stations as they were last seen.

    Attributes:
        minute: When that was.
        stock: The bikes then.
        capacity: The most bikes that could be there.
        docks: The most that a truck may leave. It is less than `capacity` only at a valet station.
        free: Where a truck may be sent.
        hours: The first and last minute of two windows, in one of which a stop must lie. None for any time.
    """

    minute: float
    stock: Int[np.ndarray, " station"]
    capacity: Int[np.ndarray, " station"]
    docks: Int[np.ndarray, " station"]
    free: Bool[np.ndarray, " station"]
    hours: Float[np.ndarray, "station 2 2"] | None = None

    def allows(self, truck: Truck, station: Int[np.ndarray, "..."], arrive: np.ndarray, work: np.ndarray) -> np.ndarray:
        """Whether the truck's shift and the station's hours have the time for a stop of `work` minutes."""
        in_time = truck.is_in_time(station, arrive, work)
        if self.hours is None:
            return in_time
        opens, closes = np.moveaxis(self.hours[station], -1, 0)
        return in_time & ((opens <= arrive[..., None]) & ((arrive + work)[..., None] <= closes)).any(axis=-1)

    def without(self, stations: Sequence[int]) -> Scene:
        free = self.free.copy()
        free[list(stations)] = False
        return self._replace(free=free)


class Truck(NamedTuple):
    """A truck that is about to choose a stop.

    Attributes:
        capacity: The bikes that it holds.
        load: The bikes on it.
        ready: When it can drive off.
        shifts: When it works, in order.
        drive: From where it is, to each station.
        home: From each station to where it must be when its shift ends. None if it may end anywhere.
    """

    capacity: int
    load: int
    ready: float
    shifts: Sequence[Shift]
    drive: _Minutes
    home: _Minutes | None = None

    @property
    def room(self) -> int:
        return self.capacity - self.load

    @property
    def shift(self) -> Shift:
        """The one that it is in, or else its next. It must have one."""
        return next(shift for shift in self.shifts if shift.end > self.ready)

    def when_working(self) -> Truck | None:
        """The truck at the first moment at which it works, or None if its day is over."""
        if not any(shift.end > self.ready for shift in self.shifts):
            return None
        return self._replace(ready=max(self.ready, self.shift.start))

    def is_in_time(self, station: Int[np.ndarray, "..."], arrive: np.ndarray, work: np.ndarray) -> np.ndarray:
        """Whether it may make a stop that takes `work` minutes."""
        if self.home is None:
            return arrive <= self.shift.end
        return arrive + work + self.home[station] <= self.shift.end


class Choice(NamedTuple):
    """A stop, with the stock to leave there and the move that this is likely to take.

    Attributes:
        saving: The penalty that it saves, with any that it lets the next stop save.
        for_next: The part of `saving` that the next stop makes, where this one is for its bikes or its room.
        merit: What it was chosen by, which is about its saving a minute.
    """

    station: int
    leave: int
    move: int
    saving: float = 0.0
    for_next: float = 0.0
    merit: float = 0.0


# None means that the truck should wait.
Rule = Callable[[Scene, Truck], Choice | None]
