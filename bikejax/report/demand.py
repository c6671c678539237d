"""What a person reads of an estimate of demand."""

from __future__ import annotations

import polars as pl

from bikejax._ledger import counted
from bikejax._requests import DemandRequest
from bikejax.demand.estimators import Forecast
from bikejax.report.remarks import turned_away
from bikejax.report.summary import Account, top
from bikejax.workflows.city import Tables


def present(request: DemandRequest, forecast: Forecast, _: None, tables: Tables) -> Account:
    demand, hidden = forecast.demand, turned_away(forecast.demand, forecast.censoring)
    figures = {
        f"Rentals and returns a day{f' ({day})' if day else ''}": f"{rentals:,.1f} and {returns:,.1f}"
        for day, rentals, returns in zip(demand.days or ("",), *demand.rates.sum(axis=(2, 3)), strict=True)
    }
    rentals, returns = demand.rates.mean(axis=1).sum(axis=-1)
    daily = pl.DataFrame({"Station": demand.ids, "Rentals a day": rentals, "Returns a day": returns})
    shown = {"Busiest stations": top(daily, "Rentals a day")}
    return Account(
        f"Demand at {counted(len(demand.ids), 'stations')}",
        figures | hidden.figures,
        shown | hidden.tables,
        hidden.facts,
        shows_notes=True,
    )
