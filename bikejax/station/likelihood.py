"""How likely the stocks are that were seen at a station."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from bikejax._arrays import AnyArray, as_array, namespace, to_jax
from bikejax._errors import InputError
from bikejax.chain.model import Chains, Interval, Lanes, Model, Values
from bikejax.chain.solve import run
from bikejax.chain.uniformization import advance, certainly_at
from bikejax.chain.walk import WalkWithTails
from bikejax.station import checks
from bikejax.station.arguments import check_stations, spread_over
from bikejax.station.solving import as_chains
from bikejax.station.stations import Stations, flattened

# The kernel's mark for a boundary at which the stock was not seen.
_UNSEEN = -1


@dataclasses.dataclass(frozen=True)
class _Sightings:
    """The kernel that gives the log of the chance of every stock that was seen, given the one seen before it."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(
        self, model: Model, chains: Chains, stocks: Float[Array, "chain boundary"]
    ) -> Float[Array, "chain interval"]:
        def step(chance: Values, now: Interval, stock: Lanes) -> tuple[Values, Lanes]:
            chance = advance(model, now, chance)
            as_seen = certainly_at(model, stock)
            chance_of_seen = (chance * as_seen).sum(axis=0)
            return jnp.where(stock[None] == _UNSEEN, chance, as_seen), chance_of_seen

        # Until the first sighting every chance is 0, and no sighting counts.
        by_boundary = stocks.T
        _, chance_of_seen = chains.scan(step, certainly_at(model, by_boundary[0]), by_boundary[1:], reverse=False)
        is_seen = by_boundary != _UNSEEN
        follows_a_sighting = jnp.cumsum(is_seen[:-1], axis=0) > 0
        return _log(jnp.where(is_seen[1:] & follows_a_sighting, chance_of_seen, 1)).T


def _log(chance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """With a derivative of 0, and not of NaN, at a chance of 0."""
    is_possible = chance > 0
    return jnp.where(is_possible, jnp.log(jnp.where(is_possible, chance, 1)), -jnp.inf)


def _checked(
    stations: Stations, stocks: AnyArray
) -> tuple[Stations, Float[AnyArray, "station boundary"], Bool[AnyArray, " station"]]:
    """The stocks as the kernel takes them, and whether each station's all fit into its docks."""
    xp = namespace(stocks, stations.capacity)
    stocks = stocks.astype(stations.rentals.dtype)
    is_seen = ~namespace(stocks).isnan(stocks)
    cure = "Give a whole number of bikes, 0 or more, or NaN where the stock was not seen."
    fine = checks.within("stocks", namespace(stocks).where(is_seen, stocks, 0), None, cure, whole=True)
    is_seen, fine, stocks = (flattened(array, stations.shape, stocks.shape[-1:]) for array in (is_seen, fine, stocks))
    too_many = stocks > stations.capacity[:, None].astype(stocks.dtype)
    marked = xp.where(is_seen & fine & ~too_many, stocks, _UNSEEN)
    if 0 not in stations.shape:
        stations = stations.valid_where(as_array(fine.all(axis=-1)))
    return stations, marked, as_array(~too_many.any(axis=-1))


def log_likelihood(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    stocks: Float[ArrayLike, "... boundary"],
    *,
    max_capacity: int | None = None,
) -> Float[Array, "..."]:
    """The log of the chance of the stocks that were seen, given the first of them.

    It is minus infinity for stocks that cannot happen: a rise with no returns, a fall with no rentals, or more bikes
    than docks. It keeps its relative accuracy in the tails, until the chance from one sighting to the next is too small
    for the float: about `exp(-700)`, or `exp(-80)` in float32. The other arguments, the derivatives by the rates and
    the handling of bad values are `penalty_curves`'s.

    Args:
        stocks: The bikes at each boundary between intervals, with NaN where they were not seen. The leading axes
            broadcast against those of the rates, so many days can share one station's rates.

    Example:
        >>> import math, bikejax
        >>> round(float(bikejax.log_likelihood([1.0, 1.0], [0.0, 0.0], 9, stocks=[5, math.nan, 5])), 4)
        -2.0
    """
    seen = checks.numeric("stocks", stocks)
    docks = spread_over(capacity, "stocks", seen.shape[:-1])
    stations = check_stations(rentals, returns, docks, max_capacity=max_capacity)
    if seen.shape[-1:] != (stations.intervals + 1,):
        raise InputError(
            f"stocks has shape {seen.shape}. Give {stations.intervals + 1} on its last axis: one for the start, and "
            f"one for the end of each of the {stations.intervals} intervals."
        )
    stations, marked, all_fit = _checked(stations, seen)
    model = WalkWithTails(0, stations.max_capacity)
    of_sightings = run(_Sightings(), model, as_chains(stations).chains, marked, by_level=False).sum(axis=-1)
    return to_jax(stations.restore(namespace(of_sightings).where(all_fit, of_sightings, -jnp.inf)))
