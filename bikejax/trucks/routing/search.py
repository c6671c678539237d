"""The search for the orders of stops: a few annealers side by side, whose tours are recombined."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bikejax.trucks.routing.annealing import Annealer
from bikejax.trucks.routing.budget import Budget
from bikejax.trucks.routing.compiled.annealing import CompiledAnnealer
from bikejax.trucks.routing.construction import first_orders
from bikejax.trucks.routing.pool import Pool
from bikejax.trucks.routing.problem import Problem, Tour, total_gain
from bikejax.trucks.routing.settings import Turns

AnyAnnealer = Annealer | CompiledAnnealer


def search(
    problem: Problem,
    new_annealer: Callable[[int], AnyAnnealer],
    seed: int,
    budget: Budget,
    turns: Turns,
    progress: Callable[[int, int], None] | None = None,
) -> list[Tour]:
    """The best tours found, one for each truck. Each annealer gets a seed of its own, and takes the budget's steps."""
    seeds = np.random.SeedSequence(seed).generate_state(turns.annealers, np.uint64).tolist()
    annealers = [new_annealer(own_seed) for own_seed in seeds]
    for truck, stops in enumerate(first_orders(problem)):
        for annealer in annealers:
            annealer.offer(truck, stops)

    pool = Pool(problem)
    steps_a_turn = min(max(budget.steps // turns.fewest_turns, 1), turns.most_steps_a_turn)
    budget_of_turns = budget._replace(steps=budget.steps // steps_a_turn)
    this_round = 1
    with ThreadPoolExecutor(turns.annealers) as threads:
        for spent in budget_of_turns.shares_spent(progress):
            for turn in [threads.submit(annealer.run, steps_a_turn, spent) for annealer in annealers]:
                turn.result()
            _add_to(pool, (annealer.tours for annealer in annealers))
            if spent * turns.rounds >= this_round:
                this_round += 1
                _go_on_from_recombined(pool, annealers)
    best = _best_of(pool, annealers)
    return pool.better_than(best) or best


def _add_to(pool: Pool, solutions: Iterable[list[Tour]]) -> None:
    for tours in solutions:
        for truck, tour in enumerate(tours):
            pool.add(truck, tour)


def _best_of(pool: Pool, annealers: list[AnyAnnealer]) -> list[Tour]:
    """The best tours that any one annealer has had. The pool gets those of each."""
    bests = [annealer.best_tours for annealer in annealers]
    _add_to(pool, bests)
    return max(bests, key=total_gain)


def _go_on_from_recombined(pool: Pool, annealers: list[AnyAnnealer]) -> None:
    recombined = pool.better_than(_best_of(pool, annealers))
    if recombined:
        for annealer in annealers:
            annealer.adopt(recombined)
