"""The docks that a city should have, and what they save against today's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.city.arrays import arrays_of
from bikejax.city.bike_allocation import allocate_bikes, best_stocks
from bikejax.city.city import Stocks
from bikejax.city.docks.benefit import Benefit, Stocked, benefit_of
from bikejax.city.docks.caveats import BindingLimit, binding_limits, cost_of_pooling
from bikejax.city.docks.chances import chance_of_more
from bikejax.city.docks.choosing import choose_docks
from bikejax.city.docks.rules import DockChoice, DockRules
from bikejax.city.docks.service import Shortfall, served_by_stock, shortfalls
from bikejax.city.noise import Noise, noise_of
from bikejax.city.solving import Solved, shared_over, solve_city, solve_frontier
from bikejax.decisions.frontier import Frontier
from bikejax.options.shared import Options
from bikejax.station.results import pick


class DockDesign(NamedTuple):
    choice: DockChoice
    frontier: Frontier
    # The city with the chosen docks.
    solved: Solved
    target: Stocks
    penalty: Float[np.ndarray, "day station"]
    # With today's docks, at their own best stocks.
    penalty_now: Float[np.ndarray, "day station"]
    limits: Sequence[BindingLimit] = ()
    # The share of the penalty that planning working days and days off apart would save.
    pooling_cost: float = 0.0
    # These two need redrawn days.
    noise: Noise | None = None
    chance_more: Float[np.ndarray, " station"] | None = None
    # The shares of the renters and of the returners. Only a design from an old pickle lacks them.
    served: Float[np.ndarray, "2 day station"] | None = None
    # These two are there if the docks were chosen, and if that was for a level of service.
    benefit: Benefit | None = None
    shortfalls: Sequence[Shortfall] | None = None


def design_docks(options: Options, rules: DockRules) -> DockDesign:
    city = rules.city
    frontier = solve_frontier(arrays_of(options, city), rules.capacities, options.method, shared_over(options))
    choice = choose_docks(options, rules, frontier)

    today = solve_city(options, city)
    # The bikes for the new docks may not fit into today's.
    bikes_today = None if rules.bikes is None else min(rules.bikes, city.capacity.sum())
    rebuilt = city.with_docks(choice.docks)
    unchanged = (choice.docks == city.capacity).all()
    solved = today if unchanged else solve_city(options, rebuilt)
    target = best_stocks(solved.curves, rebuilt, rules.bikes) if choice.stock is None else choice.stock
    target_today = best_stocks(today.curves, city, bikes_today)
    design = DockDesign(
        choice,
        frontier,
        solved,
        target,
        penalty=np.asarray(pick(solved.curves.penalty, target)),
        penalty_now=np.asarray(pick(today.curves.penalty, target_today)),
        served=np.asarray(pick(served_by_stock(arrays_of(options, rebuilt), solved.curves), target)),
        benefit=benefit_of(options, rules, Stocked(city, target_today), Stocked(rebuilt, target))
        if rules.decides
        else None,
        shortfalls=None if rules.service is None else shortfalls(options, rebuilt, rules.service),
        limits=binding_limits(options, rules, choice),
        pooling_cost=cost_of_pooling(options, rules, frontier, choice),
    )
    if city.redrawn is None:
        return design
    allocation = None if rules.bikes is None else allocate_bikes(solved.curves, rebuilt, rules.bikes)
    noise = noise_of(options, rebuilt, solved, target, allocation)
    return design._replace(noise=noise, chance_more=chance_of_more(options, rules, frontier, choice))
