"""From a city to the docks that each station should have."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.city import City, Tables
from bikejax.city.docks.design import DockDesign, design_docks
from bikejax.city.docks.rules import DockRules, Docks
from bikejax.city.docks.service import Shortfall
from bikejax.city.loading import load_city
from bikejax.decisions.frontier import Frontier
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.intervals import with_day
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.capacity.rules import dock_rules_of
from bikejax.time.clock import clock_text


def load(request: CapacityRequest, space: Workspace) -> DockRules:
    city = load_city(request, space, request.inputs, request.stations)
    if request.scale != 1:
        space.ledger.assumptions["Growth"] = f"all demand is multiplied by {request.scale:g}"
    return dock_rules_of(request, city.scaled(request.scale), space)


def decide(request: CapacityRequest, rules: DockRules) -> DockDesign:
    return design_docks(request, rules)


def tabulate(rules: DockRules, design: DockDesign) -> Tables:
    city = rules.city
    docks = city.table(
        capacity_now="capacity", capacity=design.choice.docks, target=design.target, penalty=design.penalty
    )
    docks = city.with_evidence(docks)
    if design.chance_more is not None:
        docks = city.with_columns(docks, chance_more=design.chance_more)
    assert design.served is not None
    rentals_served, returns_served = np.where(city.active, design.served, np.nan)
    docks = city.with_columns(docks, rentals_served=rentals_served, returns_served=returns_served)

    choice = design.choice
    tables = {"capacity.csv": docks, "frontier.parquet": _frontier_table(city, design.frontier)}
    if choice.by_moves is not None:
        tables["moves.csv"] = _by_modules("docks_moved", choice.by_moves, rules.module)
    if choice.by_added is not None:
        of_the_others = (rules.shares @ design.penalty)[~city.rebuildable].sum()
        tables["budget.csv"] = _by_modules("docks_added", choice.by_added + of_the_others, rules.module)
    if design.shortfalls is not None:
        tables["service.csv"] = _shortfalls_table(city, choice.docks, design.shortfalls)
    if design.benefit is not None and city.stations["lat"].count():
        tables["docks.geojson"] = works_table(rules, design)
    return tables


def works_table(rules: DockRules, design: DockDesign) -> pl.DataFrame:
    """A row for each station, with the kinds of day weighted together."""
    assert design.benefit is not None
    return rules.city.stations.select(
        "station_id",
        "name",
        capacity_now="capacity",
        capacity=design.choice.docks,
        change=design.choice.docks - rules.city.capacity,
        riders_helped=design.benefit.helped,
        lat="lat",
        lon="lon",
    )


def _by_modules(name: str, penalty: Float[np.ndarray, " modules"], module: int) -> pl.DataFrame:
    """It has no row for works that are too small to meet the limits."""
    docks = pl.Series(module * np.arange(len(penalty)), dtype=pl.UInt32)
    return pl.DataFrame({name: docks, "penalty": penalty}).filter(pl.col("penalty").is_finite())


def _shortfalls_table(city: City, docks: Docks, shortfalls: Sequence[Shortfall]) -> pl.DataFrame:
    rows = np.array([short.station for short in shortfalls], int)
    visits = [None if short.visits is None else len(short.visits) for short in shortfalls]
    times = [short.visits and " ".join(map(clock_text, short.visits)) for short in shortfalls]
    table = city.stations["station_id", "name"][rows].with_columns(
        capacity=pl.Series(docks[rows]),
        visits=pl.Series(visits, dtype=pl.Int64),
        times=pl.Series(times, dtype=pl.String),
    )
    return with_day(table, city.demand, np.array([short.day for short in shortfalls], int))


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
