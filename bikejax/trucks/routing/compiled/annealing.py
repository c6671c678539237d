"""Calling the compiled annealer. Its steps run without Python's lock, so several can run side by side."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bikejax.compiled import native
from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.problem import IDLE, Problem, Tour
from bikejax.trucks.routing.sampling import log_promise
from bikejax.trucks.routing.settings import Settings

# No city has as many bikes, and the C++ counts them in an int.
_MOST_SPARE = 10**9


def is_available() -> bool:
    return native.status().instruction_set is not None


class CompiledAnnealer:
    """As `annealing.Annealer`."""

    def __init__(self, problem: Problem, usual_price: float, settings: Settings, seed: int) -> None:
        fields = _problem_fields(problem, usual_price, settings)
        self._annealer = native.library().Annealer(fields, dataclasses.asdict(settings), seed)

    @property
    def tours(self) -> list[Tour]:
        return _as_tours(self._annealer.tours())

    @property
    def best_tours(self) -> list[Tour]:
        return _as_tours(self._annealer.best_tours())

    def offer(self, truck: int, stops: list[int]) -> None:
        self._annealer.offer(truck, stops)

    def adopt(self, tours: list[Tour]) -> None:
        self._annealer.adopt([tour._asdict() for tour in tours])

    def run(self, steps: int, spent: float) -> None:
        self._annealer.run(steps, spent)


def _problem_fields(problem: Problem, usual_price: float, settings: Settings) -> dict[str, Any]:
    slots, size, width = problem.nodes.pick.shape
    return {
        **{name: np.ascontiguousarray(array) for name, array in problem.nodes._asdict().items()},
        "slots": slots,
        "size": size,
        "width": width,
        "travel": np.ascontiguousarray(problem.travel),
        "trucks": [_truck_fields(truck) for truck in problem.trucks],
        "stop_seconds": problem.handling.stop,
        "pick_seconds": problem.handling.pick,
        "drop_seconds": problem.handling.drop,
        "driving_penalty": problem.driving_penalty,
        "spare": min(problem.spare, _MOST_SPARE),
        "slot_seconds": problem.slot_seconds,
        "shortfall_penalty": problem.shortfall_penalty,
        "usual_price": usual_price,
        "log_promise": log_promise(problem, usual_price, settings),
    }


def _truck_fields(truck: Truck) -> dict[str, Any]:
    return {
        "capacity": truck.capacity,
        "leave": truck.leave,
        "back": truck.back,
        "breaks": truck.seconds.breaks,
        "start": truck.start,
        "end": truck.route_end,
        "load": truck.load,
        "returnable": truck.returnable,
        "at_depot": bool(truck.at_depot),
    }


def _as_tours(tours: list[dict[str, Any]]) -> list[Tour]:
    return [Tour(**fields) if fields["stops"] else IDLE for fields in tours]
