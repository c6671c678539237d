"""The station list, and the stations' status now."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import Source
from bikejax.io.formats import file_tables, frame_table, is_path
from bikejax.io.gbfs import Feed, open_feed
from bikejax.io.ids import Matcher
from bikejax.io.numbers import checked, flags, numbers
from bikejax.io.sources import Workspace
from bikejax.io.tables import Table, usable

_DOCKS = f"Give a whole number of docks, from 0 to {MAX_CAPACITY:,}."
_COUNTS = ("bikes", "docks", "bikes_disabled", "docks_disabled")
_FLAGS = ("is_installed", "is_renting", "is_returning")


@dataclasses.dataclass(frozen=True)
class Network:
    """Every listed station. Those that cannot be planned are here too, so that their trips are still recognised.

    `frame` has `station_id, name, short_name, legacy_id, capacity, lat, lon, min_capacity, max_capacity,
    dock_cost, planned`, and with a status `bikes_now`.
    """

    frame: pl.DataFrame
    feed: Feed | None

    @functools.cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.frame)

    @property
    def planned(self) -> Int[np.ndarray, " station"]:
        return np.flatnonzero(self.frame["planned"].to_numpy())


def _open(
    source: Source, kind: str, roles: list[str], what: str, space: Workspace, known: Feed | None = None
) -> tuple[Feed | None, list[Table]]:
    feed, files = (known, []) if known else open_feed(source, space)
    if feed is None:
        tables = (
            [t for file in files for t in file_tables(file, space)]
            if is_path(source)
            else [frame_table(source, space, f"the {what} frame")]
        )
        return None, usable(tables, roles, what)
    if (table := feed.table(kind)) is None:
        raise InputError(f"{feed.name} has no {kind}. Give a GBFS {kind}.json, its folder, or the URL of gbfs.json.")
    return feed, [table]


def _listed(table: Table, from_feed: bool) -> pl.DataFrame:
    limits = "min_capacity", "max_capacity"
    optional = ["short_name", "legacy_id", "lat", "lon", *limits, "dock_cost"]
    if table.find("station_id") is None and table.find("name"):
        rows = table.read(["name", "capacity"], optional).with_columns(station_id="name")
    else:
        rows = table.read(["station_id", "capacity"], ["name", *optional])
    table.space.ledger.leave_out("rows", "no station id in the station list", rows["station_id"].null_count())
    rows = rows.drop_nulls("station_id")
    lat, lon = numbers(table, rows["lat"]), numbers(table, rows["lon"])
    on_earth = (lat.abs() <= 90) & (lon.abs() <= 180) & ((lat != 0) | (lon != 0))
    # Nobody can mend a feed, so a capacity that makes no sense there costs only its station.
    capacity = (
        numbers(table, rows["capacity"])
        if from_feed
        else checked(table, rows, "capacity", MAX_CAPACITY, _DOCKS, whole=True, blank=True)
    )
    return rows.select(
        "station_id",
        "name",
        "short_name",
        "legacy_id",
        capacity,
        *(pl.when(on_earth).then(degrees).alias(degrees.name) for degrees in (lat, lon)),
        *(checked(table, rows, limit, MAX_CAPACITY, _DOCKS, whole=True, blank=True) for limit in limits),
        checked(table, rows, "dock_cost", 1e12, "Give a cost of 0 or more.", blank=True),
    )


def _without_repeats(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    repeated = rows.filter(~pl.col("station_id").is_last_distinct())["station_id"]
    ledger.leave_out("rows", "a station id that is listed again later", len(repeated), repeated)
    disputed = rows.filter(pl.col("capacity").n_unique().over("station_id") > 1)["station_id"].unique(
        maintain_order=True
    )
    if len(disputed):
        ledger.warn(f"Stations listed more than once with different capacities got the last one: {some(disputed)}.")
    return rows.unique("station_id", keep="last", maintain_order=True)


def _with_status(rows: pl.DataFrame, tables: list[Table], *, judged: bool) -> pl.DataFrame:
    """The stations with the status's columns, null where it has no row for them."""
    parts = []
    for table in tables:
        status = table.read(["station_id", "bikes"], [*_COUNTS, *_FLAGS, "legacy_id"]).drop_nulls("station_id")
        counts = (numbers(table, status[name]).clip(0, math.inf).fill_nan(None) for name in _COUNTS)
        parts.append(status.with_columns(*counts, flags(pl.col(_FLAGS))))
    status = pl.concat(parts).unique("station_id", keep="last", maintain_order=True)
    ids, matcher = status["station_id"].to_list(), Matcher(rows)
    match = matcher.match(ids)
    if judged:
        ledger = tables[0].space.ledger
        matcher.judge(tables[0].name, ids, match.share, ledger)
        strangers = status["station_id"].filter(match.rows < 0)
        ledger.leave_out("rows", "a status for a station that is not in the list", len(strangers), strangers)
    status = status.drop("station_id").with_columns(row=match.rows).unique("row", keep="last")
    joined = rows.with_columns(row=pl.int_range(len(rows), dtype=pl.Int32)).join(
        status, "row", "left", maintain_order="left"
    )
    return joined.with_columns(legacy_id=pl.coalesce("legacy_id", "legacy_id_right"))


def read_network(stations: Source, status: Source | None, space: Workspace) -> Network:
    ledger = space.ledger
    feed, tables = _open(stations, "station_information", ["capacity"], "stations", space)
    rows = _without_repeats(pl.concat(_listed(table, feed is not None) for table in tables), ledger)
    if rows.is_empty():
        raise InputError(f"{tables[0].name} lists no stations. Check the file.")

    # Without --status, a feed's own status only fills in what its station list lacks.
    statuses, same = [], feed if is_path(status) and str(status) == str(stations) else None
    if status is not None:
        statuses = _open(status, "station_status", ["station_id", "bikes"], "status", space, same)[1]
    if status is None and feed and (own := feed.table("station_status", needed=False)):
        statuses = [own]
    closed = pl.lit(False)
    if statuses:
        rows = _with_status(rows, statuses, judged=status is not None)
        broken = pl.sum_horizontal("bikes_disabled", "docks_disabled")
        if filled := len(rows.filter(pl.col("capacity").is_null() & pl.col("docks").is_not_null())):
            ledger.note(f"For {counted(filled, 'stations')} with no capacity, it is the sum of the status counts.")
        rows = rows.with_columns(pl.col("capacity").fill_null(pl.col("bikes") + pl.col("docks") + broken))
        if status is not None:
            if reduced := len(rows.filter(broken > 0)):
                ledger.note(f"At {counted(reduced, 'stations')}, disabled docks and bikes were taken off the capacity.")
            if unknown := rows["bikes"].null_count():
                (ledger.warn if unknown > len(rows) / 10 else ledger.note)(
                    f"The status has no count of bikes for {counted(unknown, 'stations')}."
                )
            rows = rows.with_columns(pl.col("capacity") - pl.min_horizontal(broken, pl.col("capacity").clip(0)))
            closed = ~(pl.col("is_installed") & (pl.col("is_renting") | pl.col("is_returning"))).fill_null(True)
            rows = rows.with_columns(bikes_now=pl.col("bikes").cast(pl.Int64, strict=False))

    capacity = pl.col("capacity")
    virtual = pl.col("station_id").is_in(pl.Series(feed.virtual_stations() if feed else [], dtype=pl.String).implode())
    reasons = {
        "closed, by the status": closed,
        "virtual, with no capacity": virtual & capacity.is_null(),
        "no capacity given": capacity.is_null(),
        f"a capacity that is not a whole number from 0 to {MAX_CAPACITY:,}": ~capacity.is_between(0, MAX_CAPACITY)
        | (capacity % 1 != 0),
    }
    rows = rows.with_columns(reason=pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in reasons.items()))
    for reason in reasons:
        ids = rows.filter(reason=reason)["station_id"]
        ledger.leave_out("stations", reason, len(ids), ids)
    if not rows["reason"].has_nulls():
        raise InputError(
            f"No station in {tables[0].name} can be planned ({rows['reason'][0]}). "
            "Give capacities, or a station status with counts of bikes and docks."
        )
    if count := len(rows.filter(virtual & pl.col("reason").is_null())):
        ledger.note(f"For {counted(count, 'virtual stations')}, the stated capacity was planned as if it were docks.")
    planned = pl.col("reason").is_null()
    return Network(rows.with_columns(capacity=pl.when(planned).then(capacity).cast(pl.Int64), planned=planned), feed)


def read_cost_table(source: Source, space: Workspace) -> pl.DataFrame:
    """`station_id` (null for every station), `capacity` and `cost`."""
    _, tables = _open(source, "cost table", ["capacity", "cost"], "costs", space)
    parts = []
    for table in tables:
        rows = table.read(["capacity", "cost"], ["station_id"])
        capacity = checked(table, rows, "capacity", MAX_CAPACITY, _DOCKS, whole=True)
        parts.append(rows.with_columns(capacity, checked(table, rows, "cost", 1e12, "Give a cost of 0 or more.")))
    return pl.concat(parts).sort("capacity")
