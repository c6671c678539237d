"""What bikejax's tables share: a `start` and `minutes` for each interval, and a `day` for each kind of day."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.demand.rates import Demand
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.numbers import checked
from bikejax.io.inputs.cells.stamps import time_of_day
from bikejax.time.clock import DAY_MINUTES, first_after_longest_gap, minute_of_day, minutes_until

_MINUTES = "Give the length of the interval, from 1 to 1,440 minutes."
# The length of a table's only interval, if the table does not give it.
_LONE_INTERVAL = 60


def rows_of_all(tables: Sequence[Table], read: Callable[[Table], pl.DataFrame]) -> pl.DataFrame:
    """A file that was given twice is read once."""
    by_name = {table.name: table for table in tables}
    return pl.concat(read(table) for table in by_name.values())


def on_the_clock(table: Table, rows: pl.DataFrame, station: str = "station_id") -> pl.DataFrame:
    """The rows with `start` and `minutes` as numbers. `station` is what a row with no `station_id` lacks."""
    seconds = time_of_day(rows["start"])
    unreadable = seconds.is_null() | (seconds % 60 != 0)
    if unreadable.any():
        row = rows.filter(unreadable).row(0, named=True)
        raise InputError(
            f"In {table.name}, start for station {row['station_id']} is {row['start'] or ''!r}. Give a time as HH:MM."
        )
    if rows["station_id"].has_nulls():
        raise InputError(f"{table.name} has a row with no {station}. Fill it in.")
    if rows["day"].count() and rows["day"].has_nulls():
        raise InputError(f"{table.name} has a row with no day. Fill it in.")
    minutes = checked(table, rows, "minutes", DAY_MINUTES, _MINUTES, whole=True, blank=True)
    if (minutes == 0).any():
        raise InputError(f"{table.name} has an interval of 0 minutes. {_MINUTES}")
    return rows.with_columns(minutes.cast(pl.Int64), start=minute_of_day(seconds // 60))


def opening_of(starts: Int[np.ndarray, " row"], longest_lull: int = 0) -> int:
    """The minute at which a table's day begins.

    That is its first row's, if the rows go round the clock in order. Otherwise it is the first after the longest gap,
    or the earliest if no gap is longer than `longest_lull`.
    """
    since_first = minutes_until(starts[0], starts)
    if (np.diff(since_first) >= 0).all():
        return int(starts[0])
    first, gap = first_after_longest_gap(np.unique(starts))
    return first if gap > longest_lull else int(starts.min())


def with_intervals(
    name: str, rows: pl.DataFrame, opening: int, ledger: Ledger
) -> tuple[pl.DataFrame, tuple[str, ...] | None]:
    """Adds each row's `offset` from the opening and its `kind` of day, and fills in `minutes`. Also names the kinds."""
    rows = rows.with_columns(offset=minutes_until(opening, pl.col("start")))
    if rows["minutes"].has_nulls():
        gaps = np.diff(np.unique(rows["offset"]))
        if not len(gaps):
            ledger.note(f"{name} has one interval and no minutes column, so it was taken as an hour.")
        length = int(gaps.min()) if len(gaps) else _LONE_INTERVAL
        rows = rows.with_columns(pl.col("minutes").fill_null(length))

    days = rows["day"].unique(maintain_order=True).to_list()
    if days == [None]:
        return rows.with_columns(kind=0), None
    if None in days:
        raise InputError(f"Only some of the files beside {name} have a day column. Give it to all, or to none.")
    kind = pl.col("day").replace_strict(days, range(len(days)), return_dtype=pl.Int32)
    return rows.with_columns(kind=kind), tuple(days)


def with_day(table: pl.DataFrame, demand: Demand, day: Int[np.ndarray, " row"]) -> pl.DataFrame:
    """Adds a last column that names each row's kind of day, if the demand has kinds."""
    if not demand.days:
        return table
    return table.with_columns(day=pl.Series(demand.days).gather(day))


def by_interval(demand: Demand, **columns: np.ndarray) -> pl.DataFrame:
    """Arrays of shape `(day, station, interval)` as a table, with `day` last if there are kinds of day."""
    shape = demand.rentals.shape
    day, station, interval = np.indices(shape).reshape(3, -1)
    table = pl.DataFrame(
        {
            "station_id": pl.Series(demand.ids, dtype=pl.String).gather(station),
            "start": pl.Series(demand.starts).gather(interval),
            **{name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()},
        }
    )
    return with_day(table, demand, day)
