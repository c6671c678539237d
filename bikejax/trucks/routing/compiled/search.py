"""The compiled search: a few chains side by side, whose tours are recombined at the end."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bikejax.trucks.routing.budget import Budget
from bikejax.trucks.routing.compiled.chain import Chain
from bikejax.trucks.routing.construction import first_orders
from bikejax.trucks.routing.pool import Pool
from bikejax.trucks.routing.problem import Problem, Tour, total_gain
from bikejax.trucks.routing.settings import Settings

# It does not follow the cores, so that a seed gives the same routes on any number of them.
_CHAINS = 2
# The chains cool, report their tours and can be interrupted after so many steps at most, and at least so many times.
_MOST_STEPS_A_TURN = 500
_FEWEST_TURNS = 50


def search(
    problem: Problem,
    usual_price: float,
    seed: int,
    budget: Budget,
    progress: Callable[[int, int], None] | None,
    settings: Settings,
) -> list[Tour]:
    """The best tours found, one for each truck. Each chain takes the budget's steps."""
    seeds = np.random.SeedSequence(seed).generate_state(_CHAINS, np.uint64).tolist()
    chains = [Chain(problem, usual_price, settings, own_seed) for own_seed in seeds]
    for truck, stops in enumerate(first_orders(problem)):
        for chain in chains:
            chain.offer(truck, stops)

    pool = Pool(problem)
    steps = min(max(budget.steps // _FEWEST_TURNS, 1), _MOST_STEPS_A_TURN)
    with ThreadPoolExecutor(_CHAINS) as threads:
        for spent in budget._replace(steps=budget.steps // steps).shares_spent(progress):
            for turn in [threads.submit(chain.run, steps, spent) for chain in chains]:
                turn.result()
            for chain in chains:
                for truck, tour in enumerate(chain.tours(best=False)):
                    pool.add(truck, tour)

    bests = [chain.tours(best=True) for chain in chains]
    for tours in bests:
        for truck, tour in enumerate(tours):
            pool.add(truck, tour)
    best = max(bests, key=total_gain)
    return pool.better_than(best) or best
