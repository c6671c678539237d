"""From a city to the docks that each station should have."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.city.city import City, Tables
from bikejax.city.docks.design import DockDesign, design_docks
from bikejax.city.docks.rules import DockRules
from bikejax.city.loading import load_city
from bikejax.decisions.frontier import Frontier
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.intervals import with_day
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.capacity.rules import dock_rules_of


def load(request: CapacityRequest, space: Workspace) -> DockRules:
    city = load_city(request, space, request.inputs, request.stations)
    return dock_rules_of(request, city, space)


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
    tables = {"capacity.csv": docks, "frontier.parquet": _frontier_table(city, design.frontier)}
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
