"""Traced arrays, accelerators and several devices: the tiles are cut and run inside one XLA program."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, ceil_div, is_traced, namespace, take, varying_like
from bikejax._errors import InputError
from bikejax.chain.batching.tiling import Kernel, by_rates, height_groups, is_one_tile, suited_to, tile_width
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
    chains, args = varying_like((chains, args))
    count = len(chains.top)
    shards = len(devices) if devices else 1
    width = min(tile_width(kernel, model, platform), ceil_div(count, shards))
    rounds = ceil_div(count, width * shards)

    # Tiles are dealt out in turn, so that each shard gets its share of the busy ones. Spare places repeat a chain.
    order = by_rates(jax.lax.stop_gradient(chains.down + chains.up))
    places = np.minimum(np.arange(rounds * shards * width), count - 1).reshape(rounds, shards, width)
    tiles = take((chains, args), order[places.swapaxes(0, 1)])

    def solve(tile: tuple[Chains, Any]) -> Array:
        return kernel(model, *tile)

    def run_shard(shard: Any) -> Array:
        return _each_tile(solve, take(shard, 0))[None]

    run_all = on_devices(run_shard, devices) if devices else run_shard
    by_shard = run_all(tiles)
    busiest_first = by_shard.swapaxes(0, 1).reshape(places.size, *by_shard.shape[3:])
    result = jnp.asarray(busiest_first)[jnp.argsort(order)]
    if levels is None:
        return result
    return _with_levels(result, levels)


def _each_tile(solve: Callable[[Any], Array], tiles: Any) -> Array:
    """The value comes from the plain kernel.

    Reverse mode computes a tile again, with its derivatives, when it gets there. So it holds one tile's history at a
    time.
    """
    leaves, tree = jax.tree.flatten(tiles)

    @jax.custom_jvp
    def mapped(*leaves: Array) -> Array:
        return jax.lax.map(solve, jax.tree.unflatten(tree, leaves))

    @functools.partial(mapped.defjvp, symbolic_zeros=True)
    def mapped_jvp(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moving = {place: tangent for place, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)}

        def recomputing(moved: dict[int, Array]) -> Array:
            leaves = [moved.get(place, primal) for place, primal in enumerate(primals)]
            return jax.lax.map(jax.checkpoint(solve), jax.tree.unflatten(tree, leaves))

        _, tangent = jax.jvp(recomputing, [{place: primals[place] for place in moving}], [moving])
        return mapped(*primals), tangent

    return mapped(*leaves)


def _with_levels(values: Float[Array, "... some"], levels: int) -> Float[Array, "... level"]:
    """Groups of different heights are brought to one length, so that they can be joined."""
    values = values[..., :levels]
    other_axes = [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, [*other_axes, (0, levels - values.shape[-1])])


def join(parts: Sequence[AnyArray], members: Sequence[Int[np.ndarray, " member"]]) -> AnyArray:
    """Results for disjoint groups, back in the order of the batch."""
    if len(parts) == 1:
        return parts[0]
    batch_order = np.argsort(np.concatenate(members))
    return namespace(parts).concatenate(parts)[batch_order]


def run_traced(
    kernel: Kernel,
    model: Model,
    chains: Chains,
    args: Any,
    levels: int | None,
    platform: str,
    devices: tuple[Any, ...] | None,
) -> Float[AnyArray, "chain ..."]:
    """The kernel on every chain. If `levels` is given, the last axis is cut or padded to that length."""
    model = suited_to(platform, model)
    # The stencils need three rows.
    tall_enough = dataclasses.replace(model, high=max(model.high, 2))
    if is_traced(chains.top) or is_one_tile(kernel, tall_enough, len(chains.top), platform):
        return _run_staged(kernel, tall_enough, chains, args, levels, platform, devices)
    groups = height_groups(model, np.asarray(chains.top), chains.down.shape[-1])
    parts = [
        _run_staged(kernel, group.model, *take((chains, args), group.members), levels, platform, devices)
        for group in groups
    ]
    return join(parts, [group.members for group in groups])


def on_devices(function: Callable[[Any], AnyArray], devices: tuple[Any, ...]) -> Callable[[Any], AnyArray]:
    """The function with the first axis of its argument, and of its result, shared over the devices."""
    if jax.sharding.get_abstract_mesh().manual_axes:
        raise InputError("devices= cannot be used inside jax.shard_map, which shares the work already. Leave it out.")
    spec = PartitionSpec("chains")
    mesh = Mesh(np.array(devices), ("chains",))
    return jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
