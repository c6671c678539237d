"""What a station loses when its starting stock no longer matters."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax.chain.expm import LongRun
from bikejax.station.arguments import check_stations
from bikejax.station.results import Losses
from bikejax.station.solving import MEASURES_WITHOUT_PATIENCE, solve


def long_run(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    max_capacity: int | None = None,
) -> Losses:
    """The losses in each horizon, shape `(...)`, of a station whose demand repeats and that is never visited.

    Example:
        >>> import bikejax
        >>> round(float(bikejax.long_run([6.0, 1.0], [1.0, 6.0], capacity=10).penalty), 2)
        1.57
    """
    stations = check_stations(rentals, returns, capacity, rental_penalty, return_penalty, max_capacity=max_capacity)
    measures = solve(stations, LongRun(MEASURES_WITHOUT_PATIENCE)).measures
    # In the long run every starting stock gives the same, so the first stands for all.
    return Losses(**to_jax({name: stations.restore(curves[:, 0]) for name, curves in measures.items()}))


@functools.partial(jax.jit, static_argnames="largest")
def _steady_losses(
    rentals: Float[Array, "station interval"],
    returns: Float[Array, "station interval"],
    capacity: Int[Array, "station 1"],
    largest: int,
) -> tuple[Float[Array, "station interval"], Float[Array, "station interval"]]:
    """The lost rentals and the lost returns.

    The distribution is geometric. Summing it from its heavy end needs no case for equal rates, and a ratio of at
    most 1 cannot overflow.
    """
    drains = rentals >= returns
    more = jnp.where(drains, rentals, returns)
    fewer = jnp.where(drains, returns, rentals)
    ratio = fewer / jnp.where(more > 0, more, 1)

    def one_more_dock(dock: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        light_end, total = so_far
        exists = dock < capacity
        light_end = jnp.where(exists, light_end * ratio, light_end)
        return light_end, jnp.where(exists, total + light_end, total)

    heavy_end = jnp.ones_like(ratio)
    light_end, total = jax.lax.fori_loop(0, largest, one_more_dock, (heavy_end, heavy_end))
    weight_of_empty = jnp.where(drains, heavy_end, light_end)
    weight_of_full = jnp.where(drains, light_end, heavy_end)
    return rentals * weight_of_empty / total, returns * weight_of_full / total


def steady_state(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    max_capacity: int | None = None,
) -> Losses:
    """The losses in each interval, shape `(..., intervals)`, if the station settled at once to its rates.

    These are the thesis's equations 32 to 37. They are for comparison: real stations settle too slowly.

    Example:
        >>> import bikejax
        >>> round(float(bikejax.steady_state([5.0], [5.0], capacity=9).penalty.sum()), 4)
        1.0
    """
    stations = check_stations(rentals, returns, capacity, rental_penalty, return_penalty, max_capacity=max_capacity)
    lost_rentals, lost_returns = _steady_losses(
        stations.rentals, stations.returns, stations.capacity[:, None], stations.max_capacity
    )
    rental_price, return_price = stations.prices
    penalty = rental_price[:, None] * lost_rentals + return_price[:, None] * lost_returns
    return jax.tree.map(stations.restore, Losses(lost_rentals, lost_returns, penalty))
