"""Tonight's truck routes."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.route.request import RouteRequest

route = public_function("route", RouteRequest)
