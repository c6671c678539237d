"""Traced input cannot raise an error. Where it is bad, results are NaN, and so are their derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Float

from bikejax._arrays import AnyArray, Tree, along_first_axis, differentiated_as, is_traced, namespace
from bikejax._errors import InputError

_NO_DERIVATIVE_OF_A_SIMULATION = (
    "A simulation has no derivative by the rates or the patience. Differentiate penalty_curves."
)


def _times_nan(tangent: Array) -> Array:
    return jnp.where(tangent == 0, tangent, np.nan)


# A product with NaN that leaves 0 alone, and is its own transpose. With a plain product, a bad station that the
# loss does not even use would spoil the gradient of every argument that it shares with the good ones.
_spoil_p = Primitive("times_nan")
_spoil_p.def_impl(_times_nan)
_spoil_p.def_abstract_eval(lambda tangent: tangent)
mlir.register_lowering(_spoil_p, mlir.lower_fun(_times_nan, multiple_results=False))
ad.deflinear2(_spoil_p, lambda cotangent, _: [_spoil_p.bind(cotangent)])
batching.defvectorized(_spoil_p)


@jax.custom_jvp
def _blanked(valid: AnyArray, values: AnyArray, inputs: Sequence[Array]) -> Array:
    return jnp.where(along_first_axis(valid, values.ndim), values, np.nan)


@_blanked.defjvp
def _blanked_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A bad station's tangent is NaN if any of its own inputs moves, and 0 otherwise."""
    valid, values, inputs = primals
    _, values_tangent, input_tangents = tangents
    zeros = jnp.zeros(valid.shape, values.dtype)

    def sum_by_station(arrays: Iterable[Array]) -> Array:
        return sum((array.sum(axis=range(valid.ndim, array.ndim)) for array in arrays), zeros)

    def at_bad_stations(tangent: Array) -> Array:
        return _spoil_p.bind(jnp.where(along_first_axis(valid, tangent.ndim), 0, tangent))

    moved = sum_by_station(map(at_bad_stations, input_tangents))
    # The factor is 1, and depends on the inputs so that second derivatives are NaN too.
    moved *= differentiated_as(zeros + 1, sum_by_station(inputs))
    spoiled = _spoil_p.bind(jnp.broadcast_to(along_first_axis(moved, values.ndim), values.shape))
    tangent = jnp.where(along_first_axis(valid, values.ndim), values_tangent, spoiled)
    return _blanked(*primals), tangent


def blanked(valid: Bool[AnyArray, "*station"], values: AnyArray, inputs: Any = ()) -> AnyArray:
    """NaN, or -1 in place of an integer, for stations that are not valid. So are the derivatives by their `inputs`."""
    if not is_traced(valid) and valid.all():
        return values
    is_float = values.dtype.kind == "f"
    if is_float and is_traced(values):
        varying = [leaf for leaf in jax.tree.leaves(inputs) if is_traced(leaf) and leaf.dtype == values.dtype]
        return _blanked(valid, values, varying)
    blank = math.nan if is_float else -1
    return namespace(valid, values).where(along_first_axis(valid, values.ndim), values, blank)


def harmless(fine: Bool[AnyArray, "*shape"], values: AnyArray) -> Array:
    """1 in place of each bad value. Derivatives still pass, so that a NaN gets back to its cause."""
    replaced = jnp.where(fine, values, 1)
    if values.dtype.kind != "f":
        return replaced
    return differentiated_as(replaced, jnp.asarray(values))


def nan_unless(fine: Bool[AnyArray, "..."] | np.bool_, values: Float[AnyArray, "..."]) -> Float[AnyArray, "..."]:
    """For an argument that all the stations share."""
    return values * namespace(fine).where(fine, 1, math.nan).astype(values.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _undifferentiable(refusal: str, tree: Any) -> Any:
    return tree


@_undifferentiable.defjvp
def _refuse_derivative(refusal: str, primals: Any, tangents: Any) -> Any:
    raise InputError(refusal)


def undifferentiable(tree: Tree, refusal: str = _NO_DERIVATIVE_OF_A_SIMULATION) -> Tree:
    """The same values, for a result that is flat almost everywhere. Its derivative would be a silent 0."""
    return _undifferentiable(refusal, tree) if is_traced(tree) else tree
