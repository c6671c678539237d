"""A sum that is computed from its parts only if something else needs them too."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array

from bikejax._arrays import varying_like
from bikejax._primitives import mapped_axis_first


def parts_and_total(parts: Array, summed: Array, alone: Array) -> Sequence[Array]:
    """`parts`, and their total. `summed` and `alone` are that total, made from the parts and without them.

    Under `jit`, the elimination of dead code keeps only one of the two. Derivatives are those of `alone`.
    """
    return _either_p.bind(*varying_like([parts, summed, alone]))


def _parts_and_summed(parts: Any, summed: Any, alone: Any) -> list[Any]:
    return [parts, summed]


def _parts_and_alone(parts: Any, summed: Any, alone: Any) -> list[Any]:
    return [parts, alone]


def _same(*operands: Any) -> list[Any]:
    return list(operands)


def _prune(used: list[bool], *context: Any) -> tuple[list[bool], Any]:
    """Which operands are kept, and what is left of the equation: the identity on those."""
    # Newer releases of JAX pass more before the equation.
    equation = context[-1]
    parts_used, total_used = used
    keep_summed = total_used and parts_used
    keep_alone = total_used and not parts_used
    kept = [parts_used, keep_summed, keep_alone]
    if not any(used):
        return kept, None
    operands = list(itertools.compress(equation.invars, kept))
    results = list(itertools.compress(equation.outvars, used))
    return kept, equation.replace(primitive=_identity_p, invars=operands, outvars=results)


def _selection(name: str, of_values: Callable[..., list[Any]], of_tangents: Callable[..., list[Any]]) -> Primitive:
    """A primitive that computes nothing. It passes on some of its operands, and some of their tangents."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    def evaluate(*operands: Any) -> list[Array]:
        return [jnp.asarray(operand) for operand in of_values(*operands)]

    def jvp(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Any, list[Any]]:
        return primitive.bind(*primals), of_tangents(*tangents)

    def batch(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Any, list[int]]:
        results = primitive.bind(*mapped_axis_first(operands, axes))
        return results, [0] * len(results)

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(of_values)
    mlir.register_lowering(primitive, lambda _, *operands: of_values(*operands))
    ad.primitive_jvps[primitive] = jvp
    batching.primitive_batchers[primitive] = batch
    return primitive


_identity_p = _selection("kept", _same, _same)
_either_p = _selection("parts_and_total", _parts_and_summed, _parts_and_alone)
partial_eval.dce_rules[_either_p] = _prune
