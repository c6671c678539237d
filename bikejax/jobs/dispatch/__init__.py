"""Trucks by day: their next stops, or what they are worth."""

from __future__ import annotations

from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.function import public_function

dispatch = public_function("dispatch", DispatchRequest)
