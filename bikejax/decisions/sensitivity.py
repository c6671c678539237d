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


@functools.partial(jax.jit, static_argnames=("capacity", "method"))
def _gradient(
    stations: Stations, stock: Int[Array, " station"], capacity: bytes, method: Method
) -> tuple[_Rates, _Rates]:
    """The capacities are static, so that stations can be grouped by them."""
    known_capacity = np.frombuffer(capacity, np.int32)

    # Stations are independent, so one gradient of the sum holds every station's own.
    def total(rentals: _Rates, returns: _Rates) -> Float[Array, ""]:
        varied = dataclasses.replace(stations, rentals=rentals, returns=returns, capacity=known_capacity)
        curves = solve_penalty(varied, method).reshape(len(stations), -1)
        return pick(curves, stock).sum()

    return jax.grad(total, argnums=(0, 1))(stations.rentals, stations.returns)


def rate_derivatives(stations: Stations, stock: Int[np.ndarray, " station"], method: Method) -> tuple[_Rates, _Rates]:
    """The derivative of each station's penalty at `stock` by each of its rentals, and by each of its returns."""
    hashable_capacity = np.asarray(stations.capacity, np.int32).tobytes()
    return _gradient(stations, stock, hashable_capacity, method)
