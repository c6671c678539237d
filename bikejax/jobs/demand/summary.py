"""What a person reads of an estimate of demand."""

from __future__ import annotations

import polars as pl

from bikejax._ledger import counted
from bikejax.city.city import Tables
from bikejax.demand.estimate import Estimate
from bikejax.jobs.demand.request import DemandRequest
from bikejax.report.remarks import turned_away
from bikejax.report.summary import Summary
from bikejax.report.wording import top


def present(request: DemandRequest, estimate: Estimate, _: None, tables: Tables) -> Summary:
    demand = estimate.demand
    figures = {}
    for day, rentals, returns in zip(demand.days or [""], demand.rentals, demand.returns, strict=True):
        label = f"Rentals and returns a day ({day})" if day else "Rentals and returns a day"
        figures[label] = f"{rentals.sum():,.1f} and {returns.sum():,.1f}"
    by_station = pl.DataFrame(
        {
            "Station": demand.ids,
            "Rentals a day": demand.rentals.mean(axis=0).sum(axis=-1),
            "Returns a day": demand.returns.mean(axis=0).sum(axis=-1),
        }
    )
    hidden = turned_away(demand, estimate.censoring)
    return Summary(
        title=f"Demand at {counted(len(demand.ids), 'stations')}",
        figures=figures | hidden.figures,
        tables={"Busiest stations": top(by_station, "Rentals a day"), **hidden.tables},
        facts=hidden.facts,
        shows_notes=True,
    )
