"""Penalty curves, and what is read off them."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import TIE as TIE, AnyArray, along_last_axis, as_array, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.invalid import blanked

# A result prints an array in full up to this size, and otherwise its range.
_PRINTED_IN_FULL = 8
_Class = TypeVar("_Class", bound=type)


def _describe(value: Any) -> str:
    if not hasattr(value, "shape") or is_traced(value):
        return repr(value)
    array = np.asarray(value)
    if array.size <= _PRINTED_IN_FULL:
        return np.array2string(array.ravel() if array.ndim else array, precision=4)
    described = f"{array.dtype}{list(array.shape)}"
    finite = array[np.isfinite(array)]
    if finite.size:
        described += f" from {finite.min():.4g} to {finite.max():.4g}"
    return described


def _repr(self: Any) -> str:
    fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
    lines = "".join(f"  {name}: {_describe(value)}\n" for name, value in fields.items() if value is not None)
    return f"{type(self).__name__}(\n{lines})"


@dataclass_transform(frozen_default=True)
def result(cls: _Class) -> _Class:
    """Makes an immutable pytree that prints as a short summary."""
    cls.__repr__ = _repr  # type: ignore[method-assign, assignment]
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, repr=False, eq=False)(cls))
    return cls


def _stocks(penalty: Float[AnyArray, "... stock"]) -> Int[np.ndarray, "... stock"]:
    return along_last_axis(np.arange(penalty.shape[-1], dtype=np.int32), penalty.ndim)


def best_stock(penalty: Float[AnyArray, "... stock"]) -> Int[AnyArray, "..."]:
    """Of the stocks within 1e-9 of the minimum, the nearest to half full, the lower of two. -1 for NaN."""
    xp = namespace(penalty)
    penalty = as_array(penalty)
    capacity = (penalty < np.inf).sum(axis=-1, keepdims=True, dtype=np.int32) - 1
    tied = penalty <= penalty.min(axis=-1, keepdims=True) + TIE
    from_half_full = xp.abs(2 * _stocks(penalty) - capacity)
    nearest = xp.where(tied, from_half_full, np.iinfo(np.int32).max).argmin(axis=-1)
    return xp.where(tied.any(axis=-1), nearest, -1).astype(np.int32)


def pick(curves: Float[AnyArray, "... stock"], stock: ArrayLike) -> Float[AnyArray, "..."]:
    """Each curve at its own stock."""
    xp = namespace(curves, stock)
    index = xp.broadcast_to(xp.asarray(stock, dtype=np.int32), curves.shape[:-1])
    return xp.take_along_axis(xp.asarray(curves), index[..., None], axis=-1)[..., 0]


@result
class Losses:
    """Expected lost rentals and lost returns, and the penalty for them."""

    lost_rentals: Float[Array, "..."]
    lost_returns: Float[Array, "..."]
    penalty: Float[Array, "..."]


@result
class Curves:
    """Expected losses over the horizon for each starting stock. Past a station's capacity they are `+inf`.

    Attributes:
        lost_rentals: Renters who leave without a bike.
        lost_returns: Returners who leave without a dock.
        penalty: The sum of the losses, and of any minutes of waiting, empty or full, each times its penalty.
        rental_wait: With patience, the minutes that renters wait in all. Otherwise None.
        return_wait: The same for returners.
        cut_error: With patience, a bound on the error in `penalty` from cutting the queues. Otherwise None.
    """

    lost_rentals: Float[Array, "... stock"]
    lost_returns: Float[Array, "... stock"]
    penalty: Float[Array, "... stock"]
    rental_wait: Float[Array, "... stock"] | None = None
    return_wait: Float[Array, "... stock"] | None = None
    cut_error: Float[Array, "... stock"] | None = None

    @property
    def target(self) -> Int[Array, "..."]:
        """The best starting stock: of those within 1e-9 of the minimum, the nearest to half full."""
        return to_jax(best_stock(self.penalty))

    def at(self, stock: ArrayLike) -> Losses:
        """Each station's losses when it starts with `stock` bikes. NaN for a traced stock that does not fit."""
        shape = self.penalty.shape[:-1]
        largest = self.penalty.shape[-1] - 1
        start = checks.numeric("stock", stock)
        if checks.broadcast({"the stations": shape, "stock": start.shape}) != shape:
            raise InputError(f"stock has shape {start.shape}. Give one value, or shape {shape}.")
        xp = namespace(start)
        fine = checks.within("stock", start, largest, f"Give a whole number of bikes, from 0 to {largest}.", whole=True)
        if is_traced(start):
            within_capacity = pick(self.penalty, xp.where(fine, start, 0)) != np.inf
            fine = xp.broadcast_to(fine, shape) & within_capacity
        safe_start = xp.where(fine, start, 0)

        def at_start(curves: Float[Array, "... stock"]) -> Float[Array, "..."]:
            loss = pick(curves, safe_start)
            return to_jax(blanked(fine, loss, inputs=loss))

        return Losses(at_start(self.lost_rentals), at_start(self.lost_returns), at_start(self.penalty))

    def stock_range(self, tolerance: ArrayLike = 0.5) -> tuple[Int[Array, "..."], Int[Array, "..."]]:
        """The lowest and highest stock of the unbroken run around the target that is within `tolerance` of it.

        `tolerance` is one penalty, or one for each station. Both stocks are -1 for NaN.
        """
        xp = namespace(self.penalty, tolerance)
        penalty = as_array(self.penalty)
        stocks = penalty.shape[-1]
        margin = checks.numeric("tolerance", tolerance).astype(penalty.dtype)
        # A column of tolerances, which would broadcast against the curves, is one for each station too.
        if margin.ndim >= penalty.ndim and margin.shape[-1] == 1:
            margin = margin[..., 0]
        shape = checks.broadcast({"the stations": penalty.shape[:-1], "tolerance": margin.shape})
        fine = checks.within("tolerance", margin, None, "Give a penalty, 0 or more.")
        penalty = xp.broadcast_to(penalty, (*shape, stocks))
        margin = xp.broadcast_to(margin, shape)

        stock = _stocks(penalty)
        target = best_stock(penalty)
        too_bad = penalty > penalty.min(axis=-1, keepdims=True) + (margin[..., None] + TIE)
        last_bad_below = xp.where(too_bad & (stock < target[..., None]), stock, -1).max(axis=-1)
        first_bad_above = xp.where(too_bad & (stock > target[..., None]), stock, stocks).min(axis=-1)
        valid = xp.broadcast_to(fine, shape) & (target >= 0)
        return to_jax((blanked(valid, last_bad_below + 1), blanked(valid, first_bad_above - 1)))
