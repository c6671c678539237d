"""The flows table: `origin, destination, start, trips`, and optionally `minutes`, `day` and `ride_minutes`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger
from bikejax._memory import must_fit
from bikejax.demand.flows import KEYS, Flows
from bikejax.demand.rates import Demand
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.numbers import checked
from bikejax.io.inputs.stations.listing import StationList
from bikejax.io.stored.intervals import on_the_clock, opening_of, rows_of_all, with_day, with_intervals
from bikejax.networks.network import OUTSIDE
from bikejax.time.clock import clock_text

_ENDS = ("origin", "destination")
_RATE = f"Give the expected trips in the interval, from 0 to {MAX_RATE:,}."
_LONGEST_RIDE = 1e9
# In minutes. A table lists only the trips that there are, so a shorter gap is a quiet night and not the end of the day.
_LONGEST_LULL = 360


def is_flows(table: Table) -> bool:
    if not table.has(*_ENDS) or table.called("end") or table.has("trip_id"):
        return False
    if table.has("trips"):
        return True
    # With no column of trips, times of day and no date still mark it, since it cannot be trips.
    start = table.find("start")
    if start is None or any(map(table.has, ("date", "start_date", "end_date"))):
        return False
    return len(table.sample) > 0 and bool(table.values(start).str.contains(r"^\d\d?:\d\d$").all())


def read_flows(tables: Sequence[Table], listed: StationList, ledger: Ledger) -> Flows:
    """The flows, with stations numbered as in the list."""
    name = tables[0].name
    rows = rows_of_all(tables, _rows)
    if not rows["trips"].sum():
        raise InputError(f"{name} has no trips. Check the file.")
    repeats = rows.filter(pl.struct(*_ENDS, "day", "start").is_duplicated())
    if len(repeats):
        origin, destination, start = repeats.select(pl.col(_ENDS).fill_null("no station"), "start").row(0)
        raise InputError(
            f"{name} has more than one row from {origin} to {destination} at {clock_text(start)}. "
            "Keep one, or tell them apart with a day column."
        )
    ids = pl.concat([rows["origin"], rows["destination"]]).drop_nulls().unique(maintain_order=True).to_list()
    match = listed.matcher.judged_match(name, ids, ledger)
    reason = "in the flows but not in the station list, so their trips count only at the other end"
    ledger.leave_out_each("stations", reason, match.unmatched(ids))

    opening = opening_of(rows["start"].to_numpy(), _LONGEST_LULL)
    rows, days = with_intervals(name, rows, opening, ledger)
    begin = opening + pl.col("offset")
    rows = rows.select(
        pl.col(_ENDS).replace_strict(ids, match.rows.tolist(), default=OUTSIDE, return_dtype=pl.Int64),
        "trips",
        "ride_minutes",
        day="kind",
        begin=begin,
        end=begin + pl.col("minutes"),
    )
    return _on_one_grid(name, rows, days)


def _rows(table: Table) -> pl.DataFrame:
    rows = table.read([*_ENDS, "start", "trips"], ["minutes", "day", "ride_minutes"])
    # Messages name a row by its station.
    rows = rows.with_columns(station_id=pl.coalesce(_ENDS))
    trips = checked(table, rows, "trips", MAX_RATE, _RATE)
    ride_minutes = checked(table, rows, "ride_minutes", _LONGEST_RIDE, "Give minutes, 0 or more.", blank=True)
    return on_the_clock(table, rows.with_columns(trips, ride_minutes), station="origin and no destination")


def _on_one_grid(name: str, rows: pl.DataFrame, days: tuple[str, ...] | None) -> Flows:
    """Rows may have intervals of their own, so each is spread over the finest grid that they share."""
    edges = np.union1d(rows["begin"], rows["end"])
    first = pl.Series(np.searchsorted(edges, rows["begin"]))
    stop = pl.Series(np.searchsorted(edges, rows["end"]))
    must_fit(
        "parts of flows", f"Give the rows of {name} the same intervals.", int((stop - first).sum()), bytes_each=100
    )
    parts = rows.with_columns(interval=pl.int_ranges(first, stop)).explode("interval")
    share = pl.Series(np.diff(edges)).gather(parts["interval"]) / (pl.col("end") - pl.col("begin"))
    parts = parts.select(*KEYS, pl.col("trips") * share, "ride_minutes")
    no_riders = np.zeros((2, len(days) if days else 1, 1, len(edges) - 1))
    grid = Demand([""], days, edges, no_riders, seen=np.ones(1, bool))
    return Flows(parts.sort(KEYS, maintain_order=True), grid)


def flows_frame(flows: Flows, ids: pl.Series) -> pl.DataFrame:
    rows = flows.rows

    def named(station: pl.Series) -> pl.Series:
        return ids.gather(station.set(station == OUTSIDE, None))

    table = pl.DataFrame(
        {
            "origin": named(rows["origin"]),
            "destination": named(rows["destination"]),
            "start": pl.Series(flows.grid.starts).gather(rows["interval"]),
            "trips": rows["trips"],
            "minutes": pl.Series(flows.grid.minutes).gather(rows["interval"]),
            "ride_minutes": rows["ride_minutes"],
        }
    )
    return with_day(table, flows.grid, rows["day"].to_numpy())
