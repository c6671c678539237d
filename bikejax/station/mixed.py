"""Stations with classic and electric bikes, by a rule that needs only three ordinary curves.

The two types share their docks. A renter whose type is out takes the other with some chance, at a penalty of its own,
and is otherwise lost. So a missing type costs the share `w` of a lost trip, and an empty station costs the rest:

    penalty(c, e) = lost_returns(c + e) + (1 - w) lost_rentals(c + e) + w (lost_classic(c) + lost_electric(e))

The last two are the lost rentals of a station that had only that type, and all of the docks.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from bikejax._arrays import AnyArray, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.chain.batching.tiling import cpu_cores
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.results import result
from bikejax.station.solving import solve_penalty

# The places on the axis of types.
CLASSIC = 0
ELECTRIC = 1
# JAX takes an array from NumPy without a copy if it starts at a multiple of so many bytes.
_ALIGNMENT = 64


@result
class MixedCurves:
    """The penalty for each stock of classic and of electric bikes. It is `+inf` where they do not fit together."""

    penalty: Float[Array, "... classic electric"]


def share_of_type(switch: ArrayLike, switch_penalty: ArrayLike) -> ArrayLike:
    """The `w` of the rule: what it costs, in lost trips, when a renter finds only the other type."""
    return 1 - switch * (1 - switch_penalty)


def mixed_curves(
    rentals: Float[ArrayLike, "... 2 interval"],
    returns: Float[ArrayLike, "... 2 interval"],
    capacity: ArrayLike,
    *,
    switch: ArrayLike = 0.4,
    switch_penalty: ArrayLike = 0.3,
    max_capacity: int | None = None,
) -> MixedCurves:
    """The lost trips of each station, for every stock of classic and of electric bikes that it could start with.

    It is an approximation, which chooses stocks well but predicts too few losses. It composes with `jit`, `vmap` and
    `grad`, and treats bad values as `penalty_curves` does.

    Args:
        rentals: Expected renters in each interval by the type that they want, with classic first.
        returns: Expected returners by the type that they bring.
        capacity: The docks, which both types share. Like the next two, it broadcasts against the leading axes.
        switch: The chance that a renter whose type is out takes the other.
        switch_penalty: What that costs, as a share of a lost trip.
        max_capacity: The last stock on both axes. Needed only when `capacity` is traced.

    Example:
        >>> import bikejax, numpy as np
        >>> curves = bikejax.mixed_curves([[2.0], [5.0]], [[1.0], [1.0]], capacity=10)
        >>> divmod(int(np.argmin(curves.penalty)), 11)
        (3, 7)
    """
    by_type = {"rentals": checks.numeric("rentals", rentals), "returns": checks.numeric("returns", returns)}
    for name, rates in by_type.items():
        if rates.shape[-2:-1] != (2,):
            raise InputError(f"{name} has shape {rates.shape}. Give (..., 2, intervals): classic, and then electric.")
    dtype = checks.float_dtype(rentals, returns, switch, switch_penalty)
    rentals, returns = (rates.astype(dtype) for rates in by_type.values())
    share = share_of_type(_share("switch", switch, dtype), _share("switch_penalty", switch_penalty, dtype))

    def curve(own_rentals: AnyArray, own_returns: AnyArray, of_rental: ArrayLike, of_return: float) -> AnyArray:
        return solve_penalty(
            check_stations(own_rentals, own_returns, capacity, of_rental, of_return, max_capacity=max_capacity)
        )

    classic, electric = (
        curve(rentals[..., kind, :], returns[..., kind, :], share, 0.0) for kind in (CLASSIC, ELECTRIC)
    )
    together = curve(rentals.sum(axis=-2), returns.sum(axis=-2), 1 - share, 1.0)
    stocks = together.shape[-1]
    must_fit("stocks of each type", "Solve the stations in parts.", together.size, stocks, bytes_each=dtype.itemsize)
    if is_traced(together, classic, electric):
        return MixedCurves(_traced_sum(together, classic, electric))
    return MixedCurves(to_jax(_known_sum(*map(np.asarray, (together, classic, electric)))))


def _share(name: str, value: ArrayLike, dtype: np.dtype) -> AnyArray:
    """A bad traced one becomes NaN, which makes its station invalid."""
    array = checks.numeric(name, value).astype(dtype)
    is_fine = checks.within(name, array, 1, "Give a share from 0 to 1.")
    return array + namespace(array).where(is_fine, 0, np.nan).astype(dtype)


def _traced_sum(together: AnyArray, classic: AnyArray, electric: AnyArray) -> Float[Array, "... classic electric"]:
    stock = np.arange(together.shape[-1], dtype=np.int32)
    past_the_end = jnp.full((*together.shape[:-1], 1), jnp.inf, together.dtype)
    total = np.minimum(stock[:, None] + stock, len(stock))
    return jnp.concatenate([together, past_the_end], axis=-1)[..., total] + classic[..., None] + electric[..., None, :]


def _known_sum(
    together: np.ndarray, classic: np.ndarray, electric: np.ndarray
) -> Float[np.ndarray, "... classic electric"]:
    """Writing so large an array takes longer than the curves do. So each core writes a part, and only once."""
    *shape, stocks = together.shape
    together, classic, electric = (curve.reshape(-1, stocks) for curve in (together, classic, electric))
    memory = np.empty(together.nbytes * stocks + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    penalty = memory[start : start + together.nbytes * stocks].view(together.dtype).reshape(-1, stocks, stocks)
    by_total = sliding_window_view(np.pad(together, [(0, 0), (0, stocks - 1)], constant_values=np.inf), stocks, axis=-1)
    fitting = np.isfinite(together).sum(axis=-1)

    def write(rows: Int[np.ndarray, " row"]) -> None:
        if not len(rows):
            return
        penalty[rows[0] : rows[-1] + 1] = np.inf
        for size in np.unique(fitting[rows]):
            alike = rows[fitting[rows] == size]
            block = by_total[alike, :size, :size] + classic[alike, :size, None] + electric[alike, None, :size]
            penalty[alike, :size, :size] = block

    with ThreadPoolExecutor(cpu_cores()) as threads:
        list(threads.map(write, np.array_split(np.arange(len(together)), cpu_cores())))
    return penalty.reshape(*shape, stocks, stocks)
