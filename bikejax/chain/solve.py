"""The way into the kernels: run one over a batch, or get expected costs by the best method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from bikejax._arrays import AnyArray, as_array, is_traced, namespace, take
from bikejax.chain.batching.staged import join, on_devices, run_traced
from bikejax.chain.batching.threads import run_in_threads
from bikejax.chain.batching.tiling import Kernel
from bikejax.chain.compiled import native
from bikejax.chain.compiled.curves import walk_curves
from bikejax.chain.costs import expm_is_faster
from bikejax.chain.expm import Expm
from bikejax.chain.model import Chains, Model
from bikejax.chain.pruning import parts_and_total
from bikejax.chain.uniformization import Uniformization, Weights
from bikejax.chain.walk import Walk

Method = Literal["auto", "uniformization", "expm"]
Devices = tuple[Any, ...] | None


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def platform_of(devices: Devices) -> str:
    return (devices[0] if devices else default_device()).platform


def run(
    kernel: Kernel, model: Model, chains: Chains, args: Any, *, by_level: bool = True, devices: Devices = None
) -> Float[AnyArray, "chain ..."]:
    """`kernel` on every chain. With `by_level`, the last axis of the result is the levels `0..model.high`."""
    levels, platform = model.high + 1 if by_level else None, platform_of(devices)
    if platform == "cpu" and not devices and not is_traced(chains, args):
        return run_in_threads(kernel, model, chains, args, levels, default_device())
    return run_traced(kernel, model, chains, args, levels, platform, devices)


def native_for(model: type[Model], devices: Devices = None) -> native.Native:
    """Whether the stencil runs as compiled code, and why."""
    if platform_of(devices) != "cpu":
        return native.Native(None, "the compiled stencil is for CPUs")
    return native.status() if model is Walk else native.Native(None, "the compiled stencil has no queues")


def _stencil(model: Model, chains: Chains, weights: Weights, devices: Devices) -> AnyArray:
    if not (instruction_set := native_for(type(model), devices).instruction_set):
        return run(Uniformization(weights[0].shape[-1]), model, chains, weights, devices=devices)
    if not devices:
        return walk_curves(model.high + 1, chains, weights, instruction_set)
    count = len(chains.top)
    shared = take((chains, weights), np.arange(-(-count // len(devices)) * len(devices)).clip(max=count - 1))
    return on_devices(lambda own: walk_curves(model.high + 1, own[0], own[1], instruction_set), devices)(shared)[:count]


def prefers_expm(
    model: Model, chains: Chains, columns: int, method: Method, devices: Devices = None
) -> Bool[np.ndarray, " chain"]:
    if method != "auto" or is_traced(chains.down, chains.up, chains.top):
        return np.full(len(chains.top), method == "expm")
    rate = np.asarray(chains.down).mean(axis=-1, dtype=float) + np.asarray(chains.up).mean(axis=-1, dtype=float)
    compiled = bool(native_for(type(model), devices).instruction_set)
    return expm_is_faster(rate, np.asarray(chains.top) + 1 + model.below + model.above, columns, compiled=compiled)


def _solve(model: Model, chains: Chains, weights: Weights, method: Method | Expm, devices: Devices) -> AnyArray:
    columns = weights[0].shape[-1]
    if isinstance(method, Expm):
        return run(method, model, chains, weights, devices=devices)
    if not (dense := prefers_expm(model, chains, columns, method, devices)).any():
        return _stencil(model, chains, weights, devices)
    if dense.all():
        return run(Expm(columns), model, chains, weights, devices=devices)
    members = [np.flatnonzero(~dense), np.flatnonzero(dense)]
    sparse, matrices = (take((chains, weights), rows) for rows in members)
    return join([_stencil(model, *sparse, devices), run(Expm(columns), model, *matrices, devices=devices)], members)


class Costs(NamedTuple):
    measures: Float[AnyArray, "chain measure level"]
    total: Float[AnyArray, "chain level"]


def one_column(prices: Sequence[Float[AnyArray, " chain"]]) -> Weights:
    return tuple(price[:, None] for price in prices)


def expected_total(
    model: Model,
    chains: Chains,
    prices: Sequence[Float[AnyArray, " chain"]],
    method: Method | Expm,
    devices: Devices = None,
) -> Float[AnyArray, "chain level"]:
    """The priced sum of the measures from each level. It takes the stencil one column, however many measures."""
    return _solve(model, chains, one_column(prices), method, devices)[:, 0]


def expected_costs(
    model: Model,
    chains: Chains,
    prices: Sequence[Float[AnyArray, " chain"]],
    method: Method | Expm,
    devices: Devices = None,
) -> Costs:
    """Each measure from each level, and their priced sum."""
    identity = np.eye(len(prices), dtype=chains.down.dtype)
    apart: Weights = tuple(as_array(np.broadcast_to(row, (len(chains.top), len(prices)))) for row in identity)
    measures = _solve(model, chains, apart, method, devices)
    xp = namespace(measures, prices)
    total = (
        np.einsum("mc,cml->cl", prices, measures) if xp is np else (xp.stack(prices, 1)[..., None] * measures).sum(1)
    )
    if is_traced(chains) and method in ("auto", "uniformization"):
        measures, total = parts_and_total(
            jnp.asarray(measures), total, jnp.asarray(expected_total(model, chains, prices, method, devices))
        )
    return Costs(measures, total)
