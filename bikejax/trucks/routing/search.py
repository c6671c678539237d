"""The search for the orders of stops. Each step proposes a change near one node, which is accepted or not."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bikejax.trucks.routing.accepting import Judge, temperature_at, tolerated_loss, typical_leg_cost
from bikejax.trucks.routing.construction import first_orders
from bikejax.trucks.routing.nearby import Orders
from bikejax.trucks.routing.pool import Pool
from bikejax.trucks.routing.problem import IDLE, Problem, Tour, total_gain, visited
from bikejax.trucks.routing.rebuilding import Rebuilder
from bikejax.trucks.routing.reordering import Reorderer
from bikejax.trucks.routing.settings import Settings


class _Proposer:
    def __init__(self, problem: Problem, usual_price: float, settings: Settings, rng: np.random.Generator) -> None:
        self._nodes = problem.size
        self._settings = settings
        self._rng = rng
        self._reorder = Reorderer(problem, settings, rng)
        self._rebuild = Rebuilder(problem, usual_price, settings, rng)

    def change_to(self, tours: list[Tour], temperature: float) -> Orders:
        stops = visited(tours)
        centre = self._centre(stops)
        if stops and self._rng.random() < self._settings.reorder_chance:
            return self._reorder.near(centre, tours)
        return self._rebuild.near(centre, tours, noise=temperature)

    def _centre(self, stops: list[int]) -> int:
        if stops and self._rng.random() < self._settings.visited_centre_chance:
            return stops[self._rng.integers(len(stops))]
        return int(self._rng.integers(self._nodes))


def search(
    problem: Problem, usual_price: float, seed: int, shares_spent: Iterable[float], settings: Settings
) -> list[Tour]:
    """The best tours found, one for each truck.

    Args:
        problem: The city and its trucks.
        usual_price: A first guess of what handling one more bike is worth.
        seed: For every random choice.
        shares_spent: The search takes one step for each item, which is the share of its budget spent so far.
        settings: The numbers that steer it.
    """
    rng = np.random.default_rng(seed)
    pool = Pool(problem)
    proposer = _Proposer(problem, usual_price, settings, rng)
    judge = Judge(problem, usual_price, pool)

    tours = [IDLE] * len(problem.trucks)
    for truck, stops in enumerate(first_orders(problem)):
        tours = judge.after({truck: stops}, tours, tolerated=0)

    best = tours
    leg_cost = 0.0
    this_round = 1
    for step, spent in enumerate(shares_spent):
        if step % settings.steps_between_measures == 0:
            leg_cost = typical_leg_cost(problem, tours)
        temperature = temperature_at(spent, leg_cost, settings)
        orders = proposer.change_to(tours, temperature)
        tours = judge.after(orders, tours, tolerated_loss(temperature, rng))
        best = max(best, _without_losses(tours), key=total_gain)

        if spent * settings.rounds >= this_round:
            this_round += 1
            recombined = pool.better_than(best)
            if recombined:
                best = recombined
                tours = recombined
    return pool.better_than(best) or best


def _without_losses(tours: list[Tour]) -> list[Tour]:
    """The search keeps a tour that loses, since it may grow into one that gains. An answer never does."""
    return [tour if tour.gain > 0 else IDLE for tour in tours]
