"""The flows table: `origin, destination, start, trips`, and optionally `minutes`, `day` and `ride_minutes`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger
from bikejax._memory import must_fit
from bikejax.coupled.network import OUTSIDE
from bikejax.demand.flows import KEYS, Flows
from bikejax.demand.rates import DAY_MINUTES, Demand, clock_text
from bikejax.io.demand_table import on_the_clock, with_day, with_intervals
from bikejax.io.numbers import checked
from bikejax.io.stations import Network
from bikejax.io.tables import Table

_ENDS = "origin", "destination"
_RATE = f"Give the expected trips in the interval, from 0 to {MAX_RATE:,}."
# A table lists only the trips that there are, so a shorter gap is a quiet night and not the end of the day.
_LONGEST_LULL = 360


def is_flows(table: Table) -> bool:
    """With no column of trips, times of day and no date still mark it, since it cannot be trips."""
    if not all(map(table.find, _ENDS)) or table.called("end") or table.find("trip_id"):
        return False
    if table.find("trips") or not (start := table.find("start")):
        return bool(table.find("trips"))
    dated = any(map(table.find, ("date", "start_date", "end_date")))
    return not dated and bool(table.values(start).str.contains(r"^\d\d?:\d\d$").all()) and len(table.sample) > 0


def _rows(table: Table) -> pl.DataFrame:
    rows = table.read([*_ENDS, "start", "trips"], ["minutes", "day", "ride_minutes"])
    rows = rows.with_columns(station_id=pl.coalesce(_ENDS))
    trips = checked(table, rows, "trips", MAX_RATE, _RATE)
    ride = checked(table, rows, "ride_minutes", 1e9, "Give minutes, 0 or more.", blank=True)
    return on_the_clock(table, rows.with_columns(trips, ride), "origin and no destination")


def _opening(starts: np.ndarray) -> int:
    """At the first row if the rows go round the clock in order, after a long gap, or else at the earliest."""
    if (np.diff((starts - starts[0]) % DAY_MINUTES) >= 0).all():
        return int(starts[0])
    ordered = np.unique(starts)
    gaps = np.diff(ordered, prepend=ordered[-1] - DAY_MINUTES)
    return int(ordered[gaps.argmax() if gaps.max() > _LONGEST_LULL else 0])


def read_flows(tables: Sequence[Table], network: Network, ledger: Ledger) -> Flows:
    name = tables[0].name
    rows = pl.concat(_rows(table) for table in {table.name: table for table in tables}.values())
    if not rows["trips"].sum():
        raise InputError(f"{name} has no trips. Check the file.")
    if len(twice := rows.filter(pl.struct(*_ENDS, "day", "start").is_duplicated())):
        origin, destination, start = twice.select(pl.col(_ENDS).fill_null("no station"), "start").row(0)
        raise InputError(
            f"{name} has more than one row from {origin} to {destination} at {clock_text(start)}. "
            "Keep one, or tell them apart with a day column."
        )
    ids = pl.concat(rows.select(_ENDS).get_columns()).drop_nulls().unique(maintain_order=True).to_list()
    match = network.matcher.match(ids)
    network.matcher.judge(name, ids, match.share, ledger)
    unlisted = [text for text, row in zip(ids, match.rows, strict=True) if row < 0]
    reason = "in the flows but not in the station list, so their trips count only at the other end"
    ledger.leave_out("stations", reason, len(unlisted), unlisted)

    opening = _opening(rows["start"].to_numpy())
    rows, days = with_intervals(name, rows, opening, ledger)
    rows = rows.select(
        pl.col(_ENDS).replace_strict(ids, match.rows.tolist(), default=OUTSIDE, return_dtype=pl.Int64),
        "trips",
        "ride_minutes",
        day="kind",
        begin=opening + pl.col("offset"),
        end=opening + pl.col("offset") + pl.col("minutes"),
    )
    # Rows may have intervals of their own, so each is spread over the finest common grid.
    edges = np.union1d(rows["begin"], rows["end"])
    first, stop = (pl.Series(np.searchsorted(edges, rows[side])) for side in ("begin", "end"))
    must_fit("parts of flows", f"Give the rows of {name} the same intervals.", 100, int((stop - first).sum()))
    rows = rows.with_columns(interval=pl.int_ranges(first, stop)).explode("interval")
    share = pl.Series(np.diff(edges)).gather(rows["interval"]) / (pl.col("end") - pl.col("begin"))
    grid = Demand([""], days, edges, np.zeros((2, len(days or [0]), 1, len(edges) - 1)), np.ones(1, bool))
    return Flows(rows.select(*KEYS, pl.col("trips") * share, "ride_minutes").sort(KEYS, maintain_order=True), grid)


def flows_frame(flows: Flows, ids: pl.Series) -> pl.DataFrame:
    rows, interval = flows.rows, flows.rows["interval"]
    table = pl.DataFrame(
        {
            **{end: ids.gather(rows[end].set(rows[end] == OUTSIDE, None)) for end in _ENDS},
            "start": pl.Series(flows.grid.starts).gather(interval),
            "trips": rows["trips"],
            "minutes": pl.Series(flows.grid.minutes).gather(interval),
            "ride_minutes": rows["ride_minutes"],
        }
    )
    return with_day(table, flows.grid, rows["day"].to_numpy())
