"""When a truck gets to each stop."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bikejax.trucks.fleet import Truck
from bikejax.trucks.hours import ROUNDING
from bikejax.trucks.routing.problem import Problem


class Schedule(NamedTuple):
    """When each stop begins, and when the truck gets to its end. From a stop that misses its hours, it is never."""

    begin: list[float]
    home: float
    # With any unloading there.
    done: float


def schedule_of(problem: Problem, truck: Truck, stops: list[int], moves: list[int]) -> Schedule:
    """A truck that is early waits."""
    at_start, *at_stops, at_end = moves
    work = problem.handling.moving_seconds(np.array(at_stops, int)).tolist()
    loading = problem.handling.pick * max(-at_start - truck.load, 0)
    begin, home = timed(problem, truck, stops, work, truck.leave + loading)
    return Schedule(begin, home, home + problem.handling.drop * max(at_end - truck.load, 0))


def guessed_times(problem: Problem, truck: Truck, stops: list[int], seconds_a_stop: float) -> list[float]:
    """When each stop begins, if each spends so long on its working bikes. A stop is never too late here."""
    begin, _ = timed(problem, truck, stops, [seconds_a_stop] * len(stops), truck.leave, strict=False)
    return begin


def timed(
    problem: Problem, truck: Truck, stops: list[int], work: list[float], clock: float, *, strict: bool = True
) -> tuple[list[float], float]:
    """When each stop begins, and when the truck gets to its end, from the `work` on each stop's working bikes."""
    *legs, last_leg = problem.legs(truck, stops).tolist()
    lengths = (problem.service_seconds(stops) + work).tolist()
    begin = []
    for leg, length, windows in zip(legs, lengths, problem.hours_for(truck, stops).tolist(), strict=True):
        clock += leg
        chances = (max(clock, opens) for opens, closes in windows if max(clock, opens) + length <= closes + ROUNDING)
        clock = next(chances, math.inf if strict else clock)
        begin.append(clock)
        clock += length
    return begin, clock + last_leg
