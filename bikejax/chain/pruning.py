"""A sum that is computed from its parts only if something else needs them too."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array


def parts_and_total(parts: Array, summed: Array, alone: Array) -> Sequence[Array]:
    """`parts`, and their total. `summed` and `alone` are that total, made from the parts and without them.

    Under `jit`, the elimination of dead code keeps only one of the two. Derivatives are those of `alone`.
    """
    return _either_p.bind(parts, summed, alone)


def _first_two(*operands: Any) -> list[Any]:
    return list(operands[:2])


def _prune(used: list[bool], *context: Any) -> tuple[list[bool], Any]:
    """What is left is the identity on the operands that are kept."""
    # Newer releases of JAX pass more before the equation.
    equation = context[-1]
    kept = [used[0], used[1] and used[0], used[1] and not used[0]]
    operands = [operand for operand, keep in zip(equation.invars, kept, strict=False) if keep]
    results = [result for result, keep in zip(equation.outvars, used, strict=True) if keep]
    return kept, equation.replace(primitive=_identity_p, invars=operands, outvars=results) if results else None


def _primitive(name: str, function: Any, of_tangents: Any) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *operands: [jnp.asarray(operand) for operand in function(*operands)])
    primitive.def_abstract_eval(function)
    mlir.register_lowering(primitive, lambda _, *operands: function(*operands))
    ad.primitive_jvps[primitive] = lambda primals, tangents: (primitive.bind(*primals), of_tangents(*tangents))

    def batch(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Any, list[int]]:
        size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
        results = primitive.bind(
            *(batching.bdim_at_front(x, axis, size) for x, axis in zip(operands, axes, strict=True))
        )
        return results, [0] * len(results)

    batching.primitive_batchers[primitive] = batch
    return primitive


_identity_p = _primitive("kept", lambda *operands: list(operands), lambda *tangents: list(tangents))
_either_p = _primitive("parts_and_total", _first_two, lambda parts, _, alone: [parts, alone])
partial_eval.dce_rules[_either_p] = _prune
