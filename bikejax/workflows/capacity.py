"""How many docks each station should have."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._requests import CapacityRequest
from bikejax.decisions.capacity import best_capacity, best_capacity_for_fleet, on_edge
from bikejax.decisions.docks import move_docks
from bikejax.decisions.frontier import Frontier, capacity_frontier
from bikejax.io.sources import Workspace
from bikejax.station.results import Curves, pick
from bikejax.station.stations import check_stations
from bikejax.workflows.city import City, Stocks, Tables
from bikejax.workflows.computing import Solved, shared_over, solve_city
from bikejax.workflows.dock_rules import Docks, capacity_range, cost_of, day_shares, limits_of
from bikejax.workflows.fleet import spare_bikes, split_fleet
from bikejax.workflows.loading import load_city


class Brief(NamedTuple):
    """The city, and what the planner allows and pays."""

    city: City
    capacities: Int[np.ndarray, " capacity"]
    low: Docks
    high: Docks
    shares: Float[np.ndarray, " day"]
    cost: Float[np.ndarray, "station docks"] | None


class Choice(NamedTuple):
    docks: Docks
    # With a fixed fleet, the stocks that were chosen together with the docks.
    stock: Docks | None = None
    on_edge: Bool[np.ndarray, " station"] | None = None
    by_moves: Float[np.ndarray, " moves"] | None = None


class Design(NamedTuple):
    choice: Choice
    frontier: Frontier
    solved: Solved
    target: Stocks
    penalty: Float[np.ndarray, "day station"]
    penalty_now: Float[np.ndarray, "day station"]


def load(request: CapacityRequest, space: Workspace) -> Brief:
    city, moving = load_city(request, space, request.inputs, request.stations), request.move_docks is not None
    if not len(used := city.capacity[city.rebuildable]):
        raise InputError("Every station with demand takes returns without limit, so there are no docks to choose.")
    usual = (used.min(), used.max()) if moving else (1, min(max(2 * used.max(), 10), MAX_CAPACITY))
    capacities = capacity_range(request.min_capacity, request.max_capacity, usual)
    space.ledger.assumptions["Capacities"] = f"{capacities[0]} to {capacities[-1]} docks"
    shares, limits = day_shares(city.demand.days, request.day_weights, space.ledger), limits_of(city, capacities)
    cost = None if moving else cost_of(city, request.dock_cost, request.cost_table, space)
    if request.bikes is not None and len(shares) > 1 and (cost is not None or moving):
        raise InputError(
            "Docks and a fixed fleet are chosen together for one kind of day. Pick it with --day, or drop --bikes."
        )
    return Brief(city, capacities, *limits, shares, cost)


def _priced(request: CapacityRequest, brief: Brief, cost: np.ndarray, frontier: Frontier) -> Choice:
    city, capacities = brief.city, brief.capacities
    seen, docks, stock = city.rebuildable, city.capacity.copy(), None
    allowed = (brief.low[:, None] <= capacities) & (capacities <= brief.high[:, None])
    cost = np.where(allowed, cost[:, capacities], np.inf)[seen]
    if np.isinf(cost.min(axis=-1)).any():
        name = city.stations["station_id"].filter(seen)[int(cost.min(axis=-1).argmax())]
        raise InputError(f"The cost table has no capacity that station {name} may have. Extend it, or lower --min.")
    if request.bikes is None:
        used = Frontier(frontier.capacities, frontier.penalty[:, seen], frontier.target[:, seen])
        docks[seen] = best_capacity(used, cost_table=cost, day_weights=brief.shares).capacity
    else:
        stock = spare_bikes(
            request.bikes, np.where(np.isfinite(cost), capacities, 0).max(axis=-1).sum(), city.capacity * ~seen
        )
        rentals, returns = city.demand.rates[:, 0, seen]
        stations, placed = check_stations(rentals, returns, 0, **request.prices), request.bikes - int(stock.sum())
        docks[seen], stock[seen] = best_capacity_for_fleet(stations, capacities, cost, placed, request.method)
    edge = seen.copy()
    edge[seen] = on_edge(capacities, cost, docks[seen])
    return Choice(docks, stock, edge)


def _moved(request: CapacityRequest, brief: Brief, moves: int) -> Choice:
    city, bikes = brief.city, request.bikes
    seen, docks = city.rebuildable, city.capacity.copy()
    stock = None if bikes is None else spare_bikes(bikes, docks[seen].sum(), docks * ~seen)
    rentals, returns = city.demand.rates[:, :, seen]
    rules = {"minimum": brief.low[seen], "maximum": brief.high[seen], "day_weights": brief.shares} | request.prices
    placed = None if bikes is None or stock is None else bikes - int(stock.sum())
    plan = move_docks(rentals, returns, docks[seen], moves, request.method, bikes=placed, **rules)
    docks[seen] = plan.capacity
    if stock is not None:
        stock[seen] = np.asarray(plan.stock)[0]
    stopped = ((docks == brief.low) | (docks == brief.high)) & (docks != city.capacity)
    return Choice(docks, stock, stopped, np.asarray(plan.by_moves))


def _stocks(curves: Curves, city: City, bikes: int | None) -> Stocks:
    return np.asarray(curves.target, np.int64) if bikes is None else split_fleet(curves, city, bikes).stock


def decide(request: CapacityRequest, brief: Brief) -> Design:
    city, bikes, choice = brief.city, request.bikes, Choice(brief.city.capacity)
    swept = (*city.arrays[:2], brief.capacities, request.method)
    frontier = jax.tree.map(np.asarray, capacity_frontier(*swept, **request.prices, devices=shared_over(request)))
    if request.move_docks is not None:
        choice = _moved(request, brief, request.move_docks)
    elif brief.cost is not None:
        choice = _priced(request, brief, brief.cost, frontier)
    rebuilt, today = (
        city._replace(stations=city.stations.with_columns(capacity=choice.docks)),
        solve_city(request, city),
    )
    solved = today if (choice.docks == city.capacity).all() else solve_city(request, rebuilt)
    target = _stocks(solved.curves, rebuilt, bikes) if choice.stock is None else choice.stock[None]
    target_now = _stocks(today.curves, city, None if bikes is None else min(bikes, city.capacity.sum()))
    after, before = np.asarray(pick(solved.curves.penalty, target)), np.asarray(pick(today.curves.penalty, target_now))
    return Design(choice, frontier, solved, target, after, before)


def tabulate(brief: Brief, design: Design) -> Tables:
    frontier, chosen = design.frontier, {"capacity": design.choice.docks, "target": design.target}
    rows = brief.city.table().select(pl.all().repeat_by(len(frontier.capacities)).explode())
    swept = {
        "capacity": np.broadcast_to(frontier.capacities, frontier.target.shape).ravel().astype(np.int64),
        "target": np.ravel(frontier.target).astype(np.int64),
        "penalty": np.ravel(frontier.penalty),
    }
    marks = brief.city.table(evidence="evidence").select("evidence")
    tables = {
        "capacity.csv": brief.city.table(capacity_now="capacity", **chosen, penalty=design.penalty).hstack(marks),
        "frontier.parquet": rows.with_columns(**swept).select("station_id", *swept, *rows.columns[1:]),
    }
    if design.choice.by_moves is not None:
        curve = pl.DataFrame({"penalty": design.choice.by_moves}).with_row_index("docks_moved")
        tables["moves.csv"] = curve.filter(pl.col("penalty").is_finite())
    return tables
