"""A hint that has XLA compile a small loop for the CPU as one function.

The CPU runtime of JAX 0.10 dispatches each operation of a loop on its own, which doubles the time on arrays as small
as a tile. Later releases need no hint, and get none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

_NEEDS_HINT = jax.__version_info__ < (0, 11)
# From this size XLA hands a reduction to a library, which it cannot call from such a function. Arrays this large
# gain little from the hint anyway.
_TOO_LARGE = 4096


def as_one_function(function: Callable[..., Array], used: Array, rest: Any) -> Array:
    """`function(used, rest)`, which may reduce no array larger than `used`.

    XLA aborts if such a call has an unused operand, so `rest` travels as one array.
    """
    if not _NEEDS_HINT or used.size >= _TOO_LARGE:
        return function(used, rest)
    packed, unpack = ravel_pytree(rest)
    result = jax.jit(lambda used, packed: function(used, unpack(packed)))(used, packed)
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
