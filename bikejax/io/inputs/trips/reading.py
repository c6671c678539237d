"""Trip files as rentals and returns."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._arrays import round_up
from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.consistency.staff_moves import without_staff_moves
from bikejax.demand.events import Events, Rides, Trips
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.dates import AmbiguousDates
from bikejax.io.inputs.cells.times import FileClock
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.stations.listing import StationList
from bikejax.io.inputs.trips import cleaning
from bikejax.io.inputs.trips.exports import Export, read_export
from bikejax.io.inputs.trips.filters import check_conditions
from bikejax.io.inputs.trips.matching import at_listed_stations, at_own_stations
from bikejax.io.inputs.trips.places import NO_STATION, UNLISTED, Rows
from bikejax.networks.network import OUTSIDE
from bikejax.options.values import Condition
from bikejax.time.days import BIN_SECONDS, BINS, Days, day_of


def read_trips(
    tables: Sequence[Table],
    listed: StationList | None,
    clock: FileClock,
    where: Sequence[Condition],
    ledger: Ledger,
    *,
    rides: bool = False,
) -> Trips:
    """With `rides`, both ends of each trip are also kept together."""
    exports = _exports(tables, listed.matcher if listed else None, clock, where)
    _check_met(where, exports, ledger)
    if listed:
        ids = listed.ids
        stations = at_listed_stations([export.places for export in exports], listed, ledger)
    else:
        ids, stations = at_own_stations([export.places for export in exports], ledger)
    roundings = [cleaning.rounding_of(export.rows) for export in exports]

    rows = _joined(exports, stations, roundings)
    rows = cleaning.without_repeats(rows, ledger).drop("trip")
    rows = cleaning.only_rides(rows, ledger)
    coarsest = max(roundings)
    if coarsest:
        ledger.note(
            f"Times are rounded to {coarsest // 60} minutes, so trips were spread evenly over those that follow."
        )
        rows = cleaning.with_times_spread(rows)
    else:
        rows = without_staff_moves(rows, ids, ledger)

    days, starts = _starts(rows)
    has_types = "electric" in rows and not rows["electric"].has_nulls()
    electric = rows["electric"].to_numpy() if has_types else None
    return Trips(
        ids,
        rentals=_events("rentals", rows["start"], rows["from"], electric, ledger),
        returns=_events("returns", rows["end"], rows["to"], electric, ledger),
        days=days,
        starts=starts,
        rounded=bool(coarsest),
        rides=_rides(rows)._replace(electric=electric) if rides else None,
    )


def _exports(
    tables: Sequence[Table], matcher: Matcher | None, clock: FileClock, where: Sequence[Condition]
) -> list[Export]:
    """A file whose dates could be read in two ways is read again, after the others of its layout."""
    check_conditions(where, tables)
    clock = dataclasses.replace(clock, settled={})
    exports = {}
    for table in tables:
        with contextlib.suppress(AmbiguousDates):
            exports[table] = read_export(table, matcher, clock, where)
    for table in tables:
        if table not in exports:
            exports[table] = read_export(table, matcher, clock, where)
    return [exports[table] for table in tables]


def _check_met(where: Sequence[Condition], exports: Sequence[Export], ledger: Ledger) -> None:
    """A value of `--where` that no trip has is probably misspelled. That is an error if no trip is left."""
    for condition in where:
        if any(condition in export.met for export in exports):
            continue
        message = f"No trip has the value in --where {condition}. Check its spelling."
        if all(export.rows.is_empty() for export in exports):
            raise InputError(message)
        ledger.warn(message)


def _joined(exports: list[Export], stations: list[Rows], roundings: list[int]) -> pl.DataFrame:
    """The rows of all the files. It empties `exports` as it goes, to bound the memory."""
    parts = []
    for number, (station_of_place, rounding) in enumerate(zip(stations, roundings, strict=True)):
        rows = exports.pop(0).at_stations(station_of_place)
        parts.append(rows.with_columns(file=pl.lit(number, pl.UInt16), rounding=pl.lit(rounding, pl.UInt16)))
    return pl.concat(parts)


def _events(what: str, time: pl.Series, place: pl.Series, electric: np.ndarray | None, ledger: Ledger) -> Events:
    """The rentals or the returns that have a time and a known station."""
    events = Events(place.to_numpy(), time.fill_null(0).to_numpy(), electric)
    timed = events.seconds > 0
    ledger.leave_out(what, "no readable time", len(timed) - timed.sum())
    ledger.leave_out(what, "not at a station", (timed & (events.station == NO_STATION)).sum())
    ledger.leave_out(what, "at a station that is not in the list", (timed & (events.station == UNLISTED)).sum())
    usable = timed & (events.station >= 0)
    return events if usable.all() else events.where(usable)


def _starts(rows: pl.DataFrame) -> tuple[Days, Int[np.ndarray, "day bin"]]:
    """`Trips.days` and `Trips.starts`."""
    # Each half hour has two counts side by side: the trips that ended on their own day, and those that ended later.
    cells_a_day = 2 * BINS
    overnight = (day_of(pl.col("end")) > day_of(pl.col("start"))).fill_null(False)
    cell = 2 * (pl.col("start") // BIN_SECONDS) + overnight
    cells = rows.select(cell.drop_nulls()).to_series().to_numpy()
    first_day = int(cells.min()) // cells_a_day if len(cells) else 0
    counts = np.bincount(cells - first_day * cells_a_day)
    counts = np.pad(counts, (0, round_up(len(counts), cells_a_day) - len(counts)))
    same_day, later = np.unstack(counts.reshape(-1, BINS, 2), axis=-1)
    has_trips = (same_day + later).any(axis=1)
    return first_day + np.flatnonzero(has_trips), same_day[has_trips]


def _rides(rows: pl.DataFrame) -> Rides:
    def station(place: str, time: str) -> pl.Expr:
        return pl.when(pl.col(time) > 0).then(pl.col(place).clip(OUTSIDE)).otherwise(OUTSIDE)

    columns = rows.select(station("from", "start"), station("to", "end"), pl.col("start", "end").fill_null(0))
    return Rides(*(column.to_numpy() for column in columns))
