"""The two ways to choose docks: at a cost for each, or by moving those that there are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._errors import InputError
from bikejax.city.city import City
from bikejax.city.fleet import overflow
from bikejax.decisions.capacity import best_capacity, best_capacity_for_fleet, on_edge
from bikejax.decisions.docks import move_docks
from bikejax.decisions.frontier import Frontier
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.capacity.rules import Brief, Costs, Docks
from bikejax.station.arguments import check_stations


class Choice(NamedTuple):
    docks: Docks
    # With a fixed fleet, the stocks that were chosen together with the docks.
    stock: Docks | None = None
    # Where a limit on the capacity stopped the choice.
    on_edge: Bool[np.ndarray, " station"] | None = None
    # The penalty after 0, 1, 2, ... moves.
    by_moves: Float[np.ndarray, " moves"] | None = None


def at_a_cost(request: CapacityRequest, brief: Brief, costs: Costs, frontier: Frontier) -> Choice:
    """The docks with the lowest penalty plus cost."""
    city = brief.city
    chosen = city.rebuildable
    cost = _allowed_costs(brief, costs)
    docks = city.capacity.copy()
    stock = None
    if request.bikes is None:
        of_chosen = Frontier(frontier.capacities, frontier.penalty[:, chosen], frontier.target[:, chosen])
        docks[chosen] = best_capacity(of_chosen, cost_table=cost, day_weights=brief.shares).capacity
    else:
        most_docks = np.where(np.isfinite(cost), brief.capacities, 0).max(axis=-1)
        stock = _parked(city, request.bikes, room=most_docks.sum())
        in_use = request.bikes - int(stock.sum())
        (rentals,), (returns,) = city.demand.rates[:, :, chosen]
        stations = check_stations(rentals, returns, 0, **city.prices(request, chosen))
        docks[chosen], stock[chosen] = best_capacity_for_fleet(stations, brief.capacities, cost, in_use, request.method)
    stopped = np.zeros(len(docks), bool)
    stopped[chosen] = on_edge(brief.capacities, cost, docks[chosen])
    return Choice(docks, stock, stopped)


def by_moving(request: CapacityRequest, brief: Brief, moves: int) -> Choice:
    """The best docks that so many moves can reach."""
    city = brief.city
    chosen = city.rebuildable
    docks = city.capacity.copy()
    stock = None
    in_use = None
    if request.bikes is not None:
        stock = _parked(city, request.bikes, room=docks[chosen].sum())
        in_use = request.bikes - int(stock.sum())
    rentals, returns = city.demand.rates[:, :, chosen]
    plan = move_docks(
        rentals,
        returns,
        docks[chosen],
        moves,
        request.method,
        bikes=in_use,
        minimum=brief.low[chosen],
        maximum=brief.high[chosen],
        day_weights=brief.shares,
        **city.prices(request, chosen),
    )
    docks[chosen] = plan.capacity
    if stock is not None:
        (stock[chosen],) = np.asarray(plan.stock)
    at_a_limit = (docks == brief.low) | (docks == brief.high)
    return Choice(docks, stock, at_a_limit & (docks != city.capacity), np.asarray(plan.by_moves))


def _allowed_costs(brief: Brief, costs: Costs) -> Float[np.ndarray, "rebuildable capacity"]:
    """The cost of each of the brief's capacities, and infinity where a station may not have it."""
    city = brief.city
    allowed = (brief.low[:, None] <= brief.capacities) & (brief.capacities <= brief.high[:, None])
    cost = np.where(allowed, costs[:, brief.capacities], np.inf)[city.rebuildable]
    impossible = np.isinf(cost).all(axis=-1)
    if impossible.any():
        station = city.ids.filter(city.rebuildable)[int(impossible.argmax())]
        raise InputError(f"The cost table has no capacity that station {station} may have. Extend it, or lower --min.")
    return cost


def _parked(city: City, bikes: int, room: int) -> Docks:
    """The bikes at the stations that keep their docks: those that the others have no `room` for."""
    return overflow(bikes, room, idle_docks=np.where(city.rebuildable, 0, city.capacity))
