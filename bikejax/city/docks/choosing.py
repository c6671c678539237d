"""The two ways to choose docks: at a cost for each, or by moving those that there are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._arrays import TIE
from bikejax._errors import InputError
from bikejax.city.arrays import arrays_of
from bikejax.city.bike_allocation import overflow
from bikejax.city.city import City
from bikejax.city.docks.rules import DockCosts, DockRules, Docks
from bikejax.decisions.capacity import best_capacity, best_capacity_for_fleet, on_edge
from bikejax.decisions.docks import move_docks
from bikejax.decisions.frontier import Frontier
from bikejax.options.shared import Options

# For each dock that is added or removed. It only breaks ties, in favour of the capacity that needs no building work.
_COST_OF_REBUILDING = 2 * TIE


class DockChoice(NamedTuple):
    docks: Docks
    # With a fixed number of bikes, the stocks that were chosen together with the docks.
    stock: Docks | None = None
    # Where a limit on the capacity stopped the choice.
    on_edge: Bool[np.ndarray, " station"] | None = None
    # The penalty after 0, 1, 2, ... moves.
    by_moves: Float[np.ndarray, " moves"] | None = None


def at_a_cost(options: Options, rules: DockRules, costs: DockCosts, frontier: Frontier) -> DockChoice:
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
        stock = _parked(city, rules.bikes, room=most_docks.sum())
        in_use = rules.bikes - int(stock.sum())
        arrays = arrays_of(options, city).at(chosen).of_its_one_day()
        stations = arrays.with_docks(np.zeros_like(arrays.capacity)).as_stations()
        docks[chosen], stock[chosen] = best_capacity_for_fleet(stations, rules.capacities, cost, in_use, options.method)
    stopped = np.zeros(len(docks), bool)
    stopped[chosen] = on_edge(rules.capacities, cost, docks[chosen])
    return DockChoice(docks, stock, stopped)


def by_moving(options: Options, rules: DockRules, moves: int) -> DockChoice:
    """The best docks that so many moves can reach."""
    city = rules.city
    chosen = city.rebuildable
    docks = city.capacity.copy()
    stock = None
    in_use = None
    if rules.bikes is not None:
        stock = _parked(city, rules.bikes, room=docks[chosen].sum())
        in_use = rules.bikes - int(stock.sum())
    arrays = arrays_of(options, city).at(chosen)
    plan = move_docks(
        arrays.rentals,
        arrays.returns,
        docks[chosen],
        moves,
        options.method,
        bikes=in_use,
        minimum=rules.low[chosen],
        maximum=rules.high[chosen],
        day_weights=rules.shares,
        **arrays.prices,
    )
    docks[chosen] = plan.capacity
    if stock is not None:
        (stock[chosen],) = np.asarray(plan.stock)
    at_a_limit = (docks == rules.low) | (docks == rules.high)
    return DockChoice(docks, stock, at_a_limit & (docks != city.capacity), np.asarray(plan.by_moves))


def _allowed_costs(rules: DockRules, costs: DockCosts) -> Float[np.ndarray, "rebuildable capacity"]:
    """The cost of each of the rules' capacities, and infinity where a station may not have it."""
    city = rules.city
    rebuilt = abs(rules.capacities - city.capacity[:, None])
    cost = np.where(rules.allowed, costs[:, rules.capacities] + _COST_OF_REBUILDING * rebuilt, np.inf)[city.rebuildable]
    impossible = np.isinf(cost).all(axis=-1)
    if impossible.any():
        station = city.ids.filter(city.rebuildable)[int(impossible.argmax())]
        raise InputError(f"The cost table has no capacity that station {station} may have. Extend it, or lower --min.")
    return cost


def _parked(city: City, bikes: int, room: int) -> Docks:
    """The bikes at the stations that keep their docks: those that the others have no `room` for."""
    return overflow(bikes, room, idle_docks=np.where(city.rebuildable, 0, city.capacity))
