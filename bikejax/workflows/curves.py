"""A city's penalty curves, under a job's options."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from bikejax.station.curves import choose_method, penalty_curves
from bikejax.station.results import Curves
from bikejax.workflows.city import City
from bikejax.workflows.job import Job


def city_curves(job: Job, city: City, **model: Any) -> Curves:
    """The city's curves as NumPy arrays of shape `(day, station, stock)`."""
    method, (rentals, returns, capacity) = job.options.method, city.arrays
    used = {method} if method != "auto" else set(choose_method(rentals, returns, capacity).ravel().tolist())
    platform = job.hardware[0].platform
    job.assumptions["Method"] = f"{' and '.join(sorted(used, reverse=True))}, exact, float64, on the {platform.upper()}"
    return jax.tree.map(
        np.asarray, penalty_curves(rentals, returns, capacity, method, **job.prices, **model, devices=job.devices)
    )
