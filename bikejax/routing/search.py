"""Simulated annealing over the orders of stops. Every order that is accepted is loaded exactly."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from bikejax.routing.construction import first_orders
from bikejax.routing.loading import Loading
from bikejax.routing.pool import Pool
from bikejax.routing.problem import IDLE, Problem, Tour, spare_left
from bikejax.routing.proposals import Orders, Proposals

# The first and the last temperature, in costs of a typical leg.
_HOT, _COLD = 0.9, 0.05
# The tours met so far are recombined after each part of the budget.
_ROUNDS = 4


def total(tours: Iterable[Tour]) -> float:
    return sum(tour.gain for tour in tours)


def _leg_cost(problem: Problem, tours: list[Tour]) -> float:
    """In driving, and in the bikes that its time could have moved."""
    if not (used := [tour for tour in tours if tour.stops]):
        return 0
    seconds = sum(problem.drive(tour.stops) for tour in used) / sum(len(tour.stops) + 1 for tour in used)
    second = sum(tour.price for tour in used) / len(used) / problem.handling if problem.handling else 0
    return (second + problem.driving) * seconds + second * problem.stop / 2


def _accepted(
    problem: Problem, tours: list[Tour], orders: Orders, price: float, worse: float, pool: Pool
) -> list[Tour]:
    """The tours with the new orders, unless those lose more than `worse`."""
    changed = {truck: tours[truck] for truck, stops in orders.items() if stops != tours[truck].stops}
    needed, spare, loadings = total(changed.values()) - worse, spare_left(problem, tours), {}
    for truck, tour in changed.items():
        # Each keeps its bikes from the depot, and may take more of those that are left.
        spare -= (more := min(spare, problem.room + tour.moves[0]))
        loadings[truck] = Loading(problem, orders[truck], more - tour.moves[0], tour.price if tour.stops else price)
    estimates = [loading.estimate() for loading in loadings.values()]
    for _, fitting in estimates:
        pool.add(fitting)
    if sum(max(gain, 0) for gain, _ in estimates) < needed:
        return tours
    for truck, loading in loadings.items():
        if (loaded := loading.exact()) is None:
            return tours
        pool.add(loaded)
        changed[truck] = loaded if loaded.stops and loaded.gain > -worse else IDLE
    return (
        [changed.get(truck, tour) for truck, tour in enumerate(tours)] if total(changed.values()) >= needed else tours
    )


def search(problem: Problem, price: float, seed: int, schedule: Iterable[float]) -> list[Tour]:
    """One step for each item of `schedule`, the share of the budget spent. `price` is a first guess of a tour's."""
    pool, rounds = Pool(problem), 1
    rng, scale = np.random.default_rng(seed), 0.0
    propose, tours = Proposals(problem, price, rng), [IDLE] * problem.trucks
    for truck, stops in enumerate(first_orders(problem)):
        tours = _accepted(problem, tours, {truck: stops}, price, 0, pool)
    best = tours
    for step, spent in enumerate(schedule):
        scale = _leg_cost(problem, tours) if step % 20 == 0 else scale
        temperature, visited = scale * _HOT * (_COLD / _HOT) ** spent, [stop for tour in tours for stop in tour.stops]
        around = visited if visited and rng.random() < 0.9 else range(len(problem.travel))
        centre, reorder = around[rng.integers(len(around))], visited and rng.random() < 0.4
        orders = propose.reordered(tours, centre) if reorder else propose.recreated(tours, centre, temperature)
        tours = _accepted(problem, tours, orders, price, temperature * -math.log(1 - rng.random()), pool)
        best = max(best, [tour if tour.gain > 0 else IDLE for tour in tours], key=total)
        if spent * _ROUNDS >= rounds:
            rounds += 1
            if (better := pool.recombined(best)) is not best:
                tours = best = better
    return pool.recombined(best)
