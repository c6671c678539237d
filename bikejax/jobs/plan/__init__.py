"""Tonight's stock targets."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.plan.request import PlanRequest

plan = public_function("plan", PlanRequest)
