"""One table of trips as rows of times and places."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._options import Condition
from bikejax.demand.events import DAY_SECONDS
from bikejax.io import filters, headers
from bikejax.io.geography import on_earth
from bikejax.io.headers import SIDES
from bikejax.io.ids import Matcher
from bikejax.io.layout import End, end_of
from bikejax.io.places import Places
from bikejax.io.tables import Table, tidy
from bikejax.io.times import Clock, read_with_times

# A trip over the autumn change of clocks can end up to an hour before it starts.
CLOCK_CHANGE = 3600
# Above this share of unreadable times, something is wrong with the file and not with a few rows.
_MANY_UNREADABLE = 0.02
_JOINT = "\x1f"
_COLUMNS = "from", "to"


class Export(NamedTuple):
    # `start, end` in local seconds, `from, to` as the codes of the places, and a hashed `trip` id.
    rows: pl.DataFrame
    places: Places
    # The conditions whose value some row has.
    met: frozenset[Condition]


def _number(table: Table, column: str) -> pl.Expr:
    return table.text(column).str.strip_chars().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _degrees(table: Table, end: End) -> list[pl.Expr]:
    assert end.coordinates
    return on_earth(*(_number(table, column) for column in end.coordinates))


def _place(table: Table, end: End) -> pl.Expr:
    """The id and the name as one text, or with no name the id and the coordinates to about ten metres."""
    parts = [table.text(column) if column else pl.lit("") for column in (end.station, end.name)]
    if end.coordinates and not end.name:
        parts += [degrees.round(4).cast(pl.String) for degrees in _degrees(table, end)]
    elif not end.name:
        return parts[0]
    return pl.concat_str([part.fill_null("") for part in parts], separator=_JOINT)


def _locate(table: Table, ends: Sequence[End], texts: pl.DataFrame, codes: pl.Series) -> pl.DataFrame:
    """The usual coordinates of some named places, from a second pass over the file."""
    asked = texts.filter(pl.col("code").is_in(codes.implode()))
    found = [table.frame.select(*_degrees(table, e), text=_place(table, e)) for e in ends if e.coordinates and e.name]
    if not found:
        return asked.select("code")
    query = pl.concat(found).filter(pl.col("text").is_in(asked["text"].implode())).group_by("text").median()
    return asked.join(table.collect(query), "text").drop("text")


def _usage(rows: pl.DataFrame) -> pl.DataFrame:
    ends = pl.concat(
        rows.lazy().select(code=column, time=side, kind=2 * i + pl.col(side) % DAY_SECONDS // (DAY_SECONDS // 2))
        for i, (column, side) in enumerate(zip(_COLUMNS, SIDES, strict=True))
    )
    use = pl.concat_arr([(pl.col("kind") == kind).sum() for kind in range(4)])
    return ends.group_by("code").agg(first=pl.col("time").min(), last=pl.col("time").max(), use=use).collect()


def _places(table: Table, ends: Sequence[End], rows: pl.DataFrame) -> tuple[pl.DataFrame, Places]:
    counts = pl.concat(rows[column].alias("text").value_counts() for column in _COLUMNS).drop_nulls()
    texts = (
        counts.group_by("text").sum().select("count", pl.col("text").cast(pl.String), code=pl.col("text").to_physical())
    )
    parts = pl.col("text").str.split_exact(_JOINT, 3).struct
    listed = texts.select(
        "code",
        pl.col("count").cast(pl.Int64),
        id=tidy(parts[0]),
        name=tidy(parts[1]),
        lat=parts[2].cast(pl.Float64, strict=False),
        lon=parts[3].cast(pl.Float64, strict=False),
    ).sort("count", "id", "name", "lat", "lon", descending=[True, *[False] * 4])
    # Coordinates beside a blank id are a bike left in the street.
    header = ends[0].station and table.header(ends[0].station)
    listed = listed.filter(pl.any_horizontal(pl.col("id", "name", *([] if header else ["lat"])).is_not_null()))
    rows = rows.with_columns(pl.col(_COLUMNS).to_physical())
    locate = functools.partial(_locate, table, ends, texts.drop("count"))
    return rows, Places(table.name, header, listed, locate, functools.partial(_usage, rows))


def _duration(table: Table) -> pl.Expr:
    """In seconds, from a number or from `h:mm:ss`."""
    column = table.require("duration")
    if isinstance(table.schema[column], pl.Duration):
        return pl.col(column).dt.total_seconds()
    clock = table.text(column).str.extract_groups(r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d)").struct
    days, *parts = (clock[i].cast(pl.Int64) for i in range(4))
    number, unit = _number(table, column), headers.unit_seconds(table.header(column))
    if unit is None and (usual := table.sample.select(number.median()).item()) is not None:
        # The usual ride takes from 2 to 120 minutes, and no two units' ranges for that overlap.
        unit, name = (60, "minutes") if usual < 120 else (1, "seconds") if usual < 20_000 else (0.001, "milliseconds")
        table.space.ledger.warn(
            f"In {table.name}, {table.header(column)} has no unit. Its median is {usual:g}, so it was read as {name}."
        )
    return pl.coalesce(
        number * (unit or 1), days.fill_null(0) * DAY_SECONDS + 3600 * parts[0] + 60 * parts[1] + parts[2]
    )


def _check_times(table: Table, rows: pl.DataFrame, side: str, column: str) -> None:
    unreadable, header = rows[side].null_count(), table.header(column)
    if unreadable == len(rows) > 0:
        seen = table.values(column).first()
        raise InputError(
            f"In {table.name}, {header} has no readable time (it has {seen!r}). Use --columns {side}_time=HEADER."
        )
    if unreadable > _MANY_UNREADABLE * len(rows):
        table.space.ledger.warn(
            f"In {table.name}, {unreadable / len(rows):.0%} of {header} is missing or cannot be read."
        )


def read_export(table: Table, matcher: Matcher | None, clock: Clock, conditions: Sequence[Condition]) -> Export:
    start, end = ends = [end_of(table, side, matcher) for side in SIDES]
    category, tests = pl.Categorical(pl.Categories.random()), filters.matches(table, conditions)
    others = {name: _place(table, one).cast(category) for name, one in zip(_COLUMNS, ends, strict=True)}
    others |= {str(condition): test for condition, test in tests.items()} | {"shifted": table.shifted}
    if trip_id := table.find("trip_id"):
        text = table.text(trip_id)
        others["trip"] = pl.when(text.is_not_null()).then(text.str.strip_chars().hash())
    times = {side: one.time for side, one in zip(SIDES, ends, strict=True) if one.time}
    rows = read_with_times(table, times, others if end.time else others | {"end": _duration(table)}, clock)
    began, ended = pl.col("start"), pl.col("end")
    if not end.time:
        rows = rows.with_columns(end=(began + ended).round().cast(pl.UInt32, strict=False))
    elif start.time and len(end.time) == 2 and end.time[0] == start.time[0]:
        # With one date for both ends, a trip that ends at an earlier time has crossed midnight.
        rows = rows.with_columns(end=pl.when(ended + CLOCK_CHANGE < began).then(ended + DAY_SECONDS).otherwise(ended))

    ledger = table.space.ledger
    if shifted := rows["shifted"].sum():
        ledger.leave_out("rows", "more cells than the header", int(shifted))
        rows = rows.filter(~pl.col("shifted"))
    if rows["start"].has_nulls():
        somewhere = pl.col(_COLUMNS).cast(pl.String).str.strip_chars(f"{_JOINT} ").str.len_bytes() > 0
        rows = rows.filter(pl.any_horizontal(pl.col(SIDES).is_not_null(), somewhere))
    for side in SIDES:
        _check_times(table, rows, side, times[side][-1] if side in times else table.require("duration"))
    met = frozenset(condition for condition in tests if rows[str(condition)].any())
    if tests:
        read, rows = len(rows), rows.filter(filters.wanted(list(tests)))
        ledger.leave_out("rows", f"not wanted by --where {' '.join(map(str, conditions))}", read - len(rows))
    trip = pl.col("trip") if trip_id else pl.lit(None, pl.UInt64)
    return Export(*_places(table, ends, rows.select(*SIDES, *_COLUMNS, trip=trip)), met)


def at_stations(export: Export, rows: np.ndarray, absent: int) -> pl.DataFrame:
    """The export's rows, with the station of each place."""
    codes = export.places.listed["code"].to_numpy()
    last = int(codes.max(initial=0)) + 1
    lookup = np.full(last + 1, absent, np.int32)
    lookup[codes] = rows
    found = (pl.lit(pl.Series(lookup)).gather(pl.col(c).fill_null(last).clip(0, last)).alias(c) for c in _COLUMNS)
    return export.rows.with_columns(*found)
