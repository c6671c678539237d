"""A square table of seconds between places: a column `from`, and then a column for each id."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import tidy
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.numbers import numbers, without_thousands_points
from bikejax.io.inputs.geography import SECONDS_A_METRE, metres_between
from bikejax.io.inputs.ids import NO_MATCH, Matcher
from bikejax.options.declaring import Source
from bikejax.time.clock import DAY_SECONDS

# The id of a depot that is not at a station.
DEPOT = "depot"

# In km/h as the crow flies: nobody's usual trip is faster than these.
FASTEST_WALK = 20
FASTEST_RIDE = 70
FASTEST_DRIVE = 140
# A usual trip that is this many times slower than the fastest cannot be in seconds either.
_FAR_SLOWER = 200
# With no coordinates to judge by, a usual trip of under so many seconds is suspect.
_SHORTEST_USUAL = 30
# Shorter hops say little of a speed.
_SHORTEST_METRES = 200
# Routing services write 9999 or more for "no road". A trip of a day or more is none either.
_NO_ROAD = 9999
_ENDLESS = DAY_SECONDS
_PAIRS_NAMED = 4


class Matrix:
    def __init__(self, source: Source, space: Workspace, what: str, fastest: float) -> None:
        """`fastest` is a speed in km/h by which to judge the unit of the times."""
        tables = open_tables(source, space, what)
        if len(tables) != 1 or len(tables[0].headers) < 2:
            raise InputError(f"The {what} must be one table: a column `from`, and then a column for each id.")
        (table,) = tables
        id_column = table.called("from") or table.columns[0]
        cells = table.collect(table.frame.select(table.text(column) for column in table.columns))
        cells = cells.with_columns(tidy(pl.col(id_column))).drop_nulls(id_column)
        if cells.is_empty():
            raise InputError(f"{table.name} has no row with an id in its column {table.header(id_column)}.")
        self._table = table
        self._fastest = fastest
        self._times = cells.drop(id_column)
        self._row_ids = cells[id_column].to_list()
        self._column_ids = [table.header(column) for column in table.columns if column != id_column]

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
        for axis, positions in (("row", rows), ("column", columns)):
            missing = ids.filter(positions == NO_MATCH)
            if len(missing):
                raise InputError(f"{self._table.name} has no {axis} for {some(missing)}. Add one.")
        # They are read as one column, so that the decimal mark is decided from all of them.
        column_after_column = pl.concat(self._times[rows, columns].get_columns())
        text = without_thousands_points(self._table, column_after_column)
        seconds = numbers(self._table, text.alias("a time")).to_numpy(writable=True)
        seconds = seconds.reshape(len(ids), len(ids)).T
        blank = column_after_column.to_frame().select(tidy(pl.first()).is_null()).to_numpy().reshape(seconds.shape).T
        round_trips = seconds.diagonal().copy()
        np.fill_diagonal(seconds, 0)
        seconds[blank & ~np.eye(len(ids), dtype=bool)] = np.inf
        self._check(seconds, ids)
        unit = self._unit_seconds(seconds, distinct)
        seconds = self._with_ways_round(np.where(seconds < _NO_ROAD, seconds * unit, seconds), ids)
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

    def _unit_seconds(self, times: Float[np.ndarray, "place place"], places: pl.DataFrame) -> float:
        """60 if the times can only be minutes, by the distances between the places, and otherwise 1."""
        name = self._table.name
        ledger = self._table.space.ledger
        given = (times > 0) & (times < _NO_ROAD)
        distance = metres_between(places)
        measured = given & (distance >= _SHORTEST_METRES)
        if not measured.any():
            if given.any() and np.median(times[given]) < _SHORTEST_USUAL:
                ledger.warn(
                    f"The usual time in {name} is {np.median(times[given]):g}. It must be in seconds, not minutes."
                )
            return 1
        speed = SECONDS_A_METRE * np.median(distance[measured] / times[measured])
        remark = f"Read as seconds, the times in {name} mean a usual speed of {speed:,.1f} km/h."
        if self._fastest < speed <= 60 * self._fastest:
            ledger.warn(f"{remark} So they were read as minutes.")
            return 60
        if speed > self._fastest or speed < self._fastest / _FAR_SLOWER:
            ledger.warn(f"{remark} Check their unit, and the coordinates.")
        return 1

    def _with_ways_round(
        self, seconds: Float[np.ndarray, "place place"], ids: pl.Series
    ) -> Float[np.ndarray, "place place"]:
        """Each blank or huge time, replaced by the shortest way through other places."""
        from scipy.sparse import csgraph

        suspect = seconds >= _NO_ROAD
        if not suspect.any():
            return seconds
        roads = csgraph.csgraph_from_dense(np.where(seconds < _ENDLESS, seconds, np.inf), null_value=np.inf)
        starts = np.flatnonzero(suspect.any(axis=1))
        mended = seconds.copy()
        mended[starts] = np.where(suspect[starts], csgraph.dijkstra(roads, indices=starts), seconds[starts])
        # A long way that is real is hardly shortened by going round.
        pairs = np.argwhere((mended < seconds / 2) | np.isinf(mended)).tolist()
        if pairs:
            names = ", ".join(f"{ids[here]} to {ids[there]}" for here, there in pairs[:_PAIRS_NAMED])
            self._table.space.ledger.warn(
                f"In {self._table.name}, {counted(len(pairs), 'times')} were blank or huge, and were taken to mean no "
                f"road. The way round by other stations is used where there is one. The first are {names}."
            )
        return mended

    def _check(self, seconds: Float[np.ndarray, "place place"], ids: pl.Series) -> None:
        fine = seconds >= 0
        if fine.all():
            return
        here, there = np.argwhere(~fine)[0].tolist()
        value = "not a number" if np.isnan(seconds[here, there]) else f"{seconds[here, there]:g}"
        raise InputError(
            f"In {self._table.name}, the time from {ids[here]} to {ids[there]} is {value}. Give seconds, 0 or more."
        )
