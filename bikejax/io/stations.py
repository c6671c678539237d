"""The station list."""

from __future__ import annotations

import dataclasses
import datetime
import functools

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import Options, Source, time_zone
from bikejax.io.flags import flags
from bikejax.io.formats import file_tables, frame_table, is_path
from bikejax.io.gbfs import Feed, open_feed
from bikejax.io.geography import metres, on_earth, points
from bikejax.io.ids import Matcher
from bikejax.io.numbers import checked, numbers
from bikejax.io.places import SAME_PLACE_METRES, alike
from bikejax.io.sources import Workspace
from bikejax.io.status import as_of_now, status_time, with_status
from bikejax.io.tables import Table, tidy, usable
from bikejax.io.times import Clock

_DOCKS = f"Give a whole number of docks, from 0 to {MAX_CAPACITY:,}."
_NO_DOCKS = f"a capacity that is not a whole number from 0 to {MAX_CAPACITY:,}"
# Up to this share of a table's capacities, or one among several, may be odd without stopping the run.
_ODD_SHARE = 0.02


@dataclasses.dataclass(frozen=True)
class Network:
    """Every listed station. Those that cannot be planned are here too, so that their trips are still recognised.

    `frame` has `station_id, name, names, short_name, legacy_id, capacity, lat, lon, min_capacity, max_capacity,
    dock_cost, planned`, `docks_listed` before any status, `unlimited`
    where returns have no limit, and with a status `bikes_now`.
    """

    frame: pl.DataFrame
    feed: Feed | None
    status_time: datetime.datetime | None

    @functools.cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.frame)

    @property
    def planned(self) -> Int[np.ndarray, " station"]:
        return np.flatnonzero(self.frame["planned"].to_numpy())


def clock_of(options: Options, feed: Feed | None) -> Clock:
    zone = options.timezone or (feed.timezone() if feed else None)
    return Clock(zone and time_zone("--timezone", zone), options.date_order)


def _open(
    source: Source, kind: str, roles: list[str], what: str, space: Workspace, known: Feed | None = None
) -> tuple[Feed | None, list[Table]]:
    feed, files = (known, []) if known else open_feed(source, space)
    if feed is None:
        tables = [t for file in files for t in file_tables(file, space)]
        return None, usable(
            tables if is_path(source) else [frame_table(source, space, f"the {what} frame")], roles, what
        )
    if not (tables := feed.tables(kind, roles)):
        raise InputError(f"{feed.name} has no {kind}. Give a GBFS {kind}.json, its folder, or the URL of gbfs.json.")
    return feed, usable(tables, roles, what)


def _capacities(table: Table, rows: pl.DataFrame, from_feed: bool) -> pl.Series:
    """One that makes no sense costs only its station, in a feed, which nobody can mend, or if it is a rare slip."""
    values = numbers(table, rows["capacity"])
    odd = rows["capacity"].is_not_null() & ~(values.is_between(0, MAX_CAPACITY) & (values % 1 == 0)).fill_null(False)
    if odd.any() and not from_feed:
        if odd.sum() > max(_ODD_SHARE * len(rows), len(rows) > 2):
            checked(table, rows, "capacity", MAX_CAPACITY, _DOCKS, whole=True, blank=True)
        found = [f"{name} has {text!r}" for name, text in rows.filter(odd)["station_id", "capacity"].rows()]
        table.space.ledger.warn(f"In {table.name}, stations were left out for their capacity: {some(found)}. {_DOCKS}")
        return values.set(odd, -1)
    return values


def _listed(table: Table, from_feed: bool) -> pl.DataFrame:
    limits, marks = (
        ("min_capacity", "max_capacity"),
        ("status", "is_installed", "is_valet_station", "is_virtual_station"),
    )
    optional = ["short_name", "legacy_id", "lat", "lon", *limits, "dock_cost", *marks]
    # A list may name its stations in several languages.
    names = pl.concat_list(pl.lit(None, pl.String), *(tidy(table.text(c)) for c in table.candidates("name")))
    if table.find("station_id") is None and table.find("name"):
        rows = table.read(["name", "capacity"], optional, names=names).with_columns(station_id="name")
    else:
        rows = table.read(["station_id", "capacity"], ["name", *optional], names=names)
    table.space.ledger.leave_out("rows", "no station id in the station list", rows["station_id"].null_count())
    rows = rows.drop_nulls("station_id")

    def flag(role: str, blank: bool) -> pl.Series:
        # A column called "installed" or "active" may hold the date of that.
        dated = rows[role].str.contains(r"\d[-/.]\w+[-/.]\d|^\d{4}").any()
        return flags(table, role, rows[role].clear(len(rows)) if dated else rows[role], blank=blank).fill_null(False)

    return rows.select(
        "station_id",
        "name",
        "names",
        "short_name",
        "legacy_id",
        _capacities(table, rows, from_feed),
        *on_earth(*(pl.lit(numbers(table, rows[axis])) for axis in ("lat", "lon"))),
        *(checked(table, rows, limit, MAX_CAPACITY, _DOCKS, whole=True, blank=True) for limit in limits),
        checked(table, rows, "dock_cost", 1e12, "Give a cost of 0 or more.", blank=True),
        listed_open=flag("status", True) & flag("is_installed", True),
        unlimited=flag("is_valet_station", False),
        virtual=flag("is_virtual_station", False),
    )


def _told_apart(rows: pl.DataFrame, dated: bool, ledger: Ledger) -> pl.DataFrame:
    """Places that share an id, but neither a name nor a site, each get their name added to it.

    In a list with dates, such rows are one station's history.
    """
    repeats = rows.with_row_index("row").filter(pl.col("station_id").is_duplicated()).drop_nulls(["name", "lat"])
    ids, shared = rows["station_id"].to_list(), []
    for (station,), group in () if dated else repeats.group_by("station_id", maintain_order=True):
        names, here = group["name"].to_list()[::-1], points(group)[::-1]
        near = metres(here[:, None], here) <= SAME_PLACE_METRES
        place = [next(n for j, n in enumerate(names) if near[i, j] or alike(name, n)) for i, name in enumerate(names)]
        if len(set(place)) > 1:
            shared.append(f"{station} ({some(dict.fromkeys(place[::-1]), 3)})")
            for row, name in zip(group["row"], place[::-1], strict=True):
                ids[row] = f"{station} ({name})"
    if shared:
        ledger.warn(f"Different places share an id, so trips find them only by name or coordinates: {some(shared)}.")
    return rows.with_columns(station_id=pl.Series(ids, dtype=pl.String))


def _without_repeats(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    repeated = rows.filter(~pl.col("station_id").is_last_distinct())["station_id"]
    ledger.leave_out("rows", "a station id that is listed again later", len(repeated), repeated)
    disputed = rows.filter(pl.col("capacity").n_unique().over("station_id") > 1)["station_id"].unique(
        maintain_order=True
    )
    if len(disputed):
        ledger.warn(f"Stations listed more than once with different capacities got the last one: {some(disputed)}.")
    names = rows.group_by("station_id").agg(pl.col("names").list.explode())
    return (
        rows.unique("station_id", keep="last", maintain_order=True)
        .drop("names")
        .join(names, "station_id", maintain_order="left")
    )


def _has_dates(table: Table) -> bool:
    dates = (table.values(str(i)).str.contains(r"^\d+[-/]\w+[-/]\d+").mean() for i in range(len(table.headers)))
    return any(share == 1 for share in dates)


def read_network(options: Options, space: Workspace, stations: Source, status: Source = None) -> Network:
    ledger, taken = space.ledger, None
    feed, tables = _open(stations, "station_information", ["capacity"], "stations", space)
    rows = pl.concat(_listed(table, feed is not None) for table in tables)
    if rows.is_empty():
        raise InputError(f"{tables[0].name} lists no stations. Check the file.")
    if rows["station_id"].is_duplicated().any():
        rows = _told_apart(rows, any(map(_has_dates, tables)), ledger)
    rows = _without_repeats(rows, ledger).with_columns(closed=False, docks_listed="capacity")
    if status is not None:
        same = feed if is_path(status) and str(status) == str(stations) else None
        own, statuses = _open(status, "station_status", ["station_id", "bikes"], "status", space, same)
        clock = clock_of(options, feed or own)
        rows = as_of_now(with_status(rows, statuses, clock, judged=True), ledger)
        taken = status_time(statuses[-1], clock, ledger)
    elif feed and (beside := feed.table("station_status", needed=False)):
        # Without --status, a feed's own status only fills in what its station list lacks.
        rows = with_status(rows, [beside], Clock(None, None), judged=False)

    capacity = pl.col("capacity")
    reasons = {
        "closed, by the station list": ~pl.col("listed_open"),
        "closed, by the status": pl.col("closed"),
        "virtual, with no capacity": pl.col("virtual") & capacity.is_null(),
        "no capacity given": capacity.is_null(),
        _NO_DOCKS: ~capacity.is_between(0, MAX_CAPACITY) | (capacity % 1 != 0),
    }
    rows = rows.with_columns(reason=pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in reasons.items()))
    for reason in reasons:
        ids = rows.filter(reason=reason)["station_id"]
        ledger.leave_out("stations", reason, len(ids), ids)
    if not rows["reason"].has_nulls():
        commonest = rows["reason"].mode().sort()[0]
        cure = "Check those flags." if "closed" in commonest else "Give capacities, or a status with bikes and docks."
        raise InputError(f"No station in {tables[0].name} can be planned ({commonest}). {cure}")
    planned = pl.col("reason").is_null()
    if count := len(rows.filter("virtual", planned)):
        ledger.note(f"For {counted(count, 'virtual stations')}, the stated capacity was planned as if it were docks.")
    listed = pl.coalesce("docks_listed", capacity)
    rows = rows.with_columns(
        capacity=pl.when(planned).then(capacity).cast(pl.Int64),
        docks_listed=pl.when(listed.is_between(0, MAX_CAPACITY)).then(listed).otherwise(0).cast(pl.Int64),
        planned=planned,
    )
    return Network(rows, feed, taken)


def read_cost_table(source: Source, space: Workspace) -> pl.DataFrame:
    """`station_id` (null for every station), `capacity` and `cost`."""
    _, tables = _open(source, "cost table", ["capacity", "cost"], "costs", space)
    parts = []
    for table in tables:
        rows = table.read(["capacity", "cost"], ["station_id"])
        capacity = checked(table, rows, "capacity", MAX_CAPACITY, _DOCKS, whole=True)
        parts.append(rows.with_columns(capacity, checked(table, rows, "cost", 1e12, "Give a cost of 0 or more.")))
    return pl.concat(parts).sort("capacity")
