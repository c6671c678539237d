"""Targets for the city as one network, judged by simulation against two simpler plans."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.network.request import NetworkRequest

network = public_function("network", NetworkRequest)
