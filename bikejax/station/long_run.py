"""What a station loses when its starting stock no longer matters."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax.chain.expm import LongRun
from bikejax.station.results import Losses
from bikejax.station.solving import solve
from bikejax.station.stations import check_stations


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
    measures = solve(stations, LongRun(2)).measures
    return Losses(**to_jax({name: stations.restore(curves[:, 0]) for name, curves in measures.items()}))


@functools.partial(jax.jit, static_argnames="largest")
def _steady_losses(
    rentals: Float[Array, "station interval"],
    returns: Float[Array, "station interval"],
    capacity: Int[Array, "station 1"],
    largest: int,
) -> tuple[Float[Array, "station interval"], Float[Array, "station interval"]]:
    # The distribution is geometric. Summing it from its heavy end needs no case for equal rates, and a ratio
    # of at most 1 cannot overflow.
    drains = rentals >= returns
    more, fewer = jnp.where(drains, rentals, returns), jnp.where(drains, returns, rentals)
    ratio = fewer / jnp.where(more > 0, more, 1)

    def one_more_dock(dock: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        last, total = carry
        last = jnp.where(dock < capacity, last * ratio, last)
        return last, jnp.where(dock < capacity, total + last, total)

    last, total = jax.lax.fori_loop(0, largest, one_more_dock, (jnp.ones_like(ratio),) * 2)
    return rentals * jnp.where(drains, 1, last) / total, returns * jnp.where(drains, last, 1) / total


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
    lost = _steady_losses(stations.rentals, stations.returns, stations.capacity[:, None], stations.max_capacity)
    penalty = sum(price[:, None] * part for price, part in zip(stations.prices, lost, strict=True))
    return Losses(*jax.tree.map(stations.restore, (*lost, penalty)))
