"""From a city to the docks that each station should have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.city import City, Stocks, Tables
from bikejax.city.fleet import split_fleet
from bikejax.city.loading import load_city
from bikejax.city.solving import Solved, shared_over, solve_city
from bikejax.decisions.frontier import Frontier, capacity_frontier
from bikejax.files.workspace import Workspace
from bikejax.jobs.capacity.caveats import BindingLimit, binding_limits, cost_of_pooling
from bikejax.jobs.capacity.choosing import Choice, at_a_cost, by_moving
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.capacity.rules import Brief, brief_of
from bikejax.station.results import pick
from bikejax.stored.intervals import with_day


class Design(NamedTuple):
    choice: Choice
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


def load(request: CapacityRequest, space: Workspace) -> Brief:
    city = load_city(request, space, request.inputs, request.stations)
    return brief_of(request, city, space)


def decide(request: CapacityRequest, brief: Brief) -> Design:
    city = brief.city
    rentals, returns = city.demand.rates
    frontier = capacity_frontier(
        rentals, returns, brief.capacities, request.method, **city.prices(request), devices=shared_over(request)
    )
    frontier = jax.tree.map(np.asarray, frontier)
    if request.move_docks is not None:
        choice = by_moving(request, brief, request.move_docks)
    elif brief.cost is not None:
        choice = at_a_cost(request, brief, brief.cost, frontier)
    else:
        choice = Choice(city.capacity)

    today = solve_city(request, city)
    # A fleet for the new docks may not fit into today's.
    bikes_today = None if request.bikes is None else min(request.bikes, city.capacity.sum())
    rebuilt = city._replace(stations=city.stations.with_columns(capacity=choice.docks))
    unchanged = (choice.docks == city.capacity).all()
    solved = today if unchanged else solve_city(request, rebuilt)
    target = _best_stocks(solved, rebuilt, request.bikes) if choice.stock is None else choice.stock[None]
    target_today = _best_stocks(today, city, bikes_today)
    return Design(
        choice,
        frontier,
        solved,
        target,
        penalty=np.asarray(pick(solved.curves.penalty, target)),
        penalty_now=np.asarray(pick(today.curves.penalty, target_today)),
        limits=binding_limits(request, brief, choice),
        pooling_cost=cost_of_pooling(request, brief, frontier, choice),
    )


def _best_stocks(solved: Solved, city: City, bikes: int | None) -> Stocks:
    if bikes is None:
        return solved.target
    return split_fleet(solved.curves, city, bikes).stock


def tabulate(brief: Brief, design: Design) -> Tables:
    city = brief.city
    docks = city.table(
        capacity_now="capacity", capacity=design.choice.docks, target=design.target, penalty=design.penalty
    )
    tables = {"capacity.csv": city.with_evidence(docks), "frontier.parquet": _frontier_table(city, design.frontier)}
    if design.choice.by_moves is not None:
        curve = pl.DataFrame({"penalty": design.choice.by_moves}).with_row_index("docks_moved")
        tables["moves.csv"] = curve.filter(pl.col("penalty").is_finite())
    return tables


def _frontier_table(city: City, frontier: Frontier) -> pl.DataFrame:
    day, station, capacity = np.indices(frontier.target.shape).reshape(3, -1)
    table = pl.DataFrame(
        {
            "station_id": city.ids.gather(station),
            "capacity": np.asarray(frontier.capacities, np.int64)[capacity],
            "target": np.ravel(frontier.target).astype(np.int64),
            "penalty": np.ravel(frontier.penalty),
        }
    )
    return with_day(table, city.demand, day)
