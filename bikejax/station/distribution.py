"""The chance of each stock through the horizon."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, along_last_axis, as_array, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax.chain.model import Chains, Model
from bikejax.chain.solve import run
from bikejax.chain.uniformization import distribution
from bikejax.station import checks
from bikejax.station.arguments import check_stations, check_stock, spread_over
from bikejax.station.invalid import blanked, harmless
from bikejax.station.solving import as_chains
from bikejax.station.stations import Stations, flattened

# Chances in single precision may miss a sum of 1 by this much.
_SUM_TOLERANCE = 1e-4

_Chances = Float[AnyArray, "station stock"]


@dataclasses.dataclass(frozen=True)
class _Distribution:
    """The kernel that gives the chance of each stock at each boundary, from those at the first."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "chances"

    def __call__(self, model: Model, chains: Chains, start: Array) -> Float[Array, "chain boundary level"]:
        return distribution(model, chains, jnp.transpose(_with_stocks(start, model.states)))


def _with_stocks(chances: Float[AnyArray, "station given"], stocks: int) -> _Chances:
    """Cut to so many stocks, or padded with zeros."""
    kept = chances[:, :stocks]
    return namespace(kept).pad(kept, [(0, 0), (0, stocks - kept.shape[-1])])


def _run_on(stations: Stations, start: _Chances) -> Float[AnyArray, "station boundary stock"]:
    model, chains, _ = as_chains(stations)
    return run(_Distribution(), model, chains._replace(charges=None), start)


def chances_by_stock(stations: Stations, stock: Int[AnyArray, " station"]) -> Float[AnyArray, "station boundary stock"]:
    """Nobody may wait."""
    stocks = np.arange(stations.max_capacity + 1, dtype=stock.dtype)
    certain = stock[:, None] == stocks[None]
    return _run_on(stations, certain.astype(stations.rentals.dtype))


def are_chances(name: str, chances: _Chances, capacity: Int[AnyArray, " station"]) -> Bool[AnyArray, "station stock"]:
    """Where each station's are a distribution over the stocks that it can hold. Bad known ones raise an error."""
    stocks = along_last_axis(np.arange(chances.shape[-1], dtype=capacity.dtype), chances.ndim)
    fits = stocks <= capacity[:, None]
    # A chance of 1 may have been rounded up.
    largest = (1 + _SUM_TOLERANCE) * fits.astype(chances.dtype)
    in_range = checks.within(name, chances, largest, "Give chances from 0 to 1, and 0 past the station's docks.")
    error = abs(chances.sum(axis=1, keepdims=True) - 1)
    cure = "A station's chances must sum to 1."
    return in_range & checks.within(f"The error in the sum of {name}", error, _SUM_TOLERANCE, cure)


def stock_distribution(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    stock: ArrayLike | None = None,
    *,
    chances: Float[ArrayLike, "... stock"] | None = None,
    max_capacity: int | None = None,
) -> Float[Array, "... boundary stock"]:
    """The chance of each stock at each boundary between intervals, from the start of the horizon to its end.

    Each is right to about 1e-10, and is 0 past a station's capacity. For far smaller chances, use `log_likelihood`.
    The other arguments, the derivatives and the handling of bad values are `penalty_curves`'s.

    Args:
        stock: The bikes at the start.
        chances: In place of `stock`, the chance of each stock at the start, from 0 bikes up.

    Example:
        >>> import bikejax
        >>> chances = bikejax.stock_distribution([1.0], [0.0], capacity=2, stock=2)
        >>> [round(float(chance), 3) for chance in chances[-1]]
        [0.264, 0.368, 0.368]
    """
    if stock is not None and chances is None:
        docks = spread_over(capacity, "stock", checks.numeric("stock", stock).shape)
        stations, start = check_stock(check_stations(rentals, returns, docks, max_capacity=max_capacity), stock)
        return to_jax(stations.restore(chances_by_stock(stations, start)))
    if stock is not None or chances is None:
        raise InputError("Give either stock, or else chances for a distribution of it.")

    given = checks.numeric("chances", chances)
    if not given.shape or not given.shape[-1]:
        raise InputError(f"chances has shape {given.shape}. Give it a last axis, with the chance of each stock.")
    docks = spread_over(capacity, "chances", given.shape[:-1])
    stations = check_stations(rentals, returns, docks, max_capacity=max_capacity)
    first = flattened(given.astype(stations.rentals.dtype), stations.shape, given.shape[-1:])
    if 0 not in stations.shape:
        fine = are_chances("chances", first, stations.capacity)
        stations = stations.valid_where(as_array(fine.all(axis=-1)))
    if is_traced(first):
        first = harmless(jnp.isfinite(first), first)
    first = _with_stocks(first, stations.max_capacity + 1)
    return to_jax(stations.restore(blanked(stations.valid, _run_on(stations, first), first)))
