"""The stocks of classic bikes and of e-bikes from now on, by the exact chain in which both take the same docks.

Its state is the pair of stocks. A return needs a dock that neither type is in. Nobody takes the other type.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import poisson
from jaxtyping import Array, Float, Int

from bikejax._arrays import round_up
from bikejax.ebikes.curves import CLASSIC, ELECTRIC
from bikejax.station.arguments import check_stations
from bikejax.station.distribution import chances_by_stock

# Stations are solved in groups whose stocks are padded to a multiple of this, so that few shapes compile.
_STOCKS_UNIT = 16
# A station with more docks has too many pairs, and is a valet station as a rule. Each type is given all of its docks.
_MOST_DOCKS = 127
# The series is cut so many standard deviations, and so many terms more, past its mean. That leaves out under 1e-12.
_DEVIATIONS = 8
_MORE_TERMS = 10

_Pairs = Float[Array, "classic electric"]


def chances_by_type(
    rentals: Float[np.ndarray, "station 2 interval"],
    returns: Float[np.ndarray, "station 2 interval"],
    capacity: Int[np.ndarray, " station"],
    stock: Int[np.ndarray, "station 2"],
) -> Float[np.ndarray, "station 2 boundary stock"]:
    """The distribution of each type's stock at every boundary, from the stocks that it has now."""
    stations, types, intervals = rentals.shape
    stocks = capacity.max() + 1
    chances = np.zeros((stations, types, intervals + 1, stocks))
    padded = np.array([round_up(docks + 1, _STOCKS_UNIT) for docks in capacity.tolist()])
    is_large = capacity > _MOST_DOCKS
    for size in np.unique(padded[~is_large]).tolist():
        rows = padded == size
        found = _run_on(rentals[rows], returns[rows], capacity[rows], stock[rows], size)
        chances[rows, ..., :size] = np.asarray(found)[..., :stocks]
    for kind in (CLASSIC, ELECTRIC) if is_large.any() else ():
        alone = check_stations(rentals[is_large, kind], returns[is_large, kind], capacity[is_large])
        chances[is_large, kind] = chances_by_stock(alone, stock[is_large, kind])
    return chances


@functools.partial(jax.jit, static_argnames="size")
def _run_on(
    rentals: Float[Array, "station 2 interval"],
    returns: Float[Array, "station 2 interval"],
    capacity: Int[Array, " station"],
    stock: Int[Array, "station 2"],
    size: int,
) -> Float[Array, "station 2 boundary stock"]:
    """One station at a time, so that each has only the terms that it needs, and its pairs stay in the cache."""
    of_one = functools.partial(_of_one_station, size=size)
    return jax.lax.map(lambda station: of_one(*station), (rentals, returns, capacity, stock))


def _of_one_station(
    rentals: Float[Array, "2 interval"],
    returns: Float[Array, "2 interval"],
    capacity: Int[Array, ""],
    stock: Int[Array, "2"],
    size: int,
) -> Float[Array, "2 boundary stock"]:
    levels = jnp.indices((size, size), stock.dtype)
    has_bike = (levels > 0).astype(rentals.dtype)
    has_dock = (levels.sum(axis=0) < capacity).astype(rentals.dtype)

    def by_type(chance: _Pairs) -> Float[Array, "2 stock"]:
        return jnp.stack([chance.sum(axis=ELECTRIC), chance.sum(axis=CLASSIC)])

    def one_interval(chance: _Pairs, rates: tuple[Array, Array]) -> tuple[_Pairs, Float[Array, "2 stock"]]:
        """Uniformization: the number of riders is Poisson, and each is a renter or a returner of one type."""
        down, up = rates
        riders = down.sum() + up.sum()
        a_rider = 1 / jnp.maximum(riders, jnp.finfo(riders.dtype).tiny)

        def after_a_rider(before: _Pairs) -> _Pairs:
            after = before
            for kind in (CLASSIC, ELECTRIC):
                renting = down[kind] * a_rider * has_bike[kind] * before
                returning = up[kind] * a_rider * has_dock * before
                after += jnp.roll(renting, -1, kind) - renting + jnp.roll(returning, 1, kind) - returning
            return after

        def add_term(count: Array, state: tuple[_Pairs, _Pairs]) -> tuple[_Pairs, _Pairs]:
            term, total = state
            return after_a_rider(term), total + poisson.pmf(count.astype(riders.dtype), riders) * term

        terms = (riders + _DEVIATIONS * jnp.sqrt(riders)).astype(int) + _MORE_TERMS
        _, later = jax.lax.fori_loop(0, terms, add_term, (chance, jnp.zeros_like(chance)))
        return later, by_type(later)

    start = (levels == stock[:, None, None]).all(axis=0).astype(rentals.dtype)
    _, later = jax.lax.scan(one_interval, start, (rentals.T, returns.T))
    return jnp.concatenate([by_type(start)[None], later]).swapaxes(0, 1)
