"""The ways to choose docks: at a cost for each, for a budget, by moving them, or for a level of service."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax.city.arrays import arrays_of
from bikejax.city.docks.budget import for_fleet_at_a_cost, for_works
from bikejax.city.docks.rules import COST_OF_REBUILDING, DockChoice, DockCosts, DockRules, parked_bikes
from bikejax.city.docks.service import for_service
from bikejax.decisions.capacity import best_capacity, best_capacity_for_fleet, on_edge
from bikejax.decisions.docks import move_docks
from bikejax.decisions.frontier import Frontier
from bikejax.options.shared import Options


def choose_docks(options: Options, rules: DockRules, frontier: Frontier) -> DockChoice:
    if rules.service is not None:
        return for_service(options, rules, rules.service)
    if rules.cost is not None:
        return _at_a_cost(options, rules, rules.cost, frontier)
    if rules.works is None:
        return DockChoice(rules.city.capacity)
    if moves_one_by_one(rules):
        return by_moving(options, rules, rules.works.moved)
    return for_works(options, rules, frontier)


def moves_one_by_one(rules: DockRules) -> bool:
    """Whether the descent of `move_docks` is exact here. It solves only the sizes that it reaches."""
    has_one_fleet = rules.bikes is None or len(rules.shares) == 1
    return rules.moves is not None and rules.added is None and rules.module == 1 and has_one_fleet


def _at_a_cost(options: Options, rules: DockRules, costs: DockCosts, frontier: Frontier) -> DockChoice:
    """The docks with the lowest penalty plus cost."""
    city = rules.city
    chosen = city.rebuildable
    cost = _allowed_costs(rules, costs)
    docks = city.capacity.copy()
    stock = None
    if rules.bikes is None:
        of_chosen = Frontier(frontier.capacities, frontier.penalty[:, chosen], frontier.target[:, chosen])
        docks[chosen] = best_capacity(of_chosen, cost_table=cost, day_weights=rules.shares).capacity
    else:
        most_docks = np.where(np.isfinite(cost), rules.capacities, 0).max(axis=-1)
        stock = parked_bikes(city, rules.bikes, room=most_docks.sum())
        if len(rules.shares) > 1:
            return _with_edges(rules, cost, for_fleet_at_a_cost(options, rules, cost, stock))
        in_use = rules.bikes - int(stock.sum())
        arrays = arrays_of(options, city).at(chosen).of_its_one_day()
        stations = arrays.with_docks(np.zeros_like(arrays.capacity)).as_stations()
        docks[chosen], stock[chosen] = best_capacity_for_fleet(stations, rules.capacities, cost, in_use, options.method)
    return _with_edges(rules, cost, DockChoice(docks, None if stock is None else stock[None]))


def _with_edges(rules: DockRules, cost: Float[np.ndarray, "rebuildable capacity"], choice: DockChoice) -> DockChoice:
    chosen = rules.city.rebuildable
    stopped = np.zeros(len(chosen), bool)
    stopped[chosen] = on_edge(rules.capacities, cost, choice.docks[chosen])
    return choice._replace(on_edge=stopped)


def by_moving(options: Options, rules: DockRules, moves: int) -> DockChoice:
    """The best docks that so many moves can reach."""
    city = rules.city
    chosen = city.rebuildable
    docks = city.capacity.copy()
    stock = None
    in_use = None
    if rules.bikes is not None:
        stock = parked_bikes(city, rules.bikes, room=docks[chosen].sum())
        in_use = rules.bikes - int(stock.sum())
    arrays = arrays_of(options, city).at(chosen)
    plan = move_docks(
        **arrays.keywords,
        capacity=docks[chosen],
        moves=moves,
        method=options.method,
        bikes=in_use,
        minimum=rules.low[chosen],
        maximum=rules.high[chosen],
        day_weights=rules.shares,
    )
    docks[chosen] = plan.capacity
    if stock is not None:
        (stock[chosen],) = np.asarray(plan.stock)
    return DockChoice(docks, None if stock is None else stock[None], rules.stopped_at(docks), np.asarray(plan.by_moves))


def _allowed_costs(rules: DockRules, costs: DockCosts) -> Float[np.ndarray, "rebuildable capacity"]:
    """The cost of each of the rules' capacities, and infinity where a station may not have it."""
    city = rules.city
    rebuilt = abs(rules.capacities - city.capacity[:, None])
    cost = np.where(rules.allowed, costs[:, rules.capacities] + COST_OF_REBUILDING * rebuilt, np.inf)[city.rebuildable]
    impossible = np.isinf(cost).all(axis=-1)
    if impossible.any():
        station = city.ids.filter(city.rebuildable)[int(impossible.argmax())]
        raise InputError(f"The cost table has no capacity that station {station} may have. Extend it, or lower --min.")
    return cost
