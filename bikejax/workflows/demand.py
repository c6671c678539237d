"""Trips to a demand table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import polars as pl

from bikejax._ledger import counted
from bikejax.io.demand_table import demand_frame
from bikejax.io.tables import Source
from bikejax.report.summary import Summary
from bikejax.workflows.job import Output, running
from bikejax.workflows.result import Result, finish


def estimate_demand(
    trips: Source | Sequence[Source], stations: Source | None = None, *, output: Output = None, **options: Any
) -> Result:
    """Expected rentals and returns by station and interval, as `result["demand"]`.

    Args:
        trips: Paths, globs, folders, or Polars or pandas frames.
        stations: A station list. With it, the table uses the list's ids and leaves other stations out.
        output: A CSV or Parquet file to write.
        **options: The shared options, such as `from_date`, `days`, `interval` and `by_day`.
    """
    with running("demand", options) as job:
        demand = job.demand(trips, stations)
        table = demand_frame(demand)
        daily = demand.rates.sum(axis=(2, 3))
        figures = {
            f"Rentals and returns a day{f' ({day})' if day else ''}": f"{rentals:,.1f} and {returns:,.1f}"
            for day, rentals, returns in zip(demand.days or ("",), *daily, strict=True)
        }
        rentals, returns = demand.rates.mean(axis=1).sum(axis=-1)
        busiest = pl.DataFrame({"Station": demand.ids, "Rentals a day": rentals, "Returns a day": returns})
        tables = {"Busiest stations": busiest.sort("Rentals a day", descending=True, maintain_order=True).head(5)}
        summary = Summary(f"Demand at {counted(len(demand.ids), 'stations')}", figures, tables)
        return finish(job, {"demand.csv": table}, summary, None, output)
