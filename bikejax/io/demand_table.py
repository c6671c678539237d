"""The demand table: `station_id, start, rentals, returns`, and optionally `minutes` and `day`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted
from bikejax._memory import must_fit
from bikejax.demand.estimators import Censoring
from bikejax.demand.rates import DAY_MINUTES, Demand, clock_text
from bikejax.io.numbers import checked
from bikejax.io.stations import Network
from bikejax.io.tables import Table
from bikejax.io.times import time_of_day

ROLES = ("station_id", "start", "rentals", "returns")
_RATE = f"Give the expected arrivals in the interval, from 0 to {MAX_RATE:,}."
_MINUTES = "Give the length of the interval, from 1 to 1,440 minutes."


def is_demand(table: Table) -> bool:
    return bool(table.find("rentals") or table.find("returns"))


def on_the_clock(table: Table, rows: pl.DataFrame, station: str = "station_id") -> pl.DataFrame:
    """The rows with `start` and `minutes` as numbers. `station` is what a row with no `station_id` lacks."""
    seconds = time_of_day(rows["start"])
    if (unreadable := seconds.is_null() | (seconds % 60 != 0)).any():
        row = rows.filter(unreadable).row(0, named=True)
        raise InputError(
            f"In {table.name}, start for station {row['station_id']} is {row['start'] or ''!r}. Give a time as HH:MM."
        )
    if rows["station_id"].has_nulls() or 0 < rows["day"].null_count() < len(rows):
        raise InputError(
            f"{table.name} has a row with no {station if rows['station_id'].has_nulls() else 'day'}. Fill it in."
        )
    minutes = checked(table, rows, "minutes", DAY_MINUTES, _MINUTES, whole=True, blank=True)
    if (minutes == 0).any():
        raise InputError(f"{table.name} has an interval of 0 minutes. {_MINUTES}")
    return rows.with_columns(minutes.cast(pl.Int64), start=seconds // 60 % DAY_MINUTES)


def _rows(table: Table) -> pl.DataFrame:
    text = table.read(ROLES, ["minutes", "day"])
    return on_the_clock(table, text).with_columns(checked(table, text, side, MAX_RATE, _RATE) for side in ROLES[2:])


def with_intervals(
    name: str, rows: pl.DataFrame, opening: int, ledger: Ledger
) -> tuple[pl.DataFrame, tuple[str, ...] | None]:
    """Adds each row's `offset` from the opening and its `kind` of day, and fills in `minutes`. Also names the kinds."""
    rows = rows.with_columns(offset=(pl.col("start") - opening) % DAY_MINUTES)
    if rows["minutes"].has_nulls():
        offsets = np.unique(rows["offset"])
        if len(offsets) == 1:
            ledger.note(f"{name} has one interval and no minutes column, so it was taken as an hour.")
        rows = rows.with_columns(pl.col("minutes").fill_null(int(np.diff(offsets).min()) if len(offsets) > 1 else 60))
    days = rows["day"].unique(maintain_order=True).to_list()
    if days == [None]:
        return rows.with_columns(kind=0), None
    if None in days:
        raise InputError(f"Only some of the files beside {name} have a day column. Give it to all, or to none.")
    return rows.with_columns(kind=pl.col("day").replace_strict(days, range(len(days)), return_dtype=pl.Int32)), tuple(
        days
    )


def _opening(starts: np.ndarray) -> int:
    """The day begins at the first row if the times go round the clock in order, else after the longest gap."""
    ordered = np.sort(starts)
    if np.array_equal(np.roll(ordered, -int(np.searchsorted(ordered, starts[0]))), starts):
        return int(starts[0])
    return int(ordered[np.diff(ordered, prepend=ordered[-1] - DAY_MINUTES).argmax()])


def read_demand(tables: Sequence[Table], network: Network, ledger: Ledger) -> Demand:
    name = tables[0].name
    rows = pl.concat(_rows(table) for table in {table.name: table for table in tables}.values())
    if rows.is_empty():
        raise InputError(f"{name} has no rows of demand. Check the file.")
    if len(twice := rows.filter(pl.struct("station_id", "day", "start").is_duplicated())):
        raise InputError(
            f"{name} has more than one row for station {twice['station_id'][0]} at {clock_text(twice['start'][0])}. "
            "Keep one, or tell them apart with a day column."
        )
    opening = _opening(rows["start"].unique(maintain_order=True).to_numpy())
    rows, kinds = with_intervals(name, rows, opening, ledger)

    ids = rows["station_id"].unique(maintain_order=True).to_list()
    match = network.matcher.match(ids)
    network.matcher.judge(name, ids, match.share, ledger)
    ledger.note(f"Demand was joined to the stations' {match.key}.")
    unlisted = [text for text, row in zip(ids, match.rows, strict=True) if row < 0]
    ledger.leave_out("stations", "in the demand table but not in the station list", len(unlisted), unlisted)
    station = pl.col("station_id").replace_strict(ids, match.rows.tolist(), return_dtype=pl.Int32)
    rows, days = rows.with_columns(station=station).filter(pl.col("station") >= 0), kinds or [""]

    # Rows may have intervals of their own, so each distinct (start, length) is spread over the finest common grid.
    codes, slot = np.unique(
        rows["offset"].to_numpy() * (DAY_MINUTES + 1) + rows["minutes"].to_numpy(), return_inverse=True
    )
    begin, length = np.divmod(codes, DAY_MINUTES + 1)
    cure = f"Give {name} fewer or longer intervals."
    must_fit("days, stations and intervals", cure, 64, len(days), len(network.frame), len(codes))
    rates = np.zeros((2, len(days), len(network.frame), len(codes)))
    for side, column in enumerate(("rentals", "returns")):
        np.add.at(rates[side], (rows["kind"].to_numpy(), rows["station"].to_numpy(), slot), rows[column].to_numpy())
    seen = np.bincount(rows["station"].to_numpy(), minlength=len(network.frame)) > 0
    if len(set(length)) == 1 and (missing := int(seen.sum()) * len(days) * len(codes) - len(rows)) > 0:
        ledger.note(f"{name} has no row for {counted(missing, 'intervals')}, taken as no demand.")
    return Demand.from_slots(network.frame["station_id"].to_list(), kinds, opening + begin, length, rates, seen)


def with_day(table: pl.DataFrame, demand: Demand, day: np.ndarray) -> pl.DataFrame:
    """A last column that names each row's kind of day, if the demand has kinds."""
    return table.with_columns(day=pl.Series(demand.days).gather(day)) if demand.days else table


def by_interval(demand: Demand, **columns: np.ndarray) -> pl.DataFrame:
    """Arrays of shape `(day, station, interval)` as a table, with `day` last if there are kinds of day."""
    day, station, interval = np.indices(demand.rates.shape[1:]).reshape(3, -1)
    table = pl.DataFrame(
        {
            "station_id": pl.Series(demand.ids, dtype=pl.String).gather(station),
            "start": pl.Series(demand.starts).gather(interval),
            **{name: np.broadcast_to(values, demand.rates.shape[1:]).ravel() for name, values in columns.items()},
        }
    )
    return with_day(table, demand, day)


def censoring_frame(demand: Demand, censoring: Censoring) -> pl.DataFrame:
    day, station = np.indices(demand.rates.shape[1:3]).reshape(2, -1)
    ids = pl.Series(demand.ids, dtype=pl.String).gather(station)
    parts = censoring.served.rates, demand.rates, censoring.blocked.rates / demand.minutes.sum()
    names = "served_rentals", "served_returns", "rentals", "returns", "time_empty", "time_full"
    columns = dict(zip(names, np.concatenate(parts).sum(axis=-1).reshape(6, -1), strict=True))
    return with_day(
        pl.DataFrame({"station_id": ids, **columns, "bounded": ids.is_in(list(censoring.bounded))}), demand, day
    )


def demand_frame(demand: Demand) -> pl.DataFrame:
    return by_interval(demand, rentals=demand.rates[0], returns=demand.rates[1], minutes=demand.minutes)
