"""Every station, capacity and demand scenario, in shards that can run anywhere and be resumed."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.sweep.request import SweepRequest

sweep = public_function("sweep", SweepRequest)
