"""A table of seconds between places: a column `from` and then a column for each id, or else a row for each pair."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax._memory import must_fit
from bikejax.consistency.travel_times import Speeds, unit_seconds, with_gaps_mended
from bikejax.io.files import headers
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import Table, tidy
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.numbers import numbers, without_thousands_marks
from bikejax.io.inputs.ids import NO_MATCH, Matcher
from bikejax.options.declaring import Source

# The id of a depot that is not at a station.
DEPOT = "depot"

# In the header of a table of pairs, these words mean that it has distances.
_DISTANCE = re.compile(r"distance|(?<![a-z])(m|km|met(er|re)s?|miles?)(?![a-z])", re.IGNORECASE)
_KINDS_OF_TIME = {"time", "duration", *headers.UNIT_SECONDS}


class _Cells(NamedTuple):
    """A square table as text, and the seconds in its unit if its header names one."""

    row_ids: list[str]
    column_ids: list[str]
    times: pl.DataFrame
    unit: float | None = None


def _square(table: Table) -> _Cells:
    id_column = table.called("from") or table.columns[0]
    cells = table.collect(table.frame.select(table.text(column) for column in table.columns))
    cells = cells.with_columns(tidy(pl.col(id_column))).drop_nulls(id_column)
    if cells.is_empty():
        raise InputError(f"{table.name} has no row with an id in its column {table.header(id_column) or 1}.")
    column_ids = [table.header(column) for column in table.columns if column != id_column]
    row_ids = cells[id_column].to_list()
    # A row of units under the header is read as its second half.
    without_units = [header.rpartition(" ")[0] for header in column_ids]
    if set(column_ids).isdisjoint(row_ids) and set(without_units) <= set(row_ids):
        column_ids = without_units
    return _Cells(row_ids, column_ids, cells.drop(id_column))


def _ends_of_pairs(table: Table) -> tuple[str, str] | None:
    """The columns of the two ids, if the table has a row for each pair."""
    origin = table.find("origin") or table.find("start_station")
    destination = table.find("destination") or table.find("end_station")
    if origin is None or destination is None or destination == origin:
        return None
    is_a_place = table.header(destination) in table.values(origin)
    return None if is_a_place else (origin, destination)


def _from_pairs(table: Table, origin: str, destination: str) -> _Cells:
    others = [column for column in table.columns if column not in (origin, destination) and table.header(column)]
    times = [column for column in others if not _DISTANCE.search(table.header(column))]
    times = [column for column in times if headers.kinds_of(table.header(column)) & _KINDS_OF_TIME] or times
    if len(times) != 1:
        raise InputError(
            f"{table.name} has a row for each pair, and needs one column of seconds. Its columns are "
            f"{some(table.headers, 20)}."
        )
    ends = {"from": tidy(table.text(origin)), "to": tidy(table.text(destination))}
    pairs = table.collect(table.frame.select(**ends, time=table.text(times[0]))).drop_nulls(list(ends))
    pairs = pairs.unique(maintain_order=True)
    disputed = pairs.filter(pl.struct(list(ends)).is_duplicated())
    if len(disputed):
        here, there, _ = disputed.row(0)
        raise InputError(f"{table.name} has more than one time from {here} to {there}. Keep one.")
    ids = pl.concat([pairs["from"], pairs["to"]]).unique(maintain_order=True)
    if ids.is_empty():
        raise InputError(f"{table.name} has no row with an id in its column {table.header(origin)}.")
    must_fit("pairs of places", f"Give {table.name} fewer places.", len(ids), len(ids), bytes_each=32)
    row, column = (pairs[end].replace_strict(ids, range(len(ids))) for end in ends)
    blank = pl.Series(dtype=pl.String).extend_constant(None, len(ids) ** 2)
    cells = blank.scatter(column * len(ids) + row, pairs["time"])
    square = pl.DataFrame({str(number): cells.slice(number * len(ids), len(ids)) for number in range(len(ids))})
    return _Cells(ids.to_list(), ids.to_list(), square, headers.unit_seconds(table.header(times[0])))


class Matrix:
    def __init__(self, source: Source, space: Workspace, what: str, speeds: Speeds) -> None:
        """The unit of the times is judged by those `speeds`."""
        tables = open_tables(source, space, what)
        if len(tables) == 1 and not any(tables[0].headers):
            raise tables[0].not_a_table()
        if len(tables) != 1 or len(tables[0].headers) < 2:
            raise InputError(f"The {what} must be one table: a column `from`, and then a column for each id.")
        (self._table,) = tables
        self._speeds = speeds
        ends = _ends_of_pairs(self._table)
        cells = _square(self._table) if ends is None else _from_pairs(self._table, *ends)
        self._row_ids, self._column_ids, self._times, self._unit = cells

    def has(self, name: str) -> bool:
        """Whether there is a row with that id, which is given in lower case."""
        return name in (text.casefold() for text in self._row_ids)

    def knows(self, places: pl.DataFrame) -> Bool[np.ndarray, " place"]:
        """Which of the places have a row."""
        return self._positions(places, self._row_ids) != NO_MATCH

    def between(self, places: pl.DataFrame, round_trip: float | None = None) -> Float[np.ndarray, "place place"]:
        """The seconds between `places`, which have `station_id`, and any of the other keys of a station.

        The diagonal is 0, unless it is read as round trips: then `round_trip` stands in for a blank. A pair with no
        road takes the way round by other places, and is infinite if there is none.
        """
        # A depot at a station is there twice.
        distinct = places.unique("station_id", maintain_order=True)
        ids = distinct["station_id"]
        rows = self._positions(distinct, self._row_ids)
        columns = self._positions(distinct, self._column_ids)
        for axis, positions, own in (("row", rows, self._row_ids), ("column", columns, self._column_ids)):
            missing = ids.filter(positions == NO_MATCH)
            if len(missing):
                found = some(map(repr, own), 6)
                raise InputError(f"{self._table.name} has no {axis} for {some(missing)}. Add one. It has {found}.")
        # They are read as one column, so that the decimal mark is decided from all of them.
        column_after_column = pl.concat(self._times[rows, columns].get_columns())
        text = without_thousands_marks(self._table, column_after_column)
        seconds = numbers(self._table, text.alias("a time")).to_numpy(writable=True)
        seconds = seconds.reshape(len(ids), len(ids)).T
        blank = column_after_column.to_frame().select(tidy(pl.first()).is_null()).to_numpy().reshape(seconds.shape).T
        round_trips = seconds.diagonal().copy()
        np.fill_diagonal(seconds, 0)
        seconds[blank & ~np.eye(len(ids), dtype=bool)] = np.inf
        self._check(seconds, ids)
        name = self._table.name
        ledger = self._table.space.ledger
        unit = self._unit or unit_seconds(name, seconds, distinct, self._speeds, ledger)
        seconds = with_gaps_mended(name, seconds, unit, distinct, ledger)
        if round_trip is not None:
            np.fill_diagonal(seconds, np.nan_to_num(round_trips * unit, nan=round_trip, posinf=round_trip))
            self._check(seconds, ids)
        place = places["station_id"].replace_strict(ids, range(len(ids))).to_numpy()
        return seconds[np.ix_(place, place)]

    def _positions(self, places: pl.DataFrame, own_ids: list[str]) -> Int[np.ndarray, " place"]:
        """Where each place is among the matrix's rows, or its columns. It is `NO_MATCH` for one that is not."""
        ids = places["station_id"]
        place = Matcher(places).match(own_ids).rows
        is_depot = [text.casefold() == DEPOT for text in own_ids]
        place[is_depot] = ids.to_list().index(DEPOT) if DEPOT in ids else NO_MATCH
        is_wanted = place != NO_MATCH
        position = np.full(len(ids), NO_MATCH)
        position[place[is_wanted]] = np.flatnonzero(is_wanted)
        return position

    def _check(self, seconds: Float[np.ndarray, "place place"], ids: pl.Series) -> None:
        fine = seconds >= 0
        if fine.all():
            return
        here, there = np.argwhere(~fine)[0].tolist()
        value = "not a number" if np.isnan(seconds[here, there]) else f"{seconds[here, there]:g}"
        raise InputError(
            f"In {self._table.name}, the time from {ids[here]} to {ids[there]} is {value}. Give seconds, 0 or more."
        )
