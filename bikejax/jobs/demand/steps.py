"""From trips to a demand table."""

from __future__ import annotations

import numpy as np

from bikejax.city.city import Tables
from bikejax.city.estimation import estimated
from bikejax.city.loading import over_horizon
from bikejax.city.past import load_past
from bikejax.demand.estimate import Estimate
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import read_station_list
from bikejax.io.stored.demand_table import censoring_frame, demand_frame
from bikejax.jobs.demand.request import DemandRequest


def load(request: DemandRequest, space: Workspace) -> Estimate:
    listed = None if request.stations is None else read_station_list(request, space, request.stations)
    past, period = load_past(request, space, request.trips, listed)
    estimate = estimated(request, past, period, space.ledger)
    space.ledger.leave_out_each("stations", "no trips on the chosen days", estimate.demand.idle)
    return over_horizon(request, estimate, np.flatnonzero(estimate.demand.seen), space.ledger)


def decide(request: DemandRequest, estimate: Estimate) -> None:
    """There is nothing to decide: the demand is the result."""


def tabulate(estimate: Estimate, _: None) -> Tables:
    tables = {"demand.csv": demand_frame(estimate)}
    if estimate.censoring:
        tables["censoring.csv"] = censoring_frame(estimate.demand, estimate.censoring)
    return tables
