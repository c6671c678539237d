"""How the plan moves with demand."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.sensitivity.request import SensitivityRequest

sensitivity = public_function("sensitivity", SensitivityRequest)
