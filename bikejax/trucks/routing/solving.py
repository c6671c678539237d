"""The best tours that the budget finds, by the compiled search where there is one, with a bound."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from bikejax.trucks.routing.annealing import Annealer
from bikejax.trucks.routing.bounds import priced_bound, program_bound
from bikejax.trucks.routing.budget import Budget
from bikejax.trucks.routing.compiled import annealing as compiled
from bikejax.trucks.routing.construction import first_orders
from bikejax.trucks.routing.problem import IDLE, Problem, Tour, total_gain
from bikejax.trucks.routing.search import search
from bikejax.trucks.routing.settings import FEW_STEPS, Settings, Turns

# Where no routes can gain more than this, the trucks stay where they are.
_NO_GAIN = 1e-9
# A quick search cools in so many turns. It has no time to mend what heat would undo, so it starts nearly cold.
_QUICK_TURNS = 5
_QUICK_START = 0.8
_QUICK_SHORTLIST = 16


class Effort(NamedTuple):
    """A budget of seconds, or instead one of steps, with which a seed gives the same routes, compiled or not."""

    seconds: float
    iterations: int | None
    seed: int
    progress: Callable[[int, int], None] | None


class BoundedTours(NamedTuple):
    # One for each truck.
    tours: list[Tour]
    # No tours gain more.
    bound: float


def solve(problem: Problem, effort: Effort) -> BoundedTours:
    is_compiled = compiled.is_available()
    annealer = compiled.CompiledAnnealer if is_compiled else Annealer
    has_few_steps = effort.iterations is None and not is_compiled
    turns = FEW_STEPS if has_few_steps else Turns()
    budget = Budget(effort.seconds, turns.steps_a_node * (problem.size - 1), time.monotonic())
    if effort.iterations is not None:
        budget = budget._replace(seconds=math.inf, steps=effort.iterations)

    priced = priced_bound(problem)
    with ThreadPoolExecutor(1) as beside:
        program = beside.submit(program_bound, problem, budget.seconds_left())
        if priced.gain <= _NO_GAIN:
            tours = [IDLE] * len(problem.trucks)
        else:
            new_annealer = functools.partial(annealer, problem, priced.bike_price, Settings())
            tours = search(problem, new_annealer, effort.seed, budget, turns, effort.progress)
    # Rounding can leave the bound of a proven optimum just under its gain.
    return BoundedTours(_best_first(problem, tours), max(total_gain(tours), min(priced.gain, program.result())))


def solve_quickly(problem: Problem, steps: int, seed: int) -> list[Tour]:
    """One tour for each truck, from one annealer and with no bound. A simulation needs hundreds of these."""
    priced = priced_bound(problem)
    if priced.gain <= _NO_GAIN:
        return [IDLE] * len(problem.trucks)
    new_annealer = compiled.CompiledAnnealer if compiled.is_available() else Annealer
    annealer = new_annealer(problem, priced.bike_price, Settings(), seed)
    for truck, stops in enumerate(first_orders(problem, _QUICK_SHORTLIST)):
        annealer.offer(truck, stops)
    for turn in range(_QUICK_TURNS):
        annealer.run(steps // _QUICK_TURNS, _QUICK_START + (1 - _QUICK_START) * turn / _QUICK_TURNS)
    return annealer.best_tours


def _best_first(problem: Problem, tours: list[Tour]) -> list[Tour]:
    """Among trucks that are alike, the first gets the best tour, and the last are the ones that stay."""
    by_gain = sorted(zip(problem.trucks, tours, strict=True), key=lambda pair: pair[1].gain)
    waiting = {truck: [tour for other, tour in by_gain if other == truck] for truck in problem.trucks}
    return [waiting[truck].pop() for truck in problem.trucks]
