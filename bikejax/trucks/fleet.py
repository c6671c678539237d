"""The trucks, and the rules that they work by. Routes, dispatch and simulation all take those from here.

Times are minutes since one instant, which is the same for a whole fleet.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.time.clock import DAY_MINUTES, minute_of_day, minutes_until

# Where all trucks start and end at one depot, it is this terminal of the roads.
ONLY_DEPOT = 0


class Handling(NamedTuple):
    """The seconds for each stop, for each bike that is taken on, and for each that is left."""

    stop: float = 120
    pick: float = 60
    drop: float = 60

    @property
    def a_bike(self) -> float:
        """For one that is picked up and dropped again."""
        return self.pick + self.drop

    def moving_seconds(self, move: Int[np.ndarray, "*shape"] | int) -> Float[np.ndarray, "*shape"]:
        """To leave so many bikes, or to take them if that is negative."""
        return np.maximum(self.drop * move, -self.pick * move)

    def minutes_for(self, move: Int[np.ndarray, "*shape"] | int) -> Float[np.ndarray, "*shape"]:
        """A whole stop with that move."""
        return (self.stop + self.moving_seconds(move)) / 60

    def minutes_for_types(self, classic: Any, electric: Any) -> Any:
        """Likewise with a move of each type, of which one may be taken while the other is left."""
        return self.minutes_for(classic) + self.moving_seconds(electric) / 60


def nearest_move(wanted: Any, load: Any, room: Any) -> Any:
    """A driver comes as near to the wanted move as the truck's load and its room allow."""
    return np.minimum(np.maximum(wanted, -room), load)


class Shift(NamedTuple):
    """A stretch in which one truck is on duty."""

    start: float
    end: float


class Break(NamedTuple):
    """A stretch of a shift in which the truck stands still. Whatever it was doing goes on afterwards."""

    start: float
    end: float


class Timetable(NamedTuple):
    """When a truck works. Both lists are in order.

    A truck's working time is a clock that stands still during its breaks. Without any, it is the real time.
    """

    shifts: tuple[Shift, ...]
    breaks: tuple[Break, ...] = ()

    def working_time(self, time: Any) -> Any:
        working = time
        for start, end in self.breaks:
            working = working - (np.clip(time, start, end) - start)
        return working

    def real_time(self, working: Any) -> Any:
        """The reverse of `working_time`. For the moment at which a break starts, it is the end of the break."""
        time = working
        for start, end in self.breaks:
            time = time + (end - start) * (time >= start)
        return time

    def after(self, time: Any, work: Any) -> Any:
        """When the truck is ready again, if it begins so much driving or handling at that time."""
        return self.real_time(self.working_time(time) + work)

    def shift_at(self, time: float) -> Shift | None:
        """The one that is under way, or else the next."""
        return next((shift for shift in self.shifts if shift.end > self.after(time, 0)), None)

    def of_shift(self, shift: Shift, later: float = 0) -> Timetable:
        """One of the shifts alone with its breaks, so many minutes later."""
        within = [rest for rest in self.breaks if shift.start <= rest.start < shift.end]
        breaks = tuple(Break(start + later, end + later) for start, end in within)
        return Timetable((Shift(shift.start + later, shift.end + later),), breaks)

    def minutes_worked(self, edges: Float[np.ndarray, " boundary"]) -> Float[np.ndarray, " step"]:
        """From each of those times to the next."""
        worked = np.zeros(len(edges) - 1)
        for start, end in self.shifts:
            worked += np.diff(self.working_time(edges.clip(start, end)))
        return worked

    def in_seconds(self) -> Timetable:
        shifts = tuple(Shift(60 * start, 60 * end) for start, end in self.shifts)
        return Timetable(shifts, tuple(Break(60 * start, 60 * end) for start, end in self.breaks))


class FleetRow(NamedTuple):
    """A truck as the operator describes it. A place is a station's id, `depot` or `LAT,LON`.

    Attributes:
        start: Where it is.
        end: Where it must be when its shift ends, if anywhere.
        leave_at: The minute of the day at which its shift starts. It is None in a still night.
        shift: The minutes that this lasts, with any break.
        break_at: The minute of the day at which a break starts. A split shift is one with a long break.
        ebikes: Those among its load.
        handling: Its own times, if it has any.
    """

    name: str
    capacity: int
    start: str
    end: str | None
    load: int
    leave_at: int | None
    shift: float
    break_at: int | None = None
    break_minutes: float = 0
    ebikes: int = 0
    handling: Handling | None = None

    def followed_by(self, later: FleetRow) -> FleetRow | None:
        """Both shifts as one with a break. None if they overlap, or either has a break or no clock."""
        if self.leave_at is None or later.leave_at is None or self.break_minutes or later.break_minutes:
            return None
        until_later = minutes_until(self.leave_at, later.leave_at)
        pause = until_later - self.shift
        if pause < 0 or until_later + later.shift > DAY_MINUTES:
            return None
        break_at = minute_of_day(self.leave_at + math.floor(self.shift)) if pause else None
        return self._replace(end=later.end, shift=until_later + later.shift, break_at=break_at, break_minutes=pause)

    def rest_after(self, minutes: float, now: int) -> FleetRow:
        """What is left of the shift so many minutes into it, which is at the minute of the day `now`."""
        assert self.leave_at is not None
        rest = self._replace(leave_at=now, shift=self.shift - minutes)
        if self.break_at is None:
            return rest
        until_break = minutes_until(self.leave_at, self.break_at) - minutes
        if until_break > 0:
            return rest
        still_on_break = math.ceil(max(until_break + self.break_minutes, 0))
        leave_at = minute_of_day(now + still_on_break)
        return rest._replace(leave_at=leave_at, shift=rest.shift - still_on_break, break_at=None, break_minutes=0)

    def timetable(self, starts: Sequence[float]) -> Timetable:
        """For the days on which its shift starts at those times. Every rule for a truck's hours belongs here."""
        shifts = tuple(Shift(start, start + self.shift) for start in starts)
        if self.break_at is None or self.leave_at is None:
            return Timetable(shifts)
        before_break = minutes_until(self.leave_at, self.break_at)
        break_starts = [start + before_break for start in starts]
        return Timetable(shifts, tuple(Break(start, start + self.break_minutes) for start in break_starts))


@dataclasses.dataclass(frozen=True)
class Truck:
    """A truck on the roads and on the clock. Two are equal if they could do the same work.

    Attributes:
        capacity: The bikes that it holds.
        start: The terminal of the roads that it starts from.
        end: The one that it must be at when a shift ends. None if it may end anywhere.
        load: The bikes that it starts with. On a route, it may end with as many.
        returnable: The bikes that it may end a route with, if that is more.
        at_depot: Whether it starts where the spare bikes are.
        ebikes: Those among its load.
        handling: Its own times. With None it has the fleet's, and routes are planned with those in any case.
    """

    capacity: int
    timetable: Timetable
    start: int = ONLY_DEPOT
    end: int | None = ONLY_DEPOT
    load: int = 0
    returnable: int = 0
    at_depot: bool = True
    ebikes: int = 0
    handling: Handling | None = None

    @classmethod
    def for_one_shift(cls, capacity: int, first_minute: float, last_minute: float, **more: Any) -> Truck:
        return cls(capacity, Timetable((Shift(first_minute, last_minute),)), **more)

    @functools.cached_property
    def seconds(self) -> Timetable:
        """Its timetable as the search for routes counts it."""
        return self.timetable.in_seconds()

    @functools.cached_property
    def leave(self) -> float:
        """The second of its working time at which a route begins."""
        return float(self.seconds.working_time(self.seconds.shifts[0].start))

    @functools.cached_property
    def back(self) -> float:
        """The second of its working time by which a route must have ended."""
        return float(self.seconds.working_time(self.seconds.shifts[0].end))

    @property
    def route_end(self) -> int:
        """A route must end somewhere. With no end of its own, that is where the truck starts."""
        return self.start if self.end is None else self.end


def mean_handling(trucks: Sequence[Truck], usual: Handling) -> Handling:
    if all(truck.handling is None for truck in trucks):
        return usual
    return Handling(*np.mean([truck.handling or usual for truck in trucks], axis=0).tolist())
