"""A city whose days follow one another, with each number of trucks under each policy."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.simulate.request import SimulateRequest

simulate_city = public_function("simulate_city", SimulateRequest)
