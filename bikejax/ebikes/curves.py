"""Stations with classic and electric bikes, by a rule that needs only three ordinary curves.

The two types share their docks. A renter whose type is out takes the other with some chance, at a penalty of its own,
and is otherwise lost. So a missing type costs the share `w` of a lost trip, and an empty station costs the rest:

    penalty(c, e) = lost_returns(c + e) + (1 - w) lost_rentals(c + e) + w (lost_classic(c) + lost_electric(e))

The last two are the lost rentals of a station that had only that type. With all of the docks, such a station fills up
later than the real one, so the rule overrates a high stock where stations are often full. With `split_docks`, it has
only its type's share of them.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from bikejax._arrays import (
    AnyArray,
    along_last_axis,
    cpu_cores,
    empty_for_jax,
    is_traced,
    namespace,
    on_all_cores,
    to_jax,
)
from bikejax._errors import MAX_RATE, InputError
from bikejax._memory import must_fit
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.results import result
from bikejax.station.solving import solve_penalty

# The places on the axis of types.
CLASSIC = 0
ELECTRIC = 1
# A type's docks are rounded up, unless they are this near to the number below. So a round share is at no step.
_NEARLY_WHOLE = 0.004


@result
class MixedCurves:
    """The penalty for each stock of classic and of electric bikes. It is `+inf` where they do not fit together."""

    penalty: Float[Array, "... classic electric"]


def share_of_type(switch: ArrayLike, switch_penalty: ArrayLike) -> ArrayLike:
    """The `w` of the rule: what it costs, in lost trips, when a renter finds only the other type."""
    return 1 - switch * (1 - switch_penalty)


def shares_of_docks(
    rentals: Float[AnyArray, "... 2 interval"], returns: Float[AnyArray, "... 2 interval"]
) -> Float[AnyArray, "... 2"]:
    """Each type's share of the rentals, of the returns, or of the bikes that the day draws down, whichever is most."""
    xp = namespace(rentals, returns)
    rentals, returns = xp.broadcast_arrays(rentals, returns)
    drawn_down = xp.cumsum(rentals - returns, axis=-1).max(axis=-1).clip(0)

    def share(by_type: AnyArray, beside: float = float(np.finfo(np.float32).tiny)) -> AnyArray:
        return by_type / (by_type.sum(axis=-1, keepdims=True) + beside)

    of_riders = xp.maximum(share(rentals.sum(axis=-1)), share(returns.sum(axis=-1)))
    # A fall of less than a bike says little about the type.
    return xp.maximum(of_riders, share(drawn_down, beside=1))


def docks_of_type(share: Float[AnyArray, "..."], capacity: Int[AnyArray, "..."]) -> Int[AnyArray, "..."]:
    xp = namespace(share, capacity)
    share, capacity = xp.broadcast_arrays(share, capacity)
    return xp.ceil(share * capacity.astype(share.dtype) - _NEARLY_WHOLE).astype(np.int32)


def level_past(curve: Float[AnyArray, "... stock"], docks: Int[AnyArray, "..."], stocks: int) -> AnyArray:
    """The curve for so many stocks. Bikes beyond a type's own docks change nothing."""
    xp = namespace(curve, docks)
    stock = along_last_axis(np.arange(stocks, dtype=np.int32), curve.ndim)
    docks = xp.broadcast_to(docks, curve.shape[:-1])
    return xp.take_along_axis(curve, xp.minimum(stock, docks[..., None]), axis=-1)


def mixed_curves(
    rentals: Float[ArrayLike, "... 2 interval"],
    returns: Float[ArrayLike, "... 2 interval"],
    capacity: ArrayLike,
    *,
    switch: ArrayLike = 0.4,
    switch_penalty: ArrayLike = 0.3,
    split_docks: bool = False,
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
        split_docks: Whether each type is solved with its own share of the docks, as the commands do. That gives better
            stocks at busy stations. But the penalty then has small steps in the rates, which a gradient does not see.
        max_capacity: The last stock on both axes. Needed only when `capacity` is traced.

    Example:
        >>> import bikejax, numpy as np
        >>> curves = bikejax.mixed_curves([[2.0], [5.0]], [[1.0], [1.0]], capacity=10)
        >>> divmod(int(np.argmin(curves.penalty)), 11)
        (3, 6)
    """
    by_type = {"rentals": checks.numeric("rentals", rentals), "returns": checks.numeric("returns", returns)}
    for name, rates in by_type.items():
        if rates.shape[-2:-1] != (2,):
            raise InputError(f"{name} has shape {rates.shape}. Give (..., 2, intervals): classic, and then electric.")
        # A sum over the types could hide a bad rate, or misplace it in the message.
        if not is_traced(rates):
            checks.within(name, rates, MAX_RATE, f"Give expected arrivals in each interval, from 0 to {MAX_RATE:,}.")
    dtype = checks.float_dtype(rentals, returns, switch, switch_penalty)
    rentals, returns = (rates.astype(dtype) for rates in by_type.values())
    share = share_of_type(_share("switch", switch, dtype), _share("switch_penalty", switch_penalty, dtype))

    all_bikes = check_stations(
        rentals.sum(axis=-2), returns.sum(axis=-2), capacity, 1 - share, 1.0, max_capacity=max_capacity
    )
    together = solve_penalty(all_bikes)
    stocks = together.shape[-1]
    capacity = checks.numeric("capacity", capacity)

    def of_type(kind: int, docks: AnyArray) -> AnyArray:
        alone = check_stations(rentals[..., kind, :], returns[..., kind, :], docks, share, 0.0, max_capacity=stocks - 1)
        return solve_penalty(alone)

    if split_docks:
        shares = shares_of_docks(rentals, returns)
        own_docks = {kind: docks_of_type(shares[..., kind], capacity) for kind in (CLASSIC, ELECTRIC)}
        classic, electric = (level_past(of_type(kind, docks), docks, stocks) for kind, docks in own_docks.items())
    else:
        classic, electric = (of_type(kind, capacity) for kind in (CLASSIC, ELECTRIC))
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
    (penalty,) = empty_for_jax(1, (len(together), stocks, stocks), together.dtype)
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

    on_all_cores(write, np.array_split(np.arange(len(together)), cpu_cores()))
    return penalty.reshape(*shape, stocks, stocks)
