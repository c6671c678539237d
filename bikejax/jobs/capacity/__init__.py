"""How many docks each station should have."""

from __future__ import annotations

from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.function import public_function

plan_capacity = public_function("plan_capacity", CapacityRequest)
