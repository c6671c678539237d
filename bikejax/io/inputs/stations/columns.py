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
    if not table.has("station_id"):
        table = _with_id(table, repeats="time" in roles)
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


def _with_id(table: Table, repeats: bool) -> Table:
    """From a header with a word for "id" in it, or else from the names. Ids differ, unless the table `repeats` them."""
    for column in table.columns:
        header = table.header(column)
        if not headers.mentions_id(header) or headers.roles(header):
            continue
        is_row_number = table.values(column).is_unique().all() and table.has("name")
        if (not is_row_number) if repeats else table.could_be_ids(column):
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
        return _timed_by(table, joined_text(table, dates[0], clocks[0]))
    if dates and table.has("hour") and not any(table.called(half) for half in ("pm", "ampm")):
        hour, minute = (_count(table, part).cast(pl.Int64, strict=False) for part in ("hour", "minute"))
        clock = pl.format("{}:{}", hour, minute.fill_null(0).cast(pl.String).str.zfill(2))
        table = table.with_column("", clock)
        return _timed_by(table, joined_text(table, dates[0], table.columns[-1]))

    stamps = holding(STAMP, candidates)
    if named is not None or len(set(stamps)) != 1:
        return table
    header = table.header(stamps[0])
    table.space.ledger.note(f"In {table.name}, {header} was taken for the time of the status.")
    return table.with_column("time_utc" if "utc" in header.lower() else "time", pl.col(stamps[0]))


def _timed_by(table: Table, time: pl.Expr) -> Table:
    """The table in which no other column is taken for the time."""
    replaced = table.candidates("time")
    others = ["" if column in replaced else table.header(column) for column in table.columns]
    return dataclasses.replace(table, headers=others).with_column(_TIME, time)
