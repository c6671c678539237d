"""Trips to a demand table."""

from __future__ import annotations

import numpy as np

from bikejax._requests import DemandRequest
from bikejax.demand.estimators import Forecast
from bikejax.io.demand_table import censoring_frame, demand_frame
from bikejax.io.sources import Workspace
from bikejax.io.stations import read_network
from bikejax.workflows.city import Tables
from bikejax.workflows.estimation import estimated
from bikejax.workflows.loading import load_past, over_horizon


def load(request: DemandRequest, space: Workspace) -> Forecast:
    network = None if request.stations is None else read_network(request, space, request.stations)
    forecast = estimated(request, *load_past(request, space, request.trips, network), space.ledger)
    space.ledger.leave_out("stations", "no trips on the chosen days", len(idle := forecast.demand.idle), idle)
    return over_horizon(request, forecast, np.flatnonzero(forecast.demand.seen), space.ledger)


def decide(request: DemandRequest, forecast: Forecast) -> None:
    """The demand is the result."""


def tabulate(forecast: Forecast, _: None) -> Tables:
    hidden = {"censoring.csv": censoring_frame(forecast.demand, forecast.censoring)} if forecast.censoring else {}
    return {"demand.csv": demand_frame(forecast.demand), **hidden}
