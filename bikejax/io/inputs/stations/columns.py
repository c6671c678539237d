"""Columns that a table about stations lacks, made from others that can stand in for them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import polars as pl

from bikejax.io.files import headers
from bikejax.io.files.tables import Table, tidy
from bikejax.io.inputs.cells.times import joined_text
from bikejax.io.inputs.trips.column_patterns import CLOCK, DATE, STAMP, is_blank, mostly

# Of all headers for a time, this one is taken first.
_TIME = "last_updated"


def completed(table: Table, roles: Sequence[str]) -> Table:
    """With a column for each of the roles, as far as there is a way. A table with counts also gets one for its time."""
    if "bikes" in roles:
        table = _with_time(_with_bikes(table), is_needed="time" in roles)
    is_history = "time" in roles
    if is_history and table.has("station_id", "name") and _numbers_the_rows(table, table.require("station_id")):
        table = _in_place_of(table, "station_id", "station_id", table.text_of("name"))
    if not table.has("station_id"):
        table = _with_id(table, repeats=is_history)
    if "capacity" in roles and table.has("bikes", "docks") and not table.has("capacity"):
        table.space.ledger.note(f"{table.name} has no capacities, so each is the station's bikes plus its free docks.")
        disabled = _count(table, "bikes_disabled").fill_null(0) + _count(table, "docks_disabled").fill_null(0)
        table = table.with_column("capacity", _count(table, "bikes") + _count(table, "docks") + disabled)
    return table


def counts_bikes(table: Table) -> bool:
    return table.has("bikes") or table.has("classic_bikes", "ebikes")


def _count(table: Table, role: str) -> pl.Expr:
    return tidy(table.text_of(role)).str.replace(",", ".").cast(pl.Float64, strict=False)


def _with_bikes(table: Table) -> Table:
    if table.has("bikes") or not counts_bikes(table):
        return table
    return table.with_column("bikes", _count(table, "classic_bikes") + _count(table, "ebikes"))


def _numbers_the_rows(table: Table, column: str) -> bool:
    """Whether its values all differ, while each station's name comes several times."""
    if not table.has("name") or "station_id" in table.space.columns:
        return False
    names = table.values(table.require("name"))
    return table.values(column).is_unique().all() and 0 < names.n_unique() <= len(names) / 2


def _with_id(table: Table, repeats: bool) -> Table:
    """From a header with a word for "id" in it, or else from the names. Ids differ, unless the table `repeats` them."""
    for column in table.columns:
        header = table.header(column)
        # Some histories call a station a dock.
        other_roles = headers.roles(header).keys() - {"capacity"} if repeats else headers.roles(header)
        if not headers.mentions_id(header) or other_roles:
            continue
        could_be_id = not _numbers_the_rows(table, column) if repeats else table.could_be_ids(column)
        if could_be_id:
            table.space.ledger.note(f"In {table.name}, {header} was taken for the station's id.")
            return table.with_column("station_id", table.text(column))
    if table.has("name"):
        return table.with_column("station_id", table.text_of("name"))
    return table


def _with_time(table: Table, is_needed: bool) -> Table:
    """From a date and a time of day apart, or if it is needed from the only column whose values are times."""

    def holding(pattern: str, columns: Sequence[str]) -> list[str]:
        filled = [column for column in columns if not (table.schema[column].is_nested() or is_blank(table, column))]
        return [column for column in filled if mostly(table, column, pattern)]

    named = table.find("time")
    if named is not None:
        is_clock = holding(":", holding(CLOCK, [named]))
        is_date = holding(DATE, [named]) and not holding(STAMP, [named])
        if not (is_clock or is_date):
            return table
    unknown = [column for column in table.columns if not headers.roles(table.header(column))]
    candidates = [*table.candidates("time"), *table.candidates("date"), *table.candidates("day"), *unknown * is_needed]
    clocks = holding(":", holding(CLOCK, [*candidates, *table.candidates("hour")]))
    dates = [column for column in holding(DATE, candidates) if column not in clocks]
    if dates and clocks:
        return _in_place_of(table, "time", _TIME, joined_text(table, dates[0], clocks[0]))
    if dates and table.has("hour"):
        table = table.with_column("", _clock_from_parts(table))
        return _in_place_of(table, "time", _TIME, joined_text(table, dates[0], table.columns[-1]))

    stamps = holding(STAMP, candidates)
    if named is not None or len(set(stamps)) != 1:
        return table
    header = table.header(stamps[0])
    table.space.ledger.note(f"In {table.name}, {header} was taken for the time of the status.")
    return table.with_column("time_utc" if "utc" in header.lower() else "time", pl.col(stamps[0]))


def _clock_from_parts(table: Table) -> pl.Expr:
    hour, minute = (_count(table, part).cast(pl.Int64, strict=False) for part in ("hour", "minute"))
    half = table.called("pm") or table.called("ampm")
    if half is not None:
        is_after_noon = table.text(half).str.contains(r"(?i)^\s*(1|p|t)")
        hour = hour % 12 + 12 * is_after_noon
    return pl.format("{}:{}", hour, minute.fill_null(0).cast(pl.String).str.zfill(2))


def _in_place_of(table: Table, role: str, header: str, values: pl.Expr) -> Table:
    """The table with a new column for that role, for which no other is taken."""
    replaced = table.candidates(role)
    others = ["" if column in replaced else table.header(column) for column in table.columns]
    return dataclasses.replace(table, headers=others).with_column(header, values)
