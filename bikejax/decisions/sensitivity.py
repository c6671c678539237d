"""What one more rental or return does to a station's penalty."""

from __future__ import annotations

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from bikejax.chain.solve import Method
from bikejax.station.results import pick
from bikejax.station.solving import solve_penalty
from bikejax.station.stations import Stations

_Rates = Float[Array, "station interval"]


def rate_derivatives(stations: Stations, stock: Int[np.ndarray, " station"], method: Method) -> tuple[_Rates, _Rates]:
    """The derivative of each station's penalty at `stock` by each of its rentals, and by each of its returns."""

    # Stations are independent, so one gradient of the sum holds every station's own.
    @jax.jit
    @functools.partial(jax.grad, argnums=(0, 1))
    def gradient(rentals: _Rates, returns: _Rates) -> Float[Array, ""]:
        curves = solve_penalty(dataclasses.replace(stations, rentals=rentals, returns=returns), method)
        return pick(curves.reshape(len(stations), -1), stock).sum()

    return gradient(stations.rentals, stations.returns)
