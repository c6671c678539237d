"""What a choice of docks owes to the way that it was asked for: a limit that binds, and days that are pooled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._errors import MAX_CAPACITY
from bikejax.city.arrays import arrays_of
from bikejax.city.docks.budget import for_works
from bikejax.city.docks.choosing import by_moving, moves_one_by_one
from bikejax.city.docks.rules import DockChoice, DockCosts, DockRules
from bikejax.city.pooling import dock_pooling_cost, pooling_cost
from bikejax.city.solving import solve_frontier
from bikejax.decisions.frontier import Frontier
from bikejax.options.shared import Options
from bikejax.station.results import pick

# In lost trips a day. A limit that costs less is not worth a warning.
_LEAST_COST = 0.5
# With a price on docks, a limit is judged against a range that reaches this many times as far.
_WIDER = 2


class BindingLimit(NamedTuple):
    """Such as `--max 20`, the stations that it holds, and the penalty a day that lifting it would save."""

    flags: str
    stations: list[str]
    cost: float


class _LiftedLimit(NamedTuple):
    """The stations that are at a limit, and the rules without it. A station's own limits stay."""

    flags: str
    held: Bool[np.ndarray, " station"]
    rules: DockRules


def binding_limits(options: Options, rules: DockRules, choice: DockChoice) -> list[BindingLimit]:
    def binding(lifted: _LiftedLimit) -> BindingLimit | None:
        if not lifted.held.any():
            return None
        if rules.moves is not None and moves_one_by_one(rules):
            cost = _cost_when_moving(options, lifted.rules, choice, rules.moves)
        elif rules.works is not None and rules.bikes is None:
            cost = _cost_for_works(options, lifted.rules, choice)
        elif rules.cost is not None and rules.bikes is None:
            cost = _cost_at_a_price(options, lifted.rules, choice, rules.cost, lifted.held)
        else:
            return None
        return (
            BindingLimit(lifted.flags, rules.city.ids.filter(lifted.held).to_list(), cost)
            if cost >= _LEAST_COST * options.unit_of_costs
            else None
        )

    no_max = _without_max(rules, choice)
    no_min = _without_min(rules, choice)
    limits = [limit for lifted in (no_max, no_min) if (limit := binding(lifted))]
    if limits or rules.moves is None or not (no_max.held.any() and no_min.held.any()):
        return limits
    # A dock needs both a giver and a taker, so neither limit may cost anything while the other stays.
    neither = no_max.rules._replace(low=no_min.rules.low)
    both = binding(_LiftedLimit(f"{no_min.flags} with {no_max.flags}", no_max.held | no_min.held, neither))
    return [both] if both else []


def _without_max(rules: DockRules, choice: DockChoice) -> _LiftedLimit:
    city = rules.city
    _, largest = rules.limits
    own_high = city.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy().astype(int)
    one_more = choice.docks + rules.module
    held = city.rebuildable & (choice.docks == rules.high) & (choice.docks <= largest) & (largest < one_more)
    above = np.arange(max(largest - rules.module + 1, 0), min(_WIDER * largest, MAX_CAPACITY) + 1)
    lifted = rules.within(rules.low, np.where(city.rebuildable, np.maximum(own_high, rules.high), rules.high))
    return _LiftedLimit(f"--max {largest}", held & (one_more <= own_high), lifted._replace(capacities=above))


def _without_min(rules: DockRules, choice: DockChoice) -> _LiftedLimit:
    city = rules.city
    smallest, _ = rules.limits
    own_low = city.stations["min_capacity"].fill_null(1).to_numpy().astype(int)
    may_shrink = city.rebuildable & ~city.stations["lacks_a_day"].to_numpy()
    may_shrink &= rules.added is None or rules.moves is not None
    one_fewer = choice.docks - rules.module
    held = may_shrink & (one_fewer < smallest) & (smallest <= choice.docks) & (own_low <= one_fewer)
    lifted = rules.within(np.where(may_shrink, np.minimum(own_low, rules.low), rules.low), rules.high)
    return _LiftedLimit(f"--min {smallest}", held, lifted._replace(capacities=np.arange(smallest + rules.module)))


def _cost_when_moving(options: Options, lifted: DockRules, choice: DockChoice, moves: int) -> float:
    without_limit = by_moving(options, lifted, moves)
    assert choice.by_moves is not None
    assert without_limit.by_moves is not None
    return float(choice.by_moves[-1] - without_limit.by_moves[-1])


def _cost_for_works(options: Options, lifted: DockRules, choice: DockChoice) -> float:
    _, largest = lifted.limits
    wider = lifted.within(lifted.low, np.minimum(lifted.high, np.maximum(_WIDER * largest, choice.docks)))
    frontier = solve_frontier(arrays_of(options, wider.city), wider.capacities, options.method)
    penalty = np.tensordot(wider.shares, np.asarray(frontier.penalty), 1)[wider.city.rebuildable]
    with_limit, without = (
        pick(penalty, chosen.docks[wider.city.rebuildable] - wider.capacities[0]).sum()
        for chosen in (choice, for_works(options, wider, frontier))
    )
    return float(with_limit - without)


def _cost_at_a_price(
    options: Options, lifted: DockRules, choice: DockChoice, costs: DockCosts, held: Bool[np.ndarray, " station"]
) -> float:
    """Each station's choice is its own, so only those that the limit holds are solved again."""
    capacities = lifted.capacities
    frontier = solve_frontier(arrays_of(options, lifted.city).at(held), capacities, options.method)
    total = np.tensordot(lifted.shares, np.asarray(frontier.penalty), 1) + costs[held][:, capacities]
    at_limit = pick(total, choice.docks[held] - capacities[0])
    return float((at_limit - np.where(lifted.allowed[held], total, np.inf).min(axis=-1)).sum())


def cost_of_pooling(options: Options, rules: DockRules, frontier: Frontier, choice: DockChoice) -> float:
    """The share of the penalty that planning working days and days off apart would save, in docks or in stocks."""
    city = rules.city
    if city.halves is None:
        return 0.0
    in_stocks = pooling_cost(options, city)
    if rules.cost is not None:
        cost = rules.cost[:, rules.capacities]
    elif rules.works is not None and len(rules.capacities) > 1:
        cost = _worth_of_a_dock(rules, frontier, choice) * np.tile(rules.capacities, (len(city.ids), 1))
    else:
        return in_stocks
    in_docks = dock_pooling_cost(options, city, rules.capacities, np.where(rules.allowed, cost, np.inf))
    return max(in_stocks, in_docks)


def _worth_of_a_dock(rules: DockRules, frontier: Frontier, choice: DockChoice) -> float:
    """What its last dock saves the usual station. A dock that is moved costs about that where it is taken away."""
    penalty: Float[np.ndarray, "station capacity"] = np.tensordot(rules.shares, np.asarray(frontier.penalty), 1)
    saved_by_dock = -np.diff(penalty, axis=-1)
    last_dock = (choice.docks - rules.capacities[0] - 1).clip(0, saved_by_dock.shape[-1] - 1)
    return float(np.median(pick(saved_by_dock, last_dock)[rules.city.rebuildable]))
