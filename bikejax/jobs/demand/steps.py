"""From trips to a demand table."""

from __future__ import annotations

import numpy as np

from bikejax.city.city import Tables
from bikejax.city.estimation import estimated
from bikejax.city.loading import over_horizon
from bikejax.city.past import load_past
from bikejax.demand.forecast import Forecast
from bikejax.files.workspace import Workspace
from bikejax.inputs.stations.listing import read_station_list
from bikejax.jobs.demand.request import DemandRequest
from bikejax.stored.demand_table import censoring_frame, demand_frame


def load(request: DemandRequest, space: Workspace) -> Forecast:
    listed = None if request.stations is None else read_station_list(request, space, request.stations)
    past, period = load_past(request, space, request.trips, listed)
    forecast = estimated(request, past, period, space.ledger)
    space.ledger.leave_out_each("stations", "no trips on the chosen days", forecast.demand.idle)
    return over_horizon(request, forecast, np.flatnonzero(forecast.demand.seen), space.ledger)


def decide(request: DemandRequest, forecast: Forecast) -> None:
    """There is nothing to decide: the demand is the result."""


def tabulate(forecast: Forecast, _: None) -> Tables:
    tables = {"demand.csv": demand_frame(forecast)}
    if forecast.censoring:
        tables["censoring.csv"] = censoring_frame(forecast.demand, forecast.censoring)
    return tables
