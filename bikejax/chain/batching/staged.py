"""Traced arrays, accelerators and several devices: the tiles are cut and run inside one XLA program."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, differentiated_as, is_traced, namespace, take
from bikejax.chain.batching.tiling import Kernel, by_rates, height_groups, tile_width
from bikejax.chain.model import Chains, Model


@functools.partial(jax.jit, static_argnames=("kernel", "model", "levels", "platform", "devices"))
def _run_staged(
    kernel: Kernel,
    model: Model,
    chains: Chains,
    args: Any,
    levels: int | None,
    platform: str,
    devices: tuple[Any, ...] | None,
) -> Float[Array, "chain ..."]:
    count, shards = len(chains.top), len(devices) if devices else 1
    width = min(tile_width(kernel, model, platform), -(-count // shards))
    rounds = -(-count // (width * shards))

    # Tiles are dealt out in turn, so that each shard gets its share of the busy ones.
    order = by_rates(jax.lax.stop_gradient(chains.down + chains.up))
    places = np.minimum(np.arange(rounds * shards * width), count - 1).reshape(rounds, shards, width)
    tiles = take((chains, args), order[places.swapaxes(0, 1)])

    def solve(tile: tuple[Chains, Any]) -> Array:
        return kernel(model, *tile)

    def run_shard(shard: Any) -> Array:
        mine = take(shard, 0)
        # The value comes from the plain kernel. Reverse mode computes a tile again, with its derivatives,
        # when it gets there, so it holds one tile's history at a time.
        value = jax.lax.map(solve, jax.lax.stop_gradient(mine))
        return differentiated_as(value, jax.lax.map(jax.checkpoint(solve), mine))[None]

    done = (on_devices(run_shard, devices) if devices else run_shard)(tiles)
    in_order = done.swapaxes(0, 1).reshape(-1, *done.shape[3:])
    result = in_order[jnp.argsort(order)][..., :levels]
    # Groups of different heights are padded to one length, so that they can be joined.
    return jnp.pad(result, [(0, 0)] * (result.ndim - 1) + [(0, levels - result.shape[-1])]) if levels else result


def join(parts: Sequence[AnyArray], members: Sequence[Int[np.ndarray, " member"]]) -> AnyArray:
    """Results for disjoint groups, back in the order of the batch."""
    if len(parts) == 1:
        return parts[0]
    return namespace(parts).concatenate(parts)[np.argsort(np.concatenate(members))]


def run_traced(
    kernel: Kernel,
    model: Model,
    chains: Chains,
    args: Any,
    levels: int | None,
    platform: str,
    devices: tuple[Any, ...] | None,
) -> Float[AnyArray, "chain ..."]:
    if is_traced(chains.top):
        # The stencils need three rows.
        tall_enough = dataclasses.replace(model, high=max(model.high, 2))
        return _run_staged(kernel, tall_enough, chains, args, levels, platform, devices)
    groups = height_groups(model, np.asarray(chains.top), chains.down.shape[-1])
    parts = [
        _run_staged(kernel, sized, *take((chains, args), members), levels, platform, devices)
        for sized, members in groups
    ]
    return join(parts, [members for _, members in groups])


def on_devices(function: Callable[[Any], AnyArray], devices: tuple[Any, ...]) -> Callable[[Any], AnyArray]:
    spec = PartitionSpec("chains")
    mesh = Mesh(np.array(devices), ("chains",))
    return jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
