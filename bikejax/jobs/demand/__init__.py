"""Trips to a demand table."""

from __future__ import annotations

from bikejax.jobs.demand.request import DemandRequest
from bikejax.jobs.function import public_function

estimate_demand = public_function("estimate_demand", DemandRequest)
