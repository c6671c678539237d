"""What the rules of this package's primitives share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jax.interpreters import ad, batching
from jaxtyping import Array


def is_zero(tangent: Any) -> bool:
    """Whether JAX knows, without computing it, that a tangent or a cotangent is 0."""
    return type(tangent) is ad.Zero


def varying(tangents: Sequence[Any]) -> tuple[int, ...]:
    """The places of the operands that are being differentiated."""
    return tuple(place for place, tangent in enumerate(tangents) if not is_zero(tangent))


def mapped_axis_first(operands: Sequence[Array], axes: Sequence[int | None]) -> list[Array]:
    """The operands of a batching rule, each with the mapped axis in front. Those without it are broadcast."""
    pairs = list(zip(operands, axes, strict=True))
    size = next(operand.shape[axis] for operand, axis in pairs if axis is not None)
    return [batching.bdim_at_front(operand, axis, size) for operand, axis in pairs]
