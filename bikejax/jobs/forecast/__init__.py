"""Each station's next hours, from a status."""

from __future__ import annotations

from bikejax.jobs.forecast.request import ForecastRequest
from bikejax.jobs.function import public_function

forecast = public_function("forecast", ForecastRequest)
