"""Trip files as rentals and returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted
from bikejax._options import Condition
from bikejax.demand.events import BINS, DAY_SECONDS, Events, Rides, Trips
from bikejax.io.dates import AmbiguousDates
from bikejax.io.exports import CLOCK_CHANGE, Export, at_stations, read_export
from bikejax.io.filters import check_conditions
from bikejax.io.headers import SIDES
from bikejax.io.ids import Matcher
from bikejax.io.places import NO_STATION, UNLISTED, at_listed_stations, at_own_stations
from bikejax.io.stations import Network
from bikejax.io.tables import Table
from bikejax.io.times import Clock

_FALSE_START_SECONDS = 60
_ROUNDINGS = 3600, 1800, 900
# Fewer trips than this may all be on the hour by design.
_FEWEST_ROUNDED = 12


def _exports(
    tables: Sequence[Table], matcher: Matcher | None, clock: Clock, where: Sequence[Condition]
) -> list[Export]:
    """A file whose dates could be read in two ways is read again, after the others of its layout."""
    check_conditions(where, tables)
    exports, clock = {}, dataclasses.replace(clock, settled={})
    for last_try in (False, True):
        for table in tables:
            try:
                if table not in exports:
                    exports[table] = read_export(table, matcher, clock, where)
            except AmbiguousDates:
                if last_try:
                    raise
    for condition in where:
        if not any(condition in export.met for export in exports.values()):
            message = f"No trip has the value in --where {condition}. Check its spelling."
            if not any(len(export.rows) for export in exports.values()):
                raise InputError(message)
            tables[0].space.ledger.warn(message)
    return [exports[table] for table in tables]


def _rounding(rows: pl.DataFrame) -> int:
    """The seconds to which a file's times are rounded, if that is a quarter of an hour or more."""
    sample = rows.select(SIDES).gather_every(len(rows) // 5000 + 1).drop_nulls().to_numpy()
    enough = len(sample) >= _FEWEST_ROUNDED and len(np.unique(sample % DAY_SECONDS)) > 2
    return next((step for step in _ROUNDINGS if enough and (sample % step == 0).mean() > 0.98), 0)


def _spread(time: str, place: str) -> pl.Expr:
    """The events of one station and time of day fill their step evenly: the halves, the quarters, and so on."""
    nth = pl.int_range(pl.len()).over(place, pl.col(time) % DAY_SECONDS)
    fraction = pl.sum_horizontal(nth // 2**bit % 2 / 2 ** (bit + 1) for bit in range(10))
    # Stations start at different points, so that those with few trips do not all favour the first half.
    return pl.col(time) + ((fraction + pl.col(place) * 0.618) % 1 * pl.col("rounding")).cast(pl.UInt32)


def _repeats(rows: pl.DataFrame) -> Bool[np.ndarray, " row"] | None:
    """Rows that repeat another: by trip id, and without ids where an earlier file has as many of the same trip.

    Equal rows with no id in one file are different riders.
    """
    same, has_ids = ["start", "end", "from", "to"], rows["trip"].count() > 0
    if not has_ids and rows["file"].max() == 0:
        return None
    # Sorting hashes finds the few rows worth comparing, in far less memory than grouping all of them.
    key = rows.select(pl.struct(same).hash()).to_series()
    ordered = np.sort(key.to_numpy())
    suspect = key.is_in(pl.Series(ordered[1:][ordered[1:] == ordered[:-1]]).implode())
    suspects = rows.filter(suspect).with_columns(row=suspect.arg_true())
    again = pl.col("trip").is_not_null() & ~pl.struct(*same, "trip").is_first_distinct()
    nth = pl.int_range(pl.len()).over(*same, "file")
    unidentified = pl.col("trip").has_nulls().over(same)
    kept = (
        suspects.filter(~again)
        .with_columns(nth=nth)
        .filter(~unidentified | pl.struct(*same, "nth").is_first_distinct())
    )
    repeats = suspect.to_numpy(writable=True)
    repeats[kept["row"].to_numpy()] = False
    return repeats


def _riders(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Without the rows that are no ride."""
    length = pl.col("end").cast(pl.Int64) - pl.col("start")
    # Most of a file's trips take no time only where its clock is too coarse to tell, or it has no real end times.
    timed = rows.lazy().group_by("file").agg(timed=((length == 0).mean() <= 0.5) & (pl.col("rounding").max() == 0))
    files = timed.filter("timed").collect()["file"].implode()
    round_trip = (pl.col("from") == pl.col("to")) & (pl.col("from") >= 0) & pl.col("file").is_in(files)
    reasons = {
        "the trip ends over an hour before it starts": length < -CLOCK_CHANGE,
        "under a minute long, and back at the same station": round_trip & (length.abs() < _FALSE_START_SECONDS),
    }
    found = rows.select(**{reason: test.fill_null(False) for reason, test in reasons.items()})
    for column in found:
        ledger.leave_out("rows", column.name, int(column.sum()))
    if (dropped := found.select(pl.any_horizontal(pl.all())).to_series()).any():
        rows = rows.filter(~dropped)
    if early := rows.select((length < 0).sum()).item():
        ledger.note(f"Kept {counted(early, 'trips')} ending up to an hour before the start.")
    return rows


def _rides(rows: pl.DataFrame) -> Rides:
    places = (
        pl.when(pl.col(time) > 0).then(pl.col(place).clip(-1)).otherwise(-1)
        for time, place in zip(SIDES, ("from", "to"), strict=True)
    )
    return Rides(*(column.to_numpy() for column in rows.select(*places, pl.col(SIDES).fill_null(0))))


def read_trips(
    tables: Sequence[Table],
    network: Network | None,
    clock: Clock,
    where: Sequence[Condition],
    ledger: Ledger,
    *,
    rides: bool = False,
) -> Trips:
    exports = _exports(tables, network.matcher if network else None, clock, where)
    if network:
        ids = network.frame["station_id"].to_list()
        stations = at_listed_stations([e.places for e in exports], network.frame, network.matcher, ledger)
    else:
        ids, stations = at_own_stations([e.places for e in exports], ledger)
    roundings = [_rounding(export.rows) for export in exports]
    # Each export is let go as soon as it is converted, to bound the memory.
    rows = pl.concat(
        at_stations(exports.pop(0), found, NO_STATION).with_columns(
            file=pl.lit(number, pl.UInt16), rounding=pl.lit(roundings[number], pl.UInt16)
        )
        for number, found in enumerate(stations)
    )
    if (repeats := _repeats(rows)) is not None and repeats.any():
        ledger.leave_out("rows", "the same trip again", repeats.sum())
        rows = rows.filter(~repeats)
    rows = _riders(rows.drop("trip"), ledger)
    if rounding := max(roundings):
        ledger.note(
            f"Times are rounded to {rounding // 60} minutes, so trips were spread evenly over those that follow."
        )
        rows = rows.with_columns(_spread("start", "from"), _spread("end", "to"))

    def events(what: str, time: str, place: str) -> Events:
        seconds, station = rows[time].fill_null(0).to_numpy(), rows[place].to_numpy()
        timed = seconds > 0
        ledger.leave_out(what, "no readable time", len(timed) - timed.sum())
        ledger.leave_out(what, "not at a station", (timed & (station == NO_STATION)).sum())
        ledger.leave_out(what, "at a station that is not in the list", (timed & (station == UNLISTED)).sum())
        usable = timed & (station >= 0)
        return Events(station, seconds) if usable.all() else Events(station[usable], seconds[usable])

    overnight = (pl.col("end") // DAY_SECONDS > pl.col("start") // DAY_SECONDS).fill_null(False)
    cells = (
        rows.select((2 * (pl.col("start") // (DAY_SECONDS // BINS)) + overnight).drop_nulls()).to_series().to_numpy()
    )
    first = int(cells.min()) // (2 * BINS) if len(cells) else 0
    counts = np.bincount(cells - first * 2 * BINS)
    starts = np.pad(counts, (0, -len(counts) % (2 * BINS))).reshape(-1, BINS, 2)
    days = np.flatnonzero(starts.any(axis=(1, 2)))
    rentals, returns = events("rentals", "start", "from"), events("returns", "end", "to")
    return Trips(
        ids,
        rentals,
        returns,
        first + days,
        starts[days, :, 0],
        rounded=bool(rounding),
        rides=_rides(rows) if rides else None,
    )
