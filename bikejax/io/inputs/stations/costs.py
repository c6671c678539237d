"""A table of what each capacity costs."""

from __future__ import annotations

import polars as pl

from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.opening import open_station_tables
from bikejax.io.inputs.stations.rows import checked_costs, checked_docks
from bikejax.options.declaring import Source


def read_cost_table(source: Source, space: Workspace) -> pl.DataFrame:
    """`station_id` (null for every station), `capacity` and `cost`, in order of capacity."""
    _, tables = open_station_tables(source, "cost table", ["capacity", "cost"], "costs", space)
    parts = []
    for table in tables:
        rows = table.read(["capacity", "cost"], ["station_id"])
        parts.append(rows.with_columns(checked_docks(table, rows, "capacity"), checked_costs(table, rows, "cost")))
    return pl.concat(parts).sort("capacity")
