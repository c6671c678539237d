"""One table of trips as rows of times and places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax.io.files import headers
from bikejax.io.files.headers import SIDES
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.times import FileClock, read_with_times
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.trips import filters, spreadsheet_damage, types
from bikejax.io.inputs.trips.layout import End, end_of
from bikejax.io.inputs.trips.places import (
    JOINT,
    NO_STATION,
    PLACE_TIMES,
    Rows,
    TripPlaces,
    decimal_number,
    place_text,
    places_of,
)
from bikejax.options.values import Condition
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.days import a_day_later

# A trip over the autumn change of clocks can end up to an hour before it starts.
CLOCK_CHANGE = 3600
# Above this share of unreadable times, something is wrong with the file and not with a few rows.
_MANY_UNREADABLE = 0.02
# The usual ride takes from 2 to 120 minutes, and no two units' ranges for that overlap. A median duration below the
# first is in minutes, below the second in seconds, and else in milliseconds.
_MOST_MINUTES = 120
_MOST_SECONDS = 20_000
_CLOCK_DURATION = r"(?:(?<days>\d+) days?,? )?(?<hours>\d+):(?<minutes>\d\d):(?<seconds>\d\d)"


class Export(NamedTuple):
    places: TripPlaces
    # The conditions whose value some row has.
    met: frozenset[Condition]

    @property
    def rows(self) -> pl.DataFrame:
        """`start, end` in local seconds, `from, to` as the codes of the places, and a hashed `trip` id."""
        return self.places.trips

    def at_stations(self, station_of_place: Rows) -> pl.DataFrame:
        """The rows with stations in place of the codes."""
        codes = self.places.listed["code"].to_numpy()
        no_place = int(codes.max(initial=0)) + 1
        station_of_code = np.full(no_place + 1, NO_STATION, np.int32)
        station_of_code[codes] = station_of_place
        lookup = pl.lit(pl.Series(station_of_code))
        return self.rows.with_columns(
            lookup.gather(pl.col(place).fill_null(no_place).clip(0, no_place)).alias(place) for place in PLACE_TIMES
        )


def read_export(table: Table, matcher: Matcher | None, clock: FileClock, conditions: Sequence[Condition]) -> Export:
    start = end_of(table, "start", matcher)
    end = end_of(table, "end", matcher)
    tests = filters.matches(table, conditions)
    rows = _read(table, start, end, tests, clock)
    rows = _without_blank_and_shifted(table, rows)
    for side, columns in (("start", start.time), ("end", end.time)):
        _check_times(table, rows, side, columns[-1] if columns else table.require("duration"))

    met = frozenset(condition for condition in tests if rows[str(condition)].any())
    if tests:
        wanted = rows.filter(filters.wanted(list(tests)))
        reason = f"not wanted by --where {' '.join(map(str, conditions))}"
        table.space.ledger.leave_out("rows", reason, len(rows) - len(wanted))
        rows = wanted
    trip = pl.col("trip") if "trip" in rows else pl.lit(None, pl.UInt64)
    if table.space.reads_types or "type" in rows:
        rows = types.with_electric(table, rows)
    if table.space.reads_types:
        rows = rows.select(*SIDES, *PLACE_TIMES, "electric", trip=trip)
    else:
        types.note_types(table)
        rows = rows.select(*SIDES, *PLACE_TIMES, trip=trip)
    rows = spreadsheet_damage.with_dates_unswapped(table.name, rows, table.space.ledger)
    rows = spreadsheet_damage.without_copies(table.name, rows, table.space.ledger)
    return Export(places_of(table, [start, end], rows), met)


def _read(table: Table, start: End, end: End, tests: dict[Condition, pl.Expr], clock: FileClock) -> pl.DataFrame:
    """All that is needed of the file, in one pass."""
    assert start.time is not None
    category = pl.Categorical(pl.Categories.random())
    columns = {
        "from": place_text(table, start).cast(category),
        "to": place_text(table, end).cast(category),
        **{str(condition): test for condition, test in tests.items()},
        "shifted": table.shifted,
    }
    if types.must_be_read(table):
        columns["type"] = table.text_of("bike_type").cast(pl.Categorical(pl.Categories.random()))
    if table.has("trip_id"):
        trip_id = table.text_of("trip_id")
        columns["trip"] = pl.when(trip_id.is_not_null()).then(trip_id.str.strip_chars().hash())

    if end.time is None:
        rows = read_with_times(table, {"start": start.time}, columns | {"duration": _duration(table)}, clock)
        return rows.with_columns(end=(pl.col("start") + pl.col("duration")).round().cast(pl.UInt32, strict=False))
    rows = read_with_times(table, {"start": start.time, "end": end.time}, columns, clock)
    shares_date = len(end.time) == 2 and end.time[0] == start.time[0]
    if not shares_date:
        return rows
    # With one date for both ends, a trip that ends at an earlier time has crossed midnight.
    crossed_midnight = pl.col("end") + CLOCK_CHANGE < pl.col("start")
    return rows.with_columns(end=pl.when(crossed_midnight).then(a_day_later(pl.col("end"))).otherwise(pl.col("end")))


def _duration(table: Table) -> pl.Expr:
    """In seconds, from a number or from `h:mm:ss`."""
    column = table.require("duration")
    if isinstance(table.schema[column], pl.Duration):
        return pl.col(column).dt.total_seconds()
    clock = table.text(column).str.extract_groups(_CLOCK_DURATION).struct

    def part(name: str) -> pl.Expr:
        return clock.field(name).cast(pl.Int64)

    from_clock = DAY_SECONDS * part("days").fill_null(0) + 3600 * part("hours") + 60 * part("minutes") + part("seconds")
    from_number = decimal_number(table, column) * _unit_seconds(table, column)
    return pl.coalesce(from_number, from_clock)


def _unit_seconds(table: Table, column: str) -> float:
    """The unit of a column of durations, by its header or else by its median."""
    header = table.header(column)
    stated = headers.unit_seconds(header)
    if stated is not None:
        return stated
    median = table.sample.select(decimal_number(table, column).median()).item()
    if median is None:
        return 1
    if median < _MOST_MINUTES:
        unit = "minutes"
    elif median < _MOST_SECONDS:
        unit = "seconds"
    else:
        unit = "milliseconds"
    table.space.ledger.warn(
        f"In {table.name}, {header} has no unit. Its median is {median:g}, so it was read as {unit}."
    )
    return headers.UNIT_SECONDS[unit]


def _without_blank_and_shifted(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    shifted = int(rows["shifted"].sum())
    if shifted:
        table.space.ledger.leave_out("rows", "more cells than the header", shifted)
        rows = rows.filter(~pl.col("shifted"))
    if rows["start"].has_nulls():
        has_time = pl.col(SIDES).is_not_null()
        has_place = pl.col(list(PLACE_TIMES)).cast(pl.String).str.strip_chars(f"{JOINT} ").str.len_bytes() > 0
        rows = rows.filter(pl.any_horizontal(has_time, has_place))
    return rows


def _check_times(table: Table, rows: pl.DataFrame, side: str, column: str) -> None:
    unreadable = rows[side].null_count()
    header = table.header(column)
    if unreadable and unreadable == len(rows):
        seen = table.values(column).first()
        raise InputError(
            f"In {table.name}, {header} has no readable time (it has {seen!r}). Use --columns {side}_time=HEADER."
        )
    if unreadable > _MANY_UNREADABLE * len(rows):
        table.space.ledger.warn(
            f"In {table.name}, {unreadable / len(rows):.0%} of {header} is missing or cannot be read."
        )
