"""The station list, with any status, and which of its stations can be planned."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, counted
from bikejax.consistency.station_list import with_types_sharing_docks, without_placeholders
from bikejax.io.files.formats import is_path
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.times import FileClock
from bikejax.io.inputs.gbfs.documents import INFORMATION, STATUS
from bikejax.io.inputs.gbfs.feed import Feed
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.stations.freshness import status_time
from bikejax.io.inputs.stations.opening import feed_tables, open_station_tables
from bikejax.io.inputs.stations.rows import station_rows
from bikejax.io.inputs.stations.state import as_of_now
from bikejax.io.inputs.stations.status import with_status
from bikejax.options.declaring import Source
from bikejax.options.shared import Options
from bikejax.time.instants import Instant
from bikejax.time.zones import zone_name

_STATUS_ROLES = ["station_id", "bikes"]


@dataclasses.dataclass(frozen=True)
class StationList:
    """Every listed station. Those that cannot be planned are here too, so that their trips are still recognised.

    `frame` has these columns:

    - `station_id, name, short_name, legacy_id`, and `names`, a list of all that the station has had;
    - `lat, lon, min_capacity, max_capacity, dock_cost`, which may be null;
    - `weight`, `no_stop`, and the minutes of the day `stop_from` and `stop_to`, which are null for any time;
    - `capacity`, the docks that can be used, and `docks_listed`, those before any status, or 0 if unknown;
    - `planned`, and `unlimited` where returns have no limit;
    - with a status, `bikes_now`, and the columns that `state.py` describes.
    """

    frame: pl.DataFrame
    # The feeds that the list and the status came from, if they did.
    feeds: Sequence[Feed]
    status_time: Instant | None
    # The status as it was given.
    status: Table | None = None

    @functools.cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.frame)

    @property
    def ids(self) -> list[str]:
        return self.frame["station_id"].to_list()

    @property
    def closed(self) -> Bool[np.ndarray, " station"]:
        """By the list or by the status."""
        return (self.frame["closed"] | ~self.frame["listed_open"]).to_numpy()

    def with_no_docks_at(self, stations: Bool[np.ndarray, " station"]) -> StationList:
        """Those stations are planned, and turn every rider away."""
        chosen = pl.lit(pl.Series(stations))
        frame = self.frame.with_columns(
            planned=pl.col("planned") | chosen,
            capacity=pl.when(chosen).then(0).otherwise("capacity"),
            unlimited=pl.col("unlimited") & ~chosen,
        )
        return dataclasses.replace(self, frame=frame)

    @property
    def planned(self) -> Int[np.ndarray, " station"]:
        """The rows of the stations that can be planned."""
        return np.flatnonzero(self.frame["planned"].to_numpy())

    @property
    def row_in_city(self) -> Int[np.ndarray, " listed"]:
        """Each station's place among those, or -1."""
        rows = np.full(len(self.frame), -1)
        rows[self.planned] = np.arange(len(self.planned))
        return rows


def clock_of(options: Options, feeds: Sequence[Feed]) -> FileClock:
    """The user's time zone wins, and then that of the first feed that has one."""
    zone = options.timezone
    for feed in feeds:
        zone = zone or feed.timezone()
    if zone:
        zone = zone_name("--timezone", zone)
    return FileClock(zone, options.date_order)


class Listing(NamedTuple):
    """A station list before any status. It is read once, however often the status is polled."""

    rows: pl.DataFrame
    name: str
    feed: Feed | None


class Status(NamedTuple):
    """A status that has been fetched, and not yet read."""

    feed: Feed | None
    tables: list[Table]


def read_listing(space: Workspace, stations: Source) -> Listing:
    feed, tables = open_station_tables(stations, INFORMATION, ["capacity"], "stations", space)
    rows = station_rows(tables, from_feed=feed is not None, ledger=space.ledger)
    return Listing(rows.with_columns(closed=False, docks_listed="capacity"), tables[0].name, feed)


def status_of(feed: Feed) -> Status:
    return Status(feed, feed_tables(feed, STATUS, _STATUS_ROLES, "status"))


def open_status(space: Workspace, status: Source) -> Status:
    return Status(*open_station_tables(status, STATUS, _STATUS_ROLES, "status", space))


def read_station_list(
    options: Options, space: Workspace, stations: Source, status: Source = None, *, is_live: bool = True
) -> StationList:
    """A status that `is_live` is meant to be of the present moment, and gets a warning if it is old."""
    listing = read_listing(space, stations)
    if status is None:
        return _without_status(listing, space.ledger)
    if listing.feed is not None and is_path(status) and str(status) == str(stations):
        return as_of(options, listing, status_of(listing.feed), space.ledger, is_live=is_live)
    return as_of(options, listing, open_status(space, status), space.ledger, is_live=is_live)


def as_of(options: Options, listing: Listing, status: Status, ledger: Ledger, *, is_live: bool) -> StationList:
    feeds = [feed for feed in (listing.feed, status.feed) if feed is not None]
    clock = clock_of(options, feeds)
    rows = as_of_now(with_status(listing.rows, status.tables, clock, asked_for=True), ledger)
    taken = status_time(status.tables[-1], clock, ledger, is_live=is_live)
    return StationList(_with_planned(rows, listing.name, ledger), feeds, taken, status.tables[-1])


def _without_status(listing: Listing, ledger: Ledger) -> StationList:
    rows = listing.rows
    if listing.feed is None:
        return StationList(_with_planned(rows, listing.name, ledger), [], None)
    # A feed's own status only fills in what its station list lacks.
    own_status = listing.feed.table(STATUS, needed=False)
    if own_status is not None:
        rows = with_status(rows, [own_status], FileClock(None, None), asked_for=False)
    return StationList(_with_planned(rows, listing.name, ledger), [listing.feed], None)


def _with_planned(rows: pl.DataFrame, name: str, ledger: Ledger) -> pl.DataFrame:
    """Adds `planned`, and makes the capacities whole numbers. Each station that is left out gets its first reason."""
    rows = without_placeholders(with_types_sharing_docks(rows, ledger), ledger)
    capacity = pl.col("capacity")
    makes_sense = capacity.is_between(0, MAX_CAPACITY) & (capacity % 1 == 0)
    reasons = {
        "closed, by the station list": ~pl.col("listed_open"),
        "closed, by the status": pl.col("closed"),
        "only for other vehicles than bikes": pl.col("takes_no_bikes"),
        "virtual, with no capacity": pl.col("virtual") & capacity.is_null(),
        "no capacity given": capacity.is_null(),
        f"a capacity that is not a whole number from 0 to {MAX_CAPACITY:,}": ~makes_sense,
    }
    rows = rows.with_columns(reason=pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in reasons.items()))
    rows = rows.with_columns(planned=pl.col("reason").is_null())
    for reason in reasons:
        ledger.leave_out_each("stations", reason, rows.filter(reason=reason)["station_id"])
    if not rows["planned"].any():
        commonest = rows["reason"].mode().sort()[0]
        cure = "Check those flags." if "closed" in commonest else "Give capacities, or a status with bikes and docks."
        raise InputError(f"No station in {name} can be planned ({commonest}). {cure}")
    virtual = len(rows.filter("virtual", "planned"))
    if virtual:
        ledger.note(f"For {counted(virtual, 'virtual stations')}, the stated capacity was planned as if it were docks.")
    listed = pl.coalesce("docks_listed", capacity)
    return rows.with_columns(
        capacity=pl.when("planned").then(capacity).cast(pl.Int64),
        docks_listed=pl.when(listed.is_between(0, MAX_CAPACITY)).then(listed).otherwise(0).cast(pl.Int64),
    )
