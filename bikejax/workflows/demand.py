"""Trips to a demand table."""

from __future__ import annotations

import numpy as np

from bikejax._requests import DemandRequest
from bikejax.demand.rates import Demand
from bikejax.io.demand_table import demand_frame
from bikejax.io.sources import Workspace
from bikejax.io.stations import read_network
from bikejax.workflows.city import Tables
from bikejax.workflows.estimation import estimated, period_of
from bikejax.workflows.loading import load_past, over_horizon


def load(request: DemandRequest, space: Workspace) -> Demand:
    network = None if request.stations is None else read_network(request, space, request.stations)
    demand = estimated(request, load_past(request, space, request.trips, network), period_of(request), space.ledger)
    space.ledger.leave_out("stations", "no trips on the chosen days", len(demand.idle), demand.idle)
    return over_horizon(request, demand.at_stations(np.flatnonzero(demand.seen)), space.ledger)


def decide(request: DemandRequest, demand: Demand) -> None:
    """The demand is the result."""


def tabulate(demand: Demand, _: None) -> Tables:
    return {"demand.csv": demand_frame(demand)}
