"""What a choice of docks owes to the way that it was asked for: a limit that binds, and days that are pooled."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._errors import MAX_CAPACITY
from bikejax.city.pooling import dock_pooling_cost, pooling_cost
from bikejax.decisions.frontier import Frontier, capacity_frontier
from bikejax.jobs.capacity.choosing import Choice, by_moving
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.capacity.rules import Brief, Costs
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


def binding_limits(request: CapacityRequest, brief: Brief, choice: Choice) -> list[BindingLimit]:
    limits = []
    for flag, docks, held, lifted in _lifted_in_turn(brief, choice):
        if not held.any():
            continue
        if request.move_docks is not None:
            cost = _cost_when_moving(request, lifted, choice, request.move_docks)
        elif brief.cost is not None and request.bikes is None:
            cost = _cost_at_a_price(request, lifted, choice, brief.cost, held)
        else:
            continue
        if cost >= _LEAST_COST:
            limits.append(BindingLimit(flag, docks, brief.city.ids.filter(held).to_list(), cost))
    return limits


def _lifted_in_turn(brief: Brief, choice: Choice) -> Iterator[tuple[str, int, Bool[np.ndarray, " station"], Brief]]:
    """Each flag, its value, the stations that are at it, and the brief without it. A station's own limits stay."""
    city = brief.city
    smallest = int(brief.capacities[0])
    largest = int(brief.capacities[-1])
    own_low = city.stations["min_capacity"].fill_null(1).to_numpy().astype(int)
    own_high = city.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy().astype(int)

    at_largest = city.rebuildable & (choice.docks == largest) & (own_high > largest)
    above = np.arange(largest, min(_WIDER * largest, MAX_CAPACITY) + 1)
    yield (
        "--max",
        largest,
        at_largest,
        brief._replace(capacities=above, high=np.where(city.rebuildable, own_high, brief.high)),
    )

    at_smallest = city.rebuildable & (choice.docks == smallest) & (own_low < smallest)
    below = np.arange(smallest + 1)
    low = np.where(city.rebuildable, np.minimum(own_low, brief.low), brief.low)
    yield "--min", smallest, at_smallest, brief._replace(capacities=below, low=low)


def _cost_when_moving(request: CapacityRequest, lifted: Brief, choice: Choice, moves: int) -> float:
    without_limit = by_moving(request, lifted, moves)
    assert choice.by_moves is not None
    assert without_limit.by_moves is not None
    return float(choice.by_moves[-1] - without_limit.by_moves[-1])


def _cost_at_a_price(
    request: CapacityRequest, lifted: Brief, choice: Choice, costs: Costs, held: Bool[np.ndarray, " station"]
) -> float:
    """Each station's choice is its own, so only those that the limit holds are solved again."""
    capacities = lifted.capacities
    rentals, returns = lifted.city.demand.rates[:, :, held]
    frontier = capacity_frontier(rentals, returns, capacities, request.method, **lifted.city.prices(request, held))
    total = np.tensordot(lifted.shares, np.asarray(frontier.penalty), 1) + costs[held][:, capacities]
    allowed = (lifted.low[held, None] <= capacities) & (capacities <= lifted.high[held, None])
    at_limit = pick(total, choice.docks[held] - capacities[0])
    return float((at_limit - np.where(allowed, total, np.inf).min(axis=-1)).sum())


def cost_of_pooling(request: CapacityRequest, brief: Brief, frontier: Frontier, choice: Choice) -> float:
    """The share of the penalty that planning working days and days off apart would save, in docks or in stocks."""
    city = brief.city
    if city.halves is None:
        return 0.0
    in_stocks = pooling_cost(request, city)
    if brief.cost is not None:
        cost = brief.cost[:, brief.capacities]
    elif request.move_docks is not None and len(brief.capacities) > 1:
        cost = _worth_of_a_dock(brief, frontier, choice) * np.tile(brief.capacities, (len(city.ids), 1))
    else:
        return in_stocks
    allowed = (brief.low[:, None] <= brief.capacities) & (brief.capacities <= brief.high[:, None])
    in_docks = dock_pooling_cost(request, city, brief.capacities, np.where(allowed, cost, np.inf))
    return max(in_stocks, in_docks)


def _worth_of_a_dock(brief: Brief, frontier: Frontier, choice: Choice) -> float:
    """What its last dock saves the usual station. A dock that is moved costs about that where it is taken away."""
    penalty: Float[np.ndarray, "station capacity"] = np.tensordot(brief.shares, np.asarray(frontier.penalty), 1)
    saved_by_dock = -np.diff(penalty, axis=-1)
    last_dock = (choice.docks - brief.capacities[0] - 1).clip(0, saved_by_dock.shape[-1] - 1)
    return float(np.median(pick(saved_by_dock, last_dock)[brief.city.rebuildable]))
