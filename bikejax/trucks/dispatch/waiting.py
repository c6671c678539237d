"""Why a truck has no stop. The rules are lifted in turn, until it would have one."""

from __future__ import annotations

import dataclasses
import enum
import math
from typing import NamedTuple

import numpy as np

from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, TruckState
from bikejax.trucks.fleet import Shift, Timetable

# A truck with fewer minutes to spare sets off for its end, since it could not make another stop anyway.
_LEAST_SLACK_MINUTES = 10


class Obstacle(enum.Enum):
    SHIFT_IS_OVER = enum.auto()
    NO_STATION = enum.auto()
    TOO_FAR = enum.auto()
    OTHER_TRUCKS = enum.auto()
    STATIONS_HOURS = enum.auto()
    SHIFT_IS_ENDING = enum.auto()
    NOTHING_TO_SAVE = enum.auto()


class Idle(NamedTuple):
    """A truck with no stop. If it must now drive to its end, `home_at` is the minute at which it gets there."""

    obstacle: Obstacle
    home_at: float | None = None


def why_idle(chooser: Chooser, state: CityState, truck: TruckState, minutes_to_end: float) -> Idle:
    """`state` is from before any other truck was given a station. A truck that may end anywhere is at its end."""
    working = truck.when_working()
    if working is None:
        return Idle(Obstacle.SHIFT_IS_OVER)
    obstacle = _obstacle(chooser, state, working)
    if not 0 < minutes_to_end < math.inf:
        return Idle(obstacle)
    home_at = float(working.timetable.after(working.ready, minutes_to_end))
    if obstacle == Obstacle.SHIFT_IS_ENDING or working.shift.end - home_at < _LEAST_SLACK_MINUTES:
        return Idle(Obstacle.SHIFT_IS_ENDING, home_at)
    return Idle(obstacle)


def _obstacle(chooser: Chooser, state: CityState, truck: TruckState) -> Obstacle:
    if not (state.free & np.isfinite(truck.drive)).any():
        return Obstacle.NO_STATION
    if truck.drive[state.free].min() > truck.shift.end - truck.shift.start:
        return Obstacle.TOO_FAR
    if chooser(state, truck):
        return Obstacle.OTHER_TRUCKS
    at_any_hour = state._replace(hours=None)
    if chooser(at_any_hour, truck):
        return Obstacle.STATIONS_HOURS
    endless = dataclasses.replace(truck.truck, timetable=Timetable((Shift(truck.ready, math.inf),)))
    if chooser(at_any_hour, truck._replace(truck=endless, home=None)):
        return Obstacle.SHIFT_IS_ENDING
    return Obstacle.NOTHING_TO_SAVE
