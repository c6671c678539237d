"""A square table of seconds between places: a column `from`, and then a column for each id."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax._options import Source
from bikejax.io.formats import open_tables
from bikejax.io.ids import Matcher
from bikejax.io.numbers import numbers
from bikejax.io.sources import Workspace
from bikejax.io.tables import tidy


class Matrix:
    def __init__(self, source: Source, space: Workspace, what: str) -> None:
        tables = open_tables(source, space, what)
        if len(tables) != 1 or len(tables[0].headers) < 2:
            raise InputError(f"The {what} must be one table: a column `from`, and then a column for each id.")
        self._table = table = tables[0]
        rows = table.collect(table.frame.select(table.text(str(i)) for i in range(len(table.headers))))
        self._rows = rows.with_columns(tidy(pl.col("0"))).drop_nulls("0")
        self._ids = self._rows["0"].to_list(), table.headers[1:]

    def has(self, name: str) -> bool:
        return name in (text.casefold() for text in self._ids[0])

    def between(self, places: pl.DataFrame, round_trip: float | None = None) -> Float[np.ndarray, "place place"]:
        """`places` have `station_id`, and any of the other keys of a station.

        The diagonal is 0, unless it is read as round trips: then `round_trip` stands in for a blank.
        """
        # A depot at a station is there twice.
        distinct = places.unique("station_id", maintain_order=True)
        name, found, ids = self._table.name, [], distinct["station_id"]
        for own, axis in zip(self._ids, ("row", "column"), strict=True):
            rows, at = Matcher(distinct).match(own).rows, np.full(len(ids), -1)
            rows[[text.casefold() == "depot" for text in own]] = 0 if ids[0] == "depot" else -1
            at[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
            if (at < 0).any():
                raise InputError(f"{name} has no {axis} for {some(ids.filter(at < 0))}. Add one.")
            found.append(at)
        text = pl.concat(self._rows[found[0]].select(str(i + 1) for i in found[1]).get_columns())
        seconds = numbers(self._table, text.alias("a time")).to_numpy(writable=True).reshape(-1, len(ids)).T
        np.fill_diagonal(seconds, 0 if round_trip is None else np.nan_to_num(seconds.diagonal(), nan=round_trip))
        if len(wrong := np.argwhere(~(np.isfinite(seconds) & (seconds >= 0)))):
            here, there = map(int, wrong[0])
            value = "missing or not a number" if np.isnan(seconds[here, there]) else f"{seconds[here, there]:g}"
            raise InputError(
                f"In {name}, the time from {ids[here]} to {ids[there]} is {value}. Give seconds, 0 or more."
            )
        place = places["station_id"].replace_strict(ids, range(len(ids))).to_numpy()
        return seconds[np.ix_(place, place)]
