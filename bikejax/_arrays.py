"""Code that serves both concrete and traced arrays.

Each eager `jax.numpy` operation compiles once per shape. The light work around the kernels therefore runs in
NumPy when the values are known, so that a new number of stations compiles nothing.
"""

from __future__ import annotations

from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")
# A JAX or a NumPy array, as `namespace` decides at run time.
AnyArray: TypeAlias = jax.Array | np.ndarray


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if any leaf is traced, else NumPy."""
    return jnp if is_traced(*trees) else np


def as_array(value: Any) -> Any:
    return namespace(value).asarray(value)


def to_jax(tree: Any) -> Any:
    """Results leave the library as JAX arrays, however they were computed."""
    leaves, structure = jax.tree.flatten(tree)
    placed = iter(jax.device_put([leaf for leaf in leaves if not isinstance(leaf, jax.Array)]))
    return jax.tree.unflatten(structure, [leaf if isinstance(leaf, jax.Array) else next(placed) for leaf in leaves])


def take(tree: Tree, index: Any) -> Tree:
    """The same rows of every leaf."""
    return jax.tree.map(lambda leaf: namespace(leaf, index).asarray(leaf)[index], tree)


@jax.custom_jvp
def differentiated_as(value: jax.Array, twin: jax.Array) -> jax.Array:
    """`value`, with the derivatives of `twin`.

    The twin's own value is never used, so under `jit` it is never computed.
    """
    return jnp.asarray(value)


@differentiated_as.defjvp
def _(primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
    return differentiated_as(*primals), tangents[1]
