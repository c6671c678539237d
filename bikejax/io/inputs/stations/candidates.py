"""A table of stations that might be opened."""

from __future__ import annotations

import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._geography import on_earth
from bikejax._ledger import some
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.numbers import checked, numbers
from bikejax.io.inputs.gbfs.documents import INFORMATION
from bikejax.io.inputs.ids import canonical
from bikejax.io.inputs.stations.opening import open_station_tables
from bikejax.io.inputs.stations.rows import checked_docks
from bikejax.options.declaring import Source

_OPTIONAL = {"name": pl.String, "lat": pl.Float64, "lon": pl.Float64, "capacity": pl.Int64, "trips": pl.Float64}
NO_CANDIDATES = pl.DataFrame(schema={"station_id": pl.String, **_OPTIONAL})
_TRIPS = f"Give the rentals in a day, roughly, from 0 to {MAX_RATE:,}."


def read_candidates(source: Source, space: Workspace) -> pl.DataFrame:
    """`station_id`, and `name, lat, lon, capacity, trips`, which may be null."""
    _, tables = open_station_tables(source, INFORMATION, ["station_id"], "candidates", space)
    rows = pl.concat(map(_read, tables))
    name = tables[0].name
    if rows.is_empty():
        raise InputError(f"{name} lists no candidates. Give a row for each station that might open.")
    is_repeated = pl.Series(map(canonical, rows["station_id"])).is_duplicated()
    if is_repeated.any():
        raise InputError(
            f"{name} lists {some(rows['station_id'].filter(is_repeated))} more than once. Keep one row each."
        )
    return rows


def _read(table: Table) -> pl.DataFrame:
    rows = table.read(["station_id"], list(_OPTIONAL))
    if rows["station_id"].has_nulls():
        raise InputError(f"{table.name} has a row with no station_id. Give each candidate an id of its own.")
    # A volume under another name would otherwise be dropped with no word of it.
    unused = [table.header(column) for column in table.unused_columns(["station_id", *_OPTIONAL])]
    lacking = [role for role in _OPTIONAL if not table.has(role)]
    if unused and "trips" in lacking:
        table.space.ledger.warn(
            f"In {table.name}, {some(unused, 8)} had no effect. Candidates may also have {some(lacking, 8)}."
        )
    return rows.select(
        "station_id",
        "name",
        *on_earth(pl.lit(numbers(table, rows["lat"])), pl.lit(numbers(table, rows["lon"]))),
        checked_docks(table, rows, "capacity", blank=True).cast(pl.Int64),
        checked(table, rows, "trips", MAX_RATE, _TRIPS, blank=True),
    )
