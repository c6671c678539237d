"""Penalty curves, and what is read off them."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import AnyArray, as_array, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.invalid import blanked

TIE = 1e-9
_Class = TypeVar("_Class", bound=type)


def _describe(value: Any) -> str:
    if not hasattr(value, "shape") or is_traced(value):
        return repr(value)
    if value.size <= 8:
        return np.array2string(np.asarray(value).ravel() if value.ndim else np.asarray(value), precision=4)
    finite = np.asarray(value)[np.isfinite(np.asarray(value))]
    span = f" from {finite.min():.4g} to {finite.max():.4g}" if finite.size else ""
    return f"{value.dtype}{list(value.shape)}{span}"


def _repr(self: Any) -> str:
    fields = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
    lines = "".join(f"  {name}: {_describe(value)}\n" for name, value in fields if value is not None)
    return f"{type(self).__name__}(\n{lines})"


@dataclass_transform(frozen_default=True)
def result(cls: _Class) -> _Class:
    """Makes an immutable pytree that prints as a short summary."""
    cls.__repr__ = _repr  # type: ignore[method-assign, assignment]
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, repr=False, eq=False)(cls))
    return cls


def _stocks(penalty: Float[AnyArray, "... stock"]) -> Int[np.ndarray, "... stock"]:
    return np.arange(penalty.shape[-1], dtype=np.int32).reshape(*[1] * (penalty.ndim - 1), -1)


def best_stock(penalty: Float[AnyArray, "... stock"]) -> Int[AnyArray, "..."]:
    """Of the stocks within 1e-9 of the minimum, the nearest to half full, the lower of two. -1 for NaN."""
    xp, penalty = namespace(penalty), as_array(penalty)
    capacity = (penalty < np.inf).sum(axis=-1, keepdims=True, dtype=np.int32) - 1
    tied = penalty <= penalty.min(axis=-1, keepdims=True) + TIE
    distance = xp.where(tied, xp.abs(2 * _stocks(penalty) - capacity), np.iinfo(np.int32).max)
    return xp.where(tied.any(axis=-1), distance.argmin(axis=-1), -1).astype(np.int32)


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
        penalty: The sum of the losses, and of any waiting, each times its penalty.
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
        (*shape, stocks), start = self.penalty.shape, checks.numeric("stock", stock)
        if list(checks.broadcast({"the stations": tuple(shape), "stock": start.shape})) != shape:
            raise InputError(f"stock has shape {start.shape}. Give one value, or shape {tuple(shape)}.")
        cure = f"Give a whole number of bikes, from 0 to {stocks - 1}."
        xp, fine = namespace(start), checks.within("stock", start, stocks - 1, cure, whole=True)
        if is_traced(start):
            fine = xp.broadcast_to(fine, shape) & (pick(self.penalty, xp.where(fine, start, 0)) != np.inf)
        losses = (pick(c, xp.where(fine, start, 0)) for c in (self.lost_rentals, self.lost_returns, self.penalty))
        return Losses(*to_jax([blanked(fine, loss, loss) for loss in losses]))

    def stock_range(self, tolerance: ArrayLike = 0.5) -> tuple[Int[Array, "..."], Int[Array, "..."]]:
        """The lowest and highest stock of the unbroken run around the target that is within `tolerance` of it.

        `tolerance` is one penalty, or one for each station. Both stocks are -1 for NaN.
        """
        xp, penalty = namespace(self.penalty, tolerance), as_array(self.penalty)
        margin = checks.numeric("tolerance", tolerance).astype(penalty.dtype)
        if margin.ndim >= penalty.ndim and margin.shape[-1] == 1:
            margin = margin[..., 0]
        shape = checks.broadcast({"the stations": penalty.shape[:-1], "tolerance": margin.shape})
        fine = xp.broadcast_to(checks.within("tolerance", margin, None, "Give a penalty, 0 or more."), shape)
        penalty, margin = xp.broadcast_to(penalty, (*shape, penalty.shape[-1])), xp.broadcast_to(margin, shape)
        stock, target = _stocks(penalty), best_stock(penalty)[..., None]
        worse = penalty > penalty.min(axis=-1, keepdims=True) + (margin[..., None] + TIE)
        low = xp.where(worse & (stock < target), stock, -1).max(axis=-1) + 1
        high = xp.where(worse & (stock > target), stock, penalty.shape[-1]).min(axis=-1) - 1
        return to_jax(tuple(blanked(fine & (target[..., 0] >= 0), end) for end in (low, high)))
