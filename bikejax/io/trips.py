"""Trip files as rentals and returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted
from bikejax.demand.events import DAY_SECONDS, Events, Trips
from bikejax.io.ids import Match, Matcher, canonical, is_better, natural_order
from bikejax.io.stations import Network
from bikejax.io.tables import Table, tidy
from bikejax.io.times import Clock, read_with_times, time_columns

_SIDES = ("start", "end")
_NO_STATION, _UNLISTED = -1, -2
# A trip over the autumn change of clocks can end up to an hour before it starts.
_CLOCK_CHANGE = 3600
# Above this share of unreadable times, something is wrong with the file and not with a few rows.
_MANY_UNREADABLE = 0.02


class _Export(NamedTuple):
    """One table: `start, end` in local seconds, `from, to` as categories, and a hashed `trip` id if it has one."""

    table: Table
    rows: pl.DataFrame
    # One row for each spelling of a station: its `code` in the categories, its tidy `id`, and its `count`.
    spellings: pl.DataFrame
    header: str


def missing_trip_roles(table: Table) -> list[str]:
    times = [f"{side}_time" for side in _SIDES if not (table.find(f"{side}_time") or table.find(f"{side}_date"))]
    return times + [f"{side}_station" for side in _SIDES if not table.find(f"{side}_station")]


def is_trips(table: Table) -> bool:
    return not missing_trip_roles(table)


def _station_column(table: Table, side: str, times: list[str], matcher: Matcher | None) -> str:
    """Of the columns that could name the station, the one that matches the list best, or else the most like an id."""
    columns = [c for c in table.candidates(f"{side}_station") if c not in times]
    if not columns:
        raise InputError(
            f"{table.name} has no column for {side}_station. Name it with --columns {side}_station=HEADER."
        )
    samples = {c: table.sample.select(tidy(table.text(c))).to_series().drop_nulls() for c in columns}
    columns.sort(key=lambda c: (samples[c].is_empty(), bool(samples[c].str.contains(" ").sum() > len(samples[c]) / 2)))
    if matcher is None:
        return columns[0]
    best: tuple[str, Match] | None = None
    for column in columns:
        ids, counts = samples[column].value_counts().iter_columns()
        match = matcher.match(ids.to_list(), counts.to_numpy())
        if best is None or is_better(match, best[1]):
            best = column, match
    return best[0] if best else columns[0]


def _read(table: Table, matcher: Matcher | None, clock: Clock) -> _Export:
    times = {side: time_columns(table, side) for side in _SIDES}
    places = [_station_column(table, side, times[side], matcher) for side in _SIDES]
    category = pl.Categorical(pl.Categories.random())
    others = {name: table.text(column).cast(category) for name, column in zip(("from", "to"), places, strict=True)}
    if trip_id := table.find("trip_id"):
        text = table.text(trip_id)
        others["trip"] = pl.when(text.is_not_null()).then(text.str.strip_chars().hash())
    rows = read_with_times(table, times, others | {"shifted": table.shifted}, clock)

    if len(times["end"]) == 2 and times["end"][0] == times["start"][0]:
        # With one date for both ends, a trip that ends at an earlier time has crossed midnight.
        start, end = pl.col("start"), pl.col("end")
        rows = rows.with_columns(end=pl.when(end + _CLOCK_CHANGE < start).then(end + DAY_SECONDS).otherwise(end))

    ledger = table.space.ledger
    if shifted := rows["shifted"].sum():
        ledger.leave_out("rows", "more cells than the header", int(shifted))
        rows = rows.filter(~pl.col("shifted"))
    if rows["start"].has_nulls():
        rows = rows.filter(pl.any_horizontal(pl.col("start", "end", "from", "to").is_not_null()))
    for side in _SIDES:
        unreadable, header = rows[side].null_count(), table.header(times[side][-1])
        if unreadable == len(rows) > 0:
            seen = table.sample[times[side][-1]].drop_nulls().first()
            raise InputError(
                f"In {table.name}, {header} has no readable time (it has {seen!r}). Use --columns {side}_time=HEADER."
            )
        if unreadable > _MANY_UNREADABLE * len(rows):
            ledger.warn(f"In {table.name}, {unreadable / len(rows):.0%} of {header} is missing or cannot be read.")
    spellings = (
        pl.concat(rows[column].alias("id").value_counts() for column in ("from", "to"))
        .drop_nulls()
        .group_by("id")
        .sum()
        .select("count", code=pl.col("id").to_physical(), id=tidy(pl.col("id").cast(pl.String)))
        .drop_nulls()
        .sort("count", "id", descending=[True, False])
    )
    return _Export(table, rows.drop("shifted"), spellings, table.header(places[0]))


def _own_stations(exports: Sequence[_Export]) -> tuple[list[str], list[np.ndarray]]:
    """With no station list, spellings of one number are merged unless some file uses both."""
    spelled = [export.spellings["id"].to_list() for export in exports]
    distinct = set()
    for ids in spelled:
        forms = pl.Series([canonical(text) for text in set(ids)], dtype=pl.String)
        distinct |= set(forms.filter(forms.is_duplicated()))
    first: dict[str, str] = {}
    names = [[i if canonical(i) in distinct else first.setdefault(canonical(i), i) for i in ids] for ids in spelled]
    stations = sorted({name for ids in names for name in ids}, key=lambda name: (natural_order(name), name))
    row = {name: i for i, name in enumerate(stations)}
    return stations, [np.array([row[name] for name in ids], np.int32) for ids in names]


def _listed_stations(
    exports: Sequence[_Export], network: Network, ledger: Ledger
) -> tuple[list[str], list[np.ndarray]]:
    rows, found, total, unlisted = [], 0.0, 0, []
    for table, _, spellings, header in exports:
        ids, count = spellings["id"].to_list(), int(spellings["count"].sum())
        match = network.matcher.match(ids, spellings["count"].to_numpy())
        if match.share:
            network.matcher.judge(table.name, ids, match.share, ledger)
            ledger.note(f"Trips were joined by {header} to the stations' {match.key}.")
        elif ids:
            ledger.warn(f"No station in {table.name} is in the station list, so none of its trips count.")
        rows.append(np.where(match.rows < 0, _UNLISTED, match.rows))
        found, total = found + match.share * count, total + count
        unlisted += [text for text, row in zip(ids, match.rows, strict=True) if row < 0]
    if total and not found:
        network.matcher.judge(exports[0].table.name, unlisted, 0, ledger)
    ledger.leave_out("stations", "in the trips but not in the station list", len(set(unlisted)), unlisted)
    return network.frame["station_id"].to_list(), rows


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


def read_trips(tables: Sequence[Table], network: Network | None, clock: Clock, ledger: Ledger) -> Trips:
    exports = [_read(table, network.matcher if network else None, clock) for table in tables]
    ids, station_rows = _listed_stations(exports, network, ledger) if network else _own_stations(exports)

    def numbered(number: int) -> pl.DataFrame:
        _, rows, spellings, _ = exports.pop(0)
        lookup = np.full(int(spellings["code"].to_numpy().max(initial=0)) + 2, _NO_STATION, np.int32)
        lookup[spellings["code"].to_numpy()] = station_rows[number]
        last = len(lookup) - 1
        places = (
            pl.lit(pl.Series(lookup)).gather(pl.col(c).to_physical().fill_null(last).clip(0, last)).alias(c)
            for c in ("from", "to")
        )
        trip = pl.col("trip") if "trip" in rows.columns else pl.lit(None, pl.UInt64)
        return rows.select("start", "end", *places, trip=trip).with_columns(file=pl.lit(number, pl.UInt16))

    rows = pl.concat([numbered(number) for number in range(len(exports))])
    if (repeats := _repeats(rows)) is not None and repeats.any():
        ledger.leave_out("rows", "the same trip again", repeats.sum())
        rows = rows.filter(~repeats)
    rows = rows.drop("trip", "file")
    early = rows.select(pl.col("start").cast(pl.Int64) - pl.col("end")).to_series()
    if (backward := (early > _CLOCK_CHANGE).fill_null(False)).any():
        ledger.leave_out("rows", "the trip ends over an hour before it starts", int(backward.sum()))
        rows = rows.filter(~backward)
    if kept := int(early.is_between(1, _CLOCK_CHANGE).sum()):
        ledger.note(
            f"Kept {counted(kept, 'trips')} ending up to an hour before the start, as a change of clocks causes."
        )

    def events(what: str, time: str, place: str) -> Events:
        seconds, station = rows[time].fill_null(0).to_numpy(), rows[place].to_numpy()
        timed = seconds > 0
        ledger.leave_out(what, "no readable time", len(timed) - timed.sum())
        ledger.leave_out(what, "not at a station", (timed & (station == _NO_STATION)).sum())
        ledger.leave_out(what, "at a station that is not in the list", (timed & (station == _UNLISTED)).sum())
        usable = timed & (station >= 0)
        return Events(station, seconds) if usable.all() else Events(station[usable], seconds[usable])

    days = np.flatnonzero(np.bincount(rows["start"].drop_nulls().to_numpy() // DAY_SECONDS))
    return Trips(ids, events("rentals", "start", "from"), events("returns", "end", "to"), days)
