"""Known arrays on a CPU: NumPy cuts the tiles, and a thread a core runs them.

XLA runs a tile on one core, and the compiled shapes here do not depend on the size of the batch.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bikejax._arrays import ceil_div, cpu_cores
from bikejax.chain.batching.tiling import Kernel, by_rates, height_groups, tile_width
from bikejax.chain.costs import series_terms
from bikejax.chain.model import Chains, Model

# A call costs about as much Python as a third of a tile, so several tiles share one.
_TILES_A_CALL = 16
# A chain in a tile of its own takes about this share of the time of a full tile.
_ALONE = 0.25
# States times terms, about 10 ms: a smaller saving does not pay for compiling the narrow tile.
_WORTH_ISOLATING = 1_000_000
# So few chains always run alone.
_FEW_CHAINS = 2


class _TileBatch(NamedTuple):
    """Chains that go to XLA together, in tiles of `width`."""

    model: Model
    members: Int[np.ndarray, " member"]
    width: int


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cpu_cores(), thread_name_prefix="bikejax")


@functools.partial(jax.jit, static_argnums=(0, 1))
def _run_tiles(kernel: Kernel, model: Model, tiles: tuple[Chains, Any], count: Int[Array, ""]) -> Array:
    """The kernel on the first `count` tiles."""
    solve = jax.jit(lambda tile: kernel(model, *tile))

    def tile(i: int | Array) -> tuple[Chains, Any]:
        return jax.tree.map(lambda leaf: leaf[i], tiles)

    def solve_into(i: Array, done: Array) -> Array:
        return done.at[i].set(solve(tile(i)))

    chains, _ = tiles
    one = solve.eval_shape(tile(0))
    blank = jnp.zeros((len(chains.top), *one.shape), one.dtype)
    return jax.lax.fori_loop(0, count, solve_into, blank)


def _outliers(model: Model, rate: Float[np.ndarray, "chain interval"]) -> int:
    """How many of the first chains are better run alone than at the head of a full tile."""
    work = np.append(series_terms(rate).sum(axis=-1) * model.states, 0)
    # These are by the number of chains that run alone. A tile takes as long as its slowest chain.
    work_alone = _ALONE * (np.cumsum(work) - work)
    work_of_tile = np.maximum.accumulate(work[::-1])[::-1]
    total = work_alone + work_of_tile
    if total[0] - total.min() > _WORTH_ISOLATING:
        return int(total.argmin())
    return 0


def _calls(kernel: Kernel, model: Model, chains: Chains) -> Iterator[_TileBatch]:
    """The calls of each shape in turn, the busiest chains first."""
    rate = np.asarray(chains.down + chains.up)
    order = np.asarray(by_rates(rate))
    for group in height_groups(model, np.asarray(chains.top)[order], intervals=rate.shape[-1]):
        members = order[group.members]
        width = tile_width(kernel, group.model, "cpu")
        if width > 1 and len(members) <= _FEW_CHAINS:
            alone = len(members)
        else:
            # If a whole tile is that busy, then none of it is an outlier.
            alone = _outliers(group.model, rate[members[:width]]) % width
        for first in range(alone):
            yield _TileBatch(group.model, members[first : first + 1], width=1)

        tiles_a_core = ceil_div(len(members), width * cpu_cores())
        chains_a_call = width * min(_TILES_A_CALL, tiles_a_core)
        for first in range(alone, len(members), chains_a_call):
            yield _TileBatch(group.model, members[first : first + chains_a_call], width)


def _shapes_in_turn(calls: Iterator[_TileBatch]) -> list[_TileBatch]:
    """The heaviest call of each shape goes first, which balances the threads and compiles shapes side by side."""
    by_shape = [list(same) for _, same in itertools.groupby(calls, lambda call: (call.model, call.width))]
    turns = itertools.zip_longest(*by_shape)
    return [call for turn in turns for call in turn if call is not None]


def run_in_threads(
    kernel: Kernel, model: Model, chains: Chains, args: Any, levels: int | None, device: Any
) -> Float[np.ndarray, "chain ..."]:
    """The kernel on every chain. If `levels` is given, the last axis is cut or padded to that length."""
    leaves, tree = jax.tree.flatten((chains, args))

    def run(call: _TileBatch) -> Float[np.ndarray, "member ..."]:
        # Spare places repeat the last chain, which needs no more terms than its tile has already.
        places = call.members.take(np.arange(_TILES_A_CALL * call.width), mode="clip")
        by_tile = places.reshape(_TILES_A_CALL, call.width)
        tiles = jax.tree.unflatten(tree, [leaf[by_tile] for leaf in leaves])
        tiles_in_use = np.int32(ceil_div(len(call.members), call.width))
        # JAX's settings belong to a thread, so the caller's are restated.
        with jax.enable_x64(chains.down.dtype == np.float64), jax.default_device(device):
            done = np.asarray(_run_tiles(kernel, call.model, tiles, tiles_in_use))
        by_chain = done.reshape(len(places), *done.shape[2:])
        return by_chain[: len(call.members), ..., :levels]

    calls = _shapes_in_turn(_calls(kernel, model, chains))
    result = None
    for call, done in zip(calls, _pool().map(run, calls), strict=True):
        _, *middle_axes, last_axis = done.shape
        if result is None:
            result = np.zeros((len(chains.top), *middle_axes, levels or last_axis), done.dtype)
        result[call.members, ..., :last_axis] = done
    assert result is not None
    return result
