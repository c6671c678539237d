"""Checks on numbers. Known values raise an error; traced ones cannot, and give a mask instead."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Real

from bikejax._arrays import AnyArray, as_array, is_traced, namespace
from bikejax._errors import InputError, count as count
from bikejax.station.invalid import undifferentiable

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Argument(NamedTuple):
    """A value that was given, and the rule for it.

    Attributes:
        value: As the caller gave it.
        largest: Its upper limit, or None for any finite number.
        cure: What an error tells the caller to do.
        vector: Whether the last axis is the argument's own, and not an axis of stations.
        whole: Whether it is a count.
        may_be_scalar: Whether one number may stand for every entry of a vector.
        stand_in: Its value at the station that stands in for an empty batch.
        name: What an error calls it, if that is not the name of its place in `Stations`.
    """

    value: Any
    largest: float | None
    cure: str
    vector: bool = False
    whole: bool = False
    may_be_scalar: bool = False
    stand_in: int = 0
    name: str | None = None

    def station_axes(self, array: AnyArray) -> tuple[int, ...]:
        return array.shape[:-1] if self.vector else array.shape


def needs_known_values(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a function that makes discrete choices in NumPy. Under `jit` it runs while the program is traced."""

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if is_traced(args, kwargs):
            raise InputError(f"{function.__name__} needs known values. Call it outside jit, vmap and grad.")
        # Inside `jit`, even a constant becomes traced once JAX touches it.
        inside_jit = is_traced(jax.device_put(0))
        if not inside_jit:
            return function(*args, **kwargs)
        with jax.ensure_compile_time_eval():
            return function(*args, **kwargs)

    return checked


def numeric(name: str, value: Any) -> Real[AnyArray, "..."]:
    try:
        array = as_array(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array: give each row the same length.") from error
    if not (jax.dtypes.issubdtype(array.dtype, np.floating) or array.dtype.kind in "iu"):
        raise InputError(f"{name} must be real numbers, not {array.dtype}.")
    return array


def float_dtype(*values: Any) -> np.dtype:
    """JAX's rule: the widest float given, else the default, with Python scalars weak. Never below float32."""
    strong = [as_array(value).dtype for value in values if not _is_weak(value)]
    float_bytes = [dtype.itemsize for dtype in strong if jax.dtypes.issubdtype(dtype, np.floating)]
    if float_bytes and max(float_bytes) < np.dtype(np.float64).itemsize:
        return np.dtype(np.float32)
    return jax.dtypes.canonicalize_dtype(np.float64)


def _is_weak(value: Any) -> bool:
    return value is None or type(value) in (int, float) or getattr(value, "weak_type", False)


def within(
    name: str, values: Real[AnyArray, "*shape"], largest: float | AnyArray | None, cure: str, *, whole: bool = False
) -> Bool[AnyArray, "*shape"]:
    """Where `values` are from 0 to `largest`, or just finite and not negative if that is None."""
    if whole and values.dtype.kind not in "iu":
        refusal = f"{name} is a whole number, and has no derivative. Take the difference of two results instead."
        values = undifferentiable(values, refusal)
    if is_traced(values) and values.dtype.kind in "iu":
        values = values.astype(float)
    if not whole and _plainly_within(values, largest):
        return np.broadcast_to(True, values.shape)
    xp = namespace(values)
    small_enough = xp.isfinite(values) if largest is None else values <= largest
    fine = (values >= 0) & small_enough
    if whole:
        fine &= values == xp.floor(values)
    if not is_traced(values, largest) and not fine.all():
        index = tuple(int(i) for i in np.argwhere(~fine)[0])
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {float(values[index]):g}. {cure}")
    return fine


def _plainly_within(values: AnyArray, largest: float | AnyArray | None) -> bool:
    """The usual case, of known values that are all fine, in two passes and with no array in between."""
    if not isinstance(values, np.ndarray) or not values.size or not isinstance(largest, int | float | None):
        return False
    highest = values.max()
    small_enough = np.isfinite(highest) if largest is None else highest <= largest
    return bool(small_enough and values.min() >= 0)


def broadcast(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"The station axes do not match: {found}. Give each one value, or one for every station."
        ) from None
