"""A square table of seconds between places: a column `from`, and then a column for each id."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.files.formats import open_tables
from bikejax.files.tables import tidy
from bikejax.files.workspace import Workspace
from bikejax.inputs.cells.numbers import numbers
from bikejax.inputs.ids import NO_MATCH, Matcher
from bikejax.options.declaring import Source

# The id of a depot that is not at a station.
DEPOT = "depot"


class Matrix:
    def __init__(self, source: Source, space: Workspace, what: str) -> None:
        tables = open_tables(source, space, what)
        if len(tables) != 1 or len(tables[0].headers) < 2:
            raise InputError(f"The {what} must be one table: a column `from`, and then a column for each id.")
        (table,) = tables
        id_column, *_ = table.columns
        cells = table.collect(table.frame.select(table.text(column) for column in table.columns))
        cells = cells.with_columns(tidy(pl.col(id_column))).drop_nulls(id_column)
        self._table = table
        self._times = cells.drop(id_column)
        self._row_ids = cells[id_column].to_list()
        self._column_ids = table.headers[1:]

    def has(self, name: str) -> bool:
        """Whether there is a row with that id, which is given in lower case."""
        return name in (text.casefold() for text in self._row_ids)

    def between(self, places: pl.DataFrame, round_trip: float | None = None) -> Float[np.ndarray, "place place"]:
        """The seconds between `places`, which have `station_id`, and any of the other keys of a station.

        The diagonal is 0, unless it is read as round trips: then `round_trip` stands in for a blank.
        """
        # A depot at a station is there twice.
        distinct = places.unique("station_id", maintain_order=True)
        ids = distinct["station_id"]
        rows = self._positions(distinct, self._row_ids, "row")
        columns = self._positions(distinct, self._column_ids, "column")
        # They are read as one column, so that the decimal mark is decided from all of them.
        column_after_column = pl.concat(self._times[rows, columns].get_columns())
        seconds = numbers(self._table, column_after_column.alias("a time")).to_numpy(writable=True)
        seconds = seconds.reshape(len(ids), len(ids)).T
        if round_trip is None:
            np.fill_diagonal(seconds, 0)
        else:
            np.fill_diagonal(seconds, np.nan_to_num(seconds.diagonal(), nan=round_trip))
        self._check(seconds, ids)
        place = places["station_id"].replace_strict(ids, range(len(ids))).to_numpy()
        return seconds[np.ix_(place, place)]

    def _positions(self, places: pl.DataFrame, own_ids: list[str], axis: str) -> Int[np.ndarray, " place"]:
        """Where each place is among the matrix's rows, or its columns. A depot can only be the first place."""
        ids = places["station_id"]
        place = Matcher(places).match(own_ids).rows
        is_depot = [text.casefold() == DEPOT for text in own_ids]
        place[is_depot] = 0 if ids[0] == DEPOT else NO_MATCH
        is_wanted = place != NO_MATCH
        position = np.full(len(ids), NO_MATCH)
        position[place[is_wanted]] = np.flatnonzero(is_wanted)
        missing = ids.filter(position == NO_MATCH)
        if len(missing):
            raise InputError(f"{self._table.name} has no {axis} for {some(missing)}. Add one.")
        return position

    def _check(self, seconds: Float[np.ndarray, "place place"], ids: pl.Series) -> None:
        fine = np.isfinite(seconds) & (seconds >= 0)
        if fine.all():
            return
        here, there = np.argwhere(~fine)[0].tolist()
        value = "missing or not a number" if np.isnan(seconds[here, there]) else f"{seconds[here, there]:g}"
        raise InputError(
            f"In {self._table.name}, the time from {ids[here]} to {ids[there]} is {value}. Give seconds, 0 or more."
        )
