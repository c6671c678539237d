"""A contract's table: a row for each fine."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import Table, usable
from bikejax.io.files.vocabulary import squeeze
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.rule_rows import RuleRows
from bikejax.io.inputs.stations.listing import StationList
from bikejax.options.declaring import Source
from bikejax.station.contract import Contract
from bikejax.time.calendar import WEEKDAYS, Period
from bikejax.time.clock import DAY_MINUTES
from bikejax.time.week import week_text, weekly_hours

_STATES = ("empty", "full")
_REQUIRED = ("state", "fine")
_OPTIONAL = ("station_id", "days", "from", "to", "grace")
# No price comes near this, and sums of larger ones could overflow.
_LARGEST_FINE = 1e12
_BETWEEN_DAYS = re.compile(r"[,;/+&\s]+")
_RANGE_OF_DAYS = re.compile(r"\s*[-\u2013]\s*")


class _Hours(NamedTuple):
    weekdays: tuple[int, ...]
    start: int
    end: int


class _Clause(NamedTuple):
    """One row. With no `station`, it is for every station, wherever that has no row of its own."""

    # Such as `row 2 of contract.csv`, counted from the first after the header.
    called: str
    state: int
    station: int | None
    hours: _Hours
    fine: float
    grace: float


def read_contract(source: Source, space: Workspace, listed: StationList, period: Period) -> Contract:
    """For all the listed stations."""
    tables = usable(open_tables(source, space, "contract"), _REQUIRED, "fines")
    clauses = [clause for table in tables for clause in _read(table, listed, period)]
    if not clauses:
        raise InputError(f"{tables[0].name} lists no fines. Give a row with a state and a fine.")
    minutes_of = functools.cache(lambda hours: weekly_hours(*hours))
    changes = np.any([minutes_of(hours) != np.roll(minutes_of(hours), 1) for hours in {c.hours for c in clauses}], 0)
    parts = np.union1d([0], np.flatnonzero(changes))
    covered = [minutes_of(clause.hours)[parts] for clause in clauses]
    _refuse_overlaps(clauses, covered, parts.tolist())

    fine, grace = np.zeros((2, len(_STATES), len(listed.ids), len(parts)))
    own_rows_last = sorted(zip(clauses, covered, strict=True), key=lambda pair: pair[0].station is not None)
    for clause, is_covered in own_rows_last:
        stations = slice(None) if clause.station is None else clause.station
        fine[clause.state, stations][..., is_covered] = clause.fine
        grace[clause.state, stations][..., is_covered] = clause.grace
    space.ledger.assumptions["Contract"] = _described(clauses, tables)
    return Contract(parts, fine, grace, period)


def _described(clauses: list[_Clause], tables: list[Table]) -> str:
    described = f"{counted(len(clauses), 'rows')} in {some(table.name for table in tables)}"
    if len({clause.station is None for clause in clauses}) > 1:
        described += "; a station's own row replaces the one for all stations"
    return described


def _refuse_overlaps(clauses: list[_Clause], covered: list[Bool[np.ndarray, " part"]], parts: list[int]) -> None:
    first_to_cover: dict[tuple[int, int | None, int], _Clause] = {}
    for clause, is_covered in zip(clauses, covered, strict=True):
        for part in np.flatnonzero(is_covered).tolist():
            first = first_to_cover.setdefault((clause.state, clause.station, part), clause)
            if first is not clause:
                raise InputError(
                    f"In the contract, {clause.called} overlaps {first.called}: both fine a station that is "
                    f"{_STATES[clause.state]} on {week_text(parts[part])}. Give each minute one fine."
                )


def _read(table: Table, listed: StationList, period: Period) -> list[_Clause]:
    rows = RuleRows(table, _REQUIRED, _OPTIONAL, "A contract", needed=_REQUIRED)
    words = map(squeeze, rows.text["state"].fill_null(""))
    states = [_STATES.index(word) if word in _STATES else None for word in words]
    weekdays = [_weekdays(text, period) for text in rows.text["days"].fill_null("all")]
    days_cure = "Give weekdays, weekends, or such as mon,tue or mon-fri."
    columns = (
        rows.text["place"],
        rows.checked("state", pl.Series(states, dtype=pl.Int64), "Give empty or full."),
        rows.stations(listed),
        rows.checked("days", pl.Series(weekdays, dtype=pl.List(pl.Int64)), days_cure),
        rows.minute("from"),
        rows.minute("to"),
        rows.amount("fine", _LARGEST_FINE, "Give the fine for a minute, 0 or more."),
        rows.amount("grace", DAY_MINUTES, f"Give minutes, from 0 to {DAY_MINUTES:,}.").fill_null(0),
    )
    return [
        _Clause(f"row {place} of {table.name}", state, station, _Hours(tuple(days), start, end), fine, grace)
        for place, state, station, days, start, end, fine, grace in zip(*columns, strict=True)
    ]


def _weekdays(text: str, period: Period) -> list[int] | None:
    """From such as `weekdays`, `sat,sun` or `mon-fri`. None if it names no days."""
    weekdays: set[int] = set()
    for word in filter(None, _BETWEEN_DAYS.split(_RANGE_OF_DAYS.sub("-", text))):
        named = [period.weekdays_called(name) for name in word.split("-")]
        match named:
            case [[_, *_] as days]:
                weekdays.update(days)
            case [[first], [last]]:
                week_from_first = np.roll(np.arange(len(WEEKDAYS)), -first).tolist()
                weekdays.update(week_from_first[: week_from_first.index(last) + 1])
            case _:
                return None
    return sorted(weekdays) or None
