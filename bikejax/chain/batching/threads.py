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

from bikejax.chain.batching.tiling import Kernel, by_rates, cpu_cores, height_groups, tile_width
from bikejax.chain.costs import series_terms
from bikejax.chain.model import Chains, Model

# A call costs about as much Python as a third of a tile, so several tiles share one.
_TILES_A_CALL = 16
# A chain in a tile of its own takes about this share of the time of a full tile.
_ALONE = 0.25
# States times terms, about 10 ms: a smaller saving does not pay for compiling the narrow tile.
_WORTH_ISOLATING = 1_000_000


class _Call(NamedTuple):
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

    one = solve.eval_shape(tile(0))
    blank = jnp.zeros((len(tiles[0].top), *one.shape), one.dtype)
    return jax.lax.fori_loop(0, count, lambda i, done: done.at[i].set(solve(tile(i))), blank)


def _outliers(model: Model, rate: Float[np.ndarray, "chain interval"]) -> int:
    """How many of the first chains are better run alone than at the head of a full tile."""
    work = np.append(series_terms(rate).sum(axis=-1) * model.states, 0)
    total = _ALONE * (np.cumsum(work) - work) + np.maximum.accumulate(work[::-1])[::-1]
    return int(total.argmin()) if total[0] - total.min() > _WORTH_ISOLATING else 0


def _calls(kernel: Kernel, model: Model, chains: Chains) -> Iterator[_Call]:
    rate = np.asarray(chains.down + chains.up)
    order = np.asarray(by_rates(rate))
    for sized, group in height_groups(model, np.asarray(chains.top)[order], rate.shape[-1]):
        members, width = order[group], tile_width(kernel, sized, "cpu")
        alone = len(members) if width > 1 and len(members) <= 2 else _outliers(sized, rate[members[:width]]) % width
        yield from (_Call(sized, members[i : i + 1], 1) for i in range(alone))
        share = width * min(_TILES_A_CALL, -(-len(members) // (width * cpu_cores())))
        yield from (_Call(sized, members[i : i + share], width) for i in range(alone, len(members), share))


def run_in_threads(
    kernel: Kernel, model: Model, chains: Chains, args: Any, levels: int | None, device: Any
) -> Float[np.ndarray, "chain ..."]:
    leaves, tree = jax.tree.flatten((chains, args))

    def run(call: _Call) -> Float[np.ndarray, "member ..."]:
        # Spare places repeat the last chain, which needs no more terms than its tile has already.
        places = call.members.take(np.arange(_TILES_A_CALL * call.width), mode="clip")
        tiles = jax.tree.unflatten(tree, [leaf[places.reshape(-1, call.width)] for leaf in leaves])
        count = np.int32(-(-len(call.members) // call.width))
        # JAX's settings belong to a thread, so the caller's are restated.
        with jax.enable_x64(chains.down.dtype == np.float64), jax.default_device(device):
            done = np.asarray(_run_tiles(kernel, call.model, tiles, count))
        return done.reshape(-1, *done.shape[2:])[: len(call.members), ..., :levels]

    # The heaviest call of each shape goes first, which balances the threads and compiles shapes side by side.
    shapes = itertools.groupby(_calls(kernel, model, chains), lambda call: (call.model, call.width))
    calls = [call for turn in itertools.zip_longest(*(list(same) for _, same in shapes)) for call in turn if call]
    result = None
    for call, done in zip(calls, _pool().map(run, calls), strict=True):
        if result is None:
            result = np.zeros((len(chains.top), *done.shape[1:-1], levels or done.shape[-1]), done.dtype)
        result[call.members, ..., : done.shape[-1]] = done
    assert result is not None
    return result
