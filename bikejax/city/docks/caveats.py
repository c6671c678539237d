"""What a choice of docks owes to the way that it was asked for: a limit that binds, and days that are pooled."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._errors import MAX_CAPACITY
from bikejax.city.arrays import arrays_of
from bikejax.city.docks.choosing import DockChoice, by_moving
from bikejax.city.docks.rules import DockCosts, DockRules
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
    """`--min` or `--max`, its value, the stations that it holds, and the penalty a day that lifting it would save."""

    flag: str
    docks: int
    stations: list[str]
    cost: float


def binding_limits(options: Options, rules: DockRules, choice: DockChoice) -> list[BindingLimit]:
    limits = []
    for flag, docks, held, lifted in _lifted_in_turn(rules, choice):
        if not held.any():
            continue
        if rules.moves is not None:
            cost = _cost_when_moving(options, lifted, choice, rules.moves)
        elif rules.cost is not None and rules.bikes is None:
            cost = _cost_at_a_price(options, lifted, choice, rules.cost, held)
        else:
            continue
        if cost >= _LEAST_COST:
            limits.append(BindingLimit(flag, docks, rules.city.ids.filter(held).to_list(), cost))
    return limits


def _lifted_in_turn(
    rules: DockRules, choice: DockChoice
) -> Iterator[tuple[str, int, Bool[np.ndarray, " station"], DockRules]]:
    """Each flag, its value, the stations that are at it, and the rules without it. A station's own limits stay."""
    city = rules.city
    smallest = int(rules.capacities[0])
    largest = int(rules.capacities[-1])
    own_low = city.stations["min_capacity"].fill_null(1).to_numpy().astype(int)
    own_high = city.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy().astype(int)

    at_largest = city.rebuildable & (choice.docks == largest) & (own_high > largest)
    above = np.arange(largest, min(_WIDER * largest, MAX_CAPACITY) + 1)
    yield (
        "--max",
        largest,
        at_largest,
        rules._replace(capacities=above, high=np.where(city.rebuildable, own_high, rules.high)),
    )

    at_smallest = city.rebuildable & (choice.docks == smallest) & (own_low < smallest)
    below = np.arange(smallest + 1)
    low = np.where(city.rebuildable, np.minimum(own_low, rules.low), rules.low)
    yield "--min", smallest, at_smallest, rules._replace(capacities=below, low=low)


def _cost_when_moving(options: Options, lifted: DockRules, choice: DockChoice, moves: int) -> float:
    without_limit = by_moving(options, lifted, moves)
    assert choice.by_moves is not None
    assert without_limit.by_moves is not None
    return float(choice.by_moves[-1] - without_limit.by_moves[-1])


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
    elif rules.moves is not None and len(rules.capacities) > 1:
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
