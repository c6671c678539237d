"""Code that serves both concrete and traced arrays.

Each eager `jax.numpy` operation compiles once per shape. The light work around the kernels therefore runs in
NumPy when the values are known, so that a new number of stations compiles nothing.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")
_Result = TypeVar("_Result")
# A JAX or a NumPy array, as `namespace` decides at run time.
AnyArray: TypeAlias = jax.Array | np.ndarray
# Costs that differ by no more than this are equally good.
TIE = 1e-9
# JAX takes an array from NumPy without a copy if it starts at a multiple of so many bytes.
_ALIGNMENT = 64


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if any leaf is traced, else NumPy."""
    return jnp if is_traced(*trees) else np


def as_array(value: Any) -> Any:
    """A JAX array if the value is traced, else a NumPy one."""
    return namespace(value).asarray(value)


def to_jax(tree: Any) -> Any:
    """Results leave the library as JAX arrays, however they were computed."""
    leaves, structure = jax.tree.flatten(tree)
    on_host = {i: leaf for i, leaf in enumerate(leaves) if not isinstance(leaf, jax.Array)}
    # One transfer for all of them is faster than one each.
    for i, placed in jax.device_put(on_host).items():
        leaves[i] = placed
    return jax.tree.unflatten(structure, leaves)


def empty_for_jax(count: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """So many arrays on one first axis, each of which a CPU's `to_jax` takes without a copy.

    They are one block of memory, which NumPy gets in large pages. Touching small ones takes longer than filling them.
    """
    size = math.prod(shape) * dtype.itemsize
    stride = round_up(size, _ALIGNMENT)
    memory = np.empty(count * stride + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    rows = memory[start : start + count * stride].reshape(count, stride)
    return rows[:, :size].view(dtype).reshape(count, *shape)


def take(tree: Tree, index: Any) -> Tree:
    """The same rows of every leaf."""
    return jax.tree.map(lambda leaf: namespace(leaf, index).asarray(leaf)[index], tree)


def _varies_over(leaf: Any) -> frozenset[Any]:
    """The axes of a `shard_map` along which the devices hold different values of it."""
    if not isinstance(leaf, jax.core.Tracer | jax.Array):
        return frozenset()
    kind = jax.typeof(leaf)
    return frozenset(kind.manual_axis_type.varying)


def varying_like(tree: Tree, *others: Any) -> Tree:
    """Under `shard_map`, the tree with each leaf marked as varying over every axis that any leaf here does.

    JAX does this for its own operations. A custom primitive needs it for its operands, because the transpose of the
    mark is the sum over the devices that a shared argument's gradient needs. A loop needs it for its first carry.
    """
    axes = frozenset().union(*map(_varies_over, jax.tree.leaves((tree, others))))

    def marked(leaf: Any) -> Any:
        missing = axes - _varies_over(leaf)
        if not missing:
            return leaf
        return jax.lax.pcast(leaf, tuple(missing), to="varying")

    return jax.tree.map(marked, tree)


def along_first_axis(values: Any, ndim: int) -> Any:
    """The array with axes of length 1 added at its end, to broadcast against one of `ndim` axes."""
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


def along_last_axis(values: Any, ndim: int) -> Any:
    """The array with axes of length 1 added at its start. JAX can be set to refuse doing that by itself."""
    return values.reshape((1,) * (ndim - values.ndim) + values.shape)


@jax.custom_jvp
def differentiated_as(value: jax.Array, twin: jax.Array) -> jax.Array:
    """`value`, with the derivatives of `twin`.

    The twin's own value is never used, so under `jit` it is never computed.
    """
    return jnp.asarray(value)


@differentiated_as.defjvp
def _differentiated_as_jvp(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    _, twin_tangent = tangents
    return differentiated_as(*primals), twin_tangent


def cpu_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_all_cores(function: Callable[..., _Result], *arguments: Iterable[Any]) -> list[_Result]:
    """`map` in threads, for work in NumPy or XLA, which let go of Python's lock."""
    with ThreadPoolExecutor(cpu_cores()) as threads:
        return list(threads.map(function, *arguments))


def ceil_div(total: int, size: int) -> int:
    """How many parts of that size it takes to hold the total."""
    return -(-total // size)


def round_up(total: int, unit: int) -> int:
    """The first multiple of `unit` that is at least `total`."""
    return ceil_div(total, unit) * unit


def next_power_of_two(count: int) -> int:
    """The first that is at least `count`."""
    return 1 << (count - 1).bit_length()
