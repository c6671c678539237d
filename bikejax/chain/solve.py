"""The way into the kernels: run one over a batch, or get expected costs by the best method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from bikejax._arrays import AnyArray, as_array, empty_for_jax, is_traced, namespace, round_up, take
from bikejax.chain.batching.staged import join, on_devices, run_traced
from bikejax.chain.batching.threads import run_in_threads
from bikejax.chain.batching.tiling import Kernel
from bikejax.chain.compiled.kernels import kind_of, run_as_operation
from bikejax.chain.costs import expm_is_faster
from bikejax.chain.expm import Expm
from bikejax.chain.model import Chains, Model
from bikejax.chain.pruning import parts_and_total
from bikejax.chain.uniformization import Uniformization, Weights, columns_of
from bikejax.compiled import native

Method = Literal["auto", "uniformization", "expm"]
Devices = tuple[Any, ...] | None


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def platform_of(devices: Devices) -> str:
    device = devices[0] if devices else default_device()
    return device.platform


def run(
    kernel: Kernel, model: Model, chains: Chains, args: Any, *, by_level: bool = True, devices: Devices = None
) -> Float[AnyArray, "chain ..."]:
    """`kernel` on every chain. With `by_level`, the last axis of the result is the levels `0..model.high`."""
    levels = model.high + 1 if by_level else None
    platform = platform_of(devices)
    is_known = not is_traced(chains, args)
    if platform == "cpu" and kind_of(kernel, model, chains):
        instruction_set = native.status().instruction_set
        if instruction_set and devices:
            return _compiled_on(devices, kernel, model, (chains, args), instruction_set)
        # A traced program may yet be lowered for another platform, which an operation allows for.
        if instruction_set or not (is_known or devices):
            return run_as_operation(kernel, model, chains, args, instruction_set)
    if platform == "cpu" and not devices and is_known:
        return run_in_threads(kernel, model, chains, args, levels, default_device())
    return run_traced(kernel, model, chains, args, levels, platform, devices)


def _compiled_on(
    devices: tuple[Any, ...], kernel: Kernel, model: Model, batch: tuple[Chains, Any], instruction_set: str
) -> Float[AnyArray, "chain ..."]:
    chains, _ = batch
    count = len(chains.top)
    # The last chain is repeated until every device has as many.
    padded = np.arange(round_up(count, len(devices))).clip(max=count - 1)
    solve = on_devices(lambda own: run_as_operation(kernel, model, own[0], own[1], instruction_set), devices)
    return solve(take(batch, padded))[:count]


def native_for(devices: Devices = None) -> native.Native:
    """Whether the stencil runs as compiled code, and why."""
    if platform_of(devices) != "cpu":
        return native.Native(None, "the compiled stencil is for CPUs")
    return native.status()


def _stencil(model: Model, chains: Chains, weights: Weights, devices: Devices) -> AnyArray:
    return run(Uniformization(columns_of(weights)), model, chains, weights, devices=devices)


def prefers_expm(
    model: Model, chains: Chains, columns: int, method: Method, devices: Devices = None
) -> Bool[np.ndarray, " chain"]:
    if method != "auto" or is_traced(chains.down, chains.up, chains.top):
        return np.full(len(chains.top), method == "expm")
    # On short rows, this is several times as quick as `sum`.
    total_down, total_up = (np.einsum("ci->c", rates).astype(float) for rates in (chains.down, chains.up))
    mean_rate = (total_down + total_up) / chains.down.shape[-1]
    states = model.below + np.asarray(chains.top) + 1 + model.above
    compiled = native_for(devices).instruction_set is not None
    return expm_is_faster(mean_rate, states, columns, compiled=compiled)


def _solve(
    model: Model, chains: Chains, weights: Weights, method: Method | Expm, devices: Devices
) -> Float[AnyArray, "chain column level"]:
    if isinstance(method, Expm):
        return run(method, model, chains, weights, devices=devices)
    expm = Expm(columns_of(weights))
    dense = prefers_expm(model, chains, expm.columns, method, devices)
    if not dense.any():
        return _stencil(model, chains, weights, devices)
    if dense.all():
        return run(expm, model, chains, weights, devices=devices)

    for_stencil = np.flatnonzero(~dense)
    for_expm = np.flatnonzero(dense)
    by_stencil = _stencil(model, *take((chains, weights), for_stencil), devices)
    by_expm = run(expm, model, *take((chains, weights), for_expm), devices=devices)
    return join([by_stencil, by_expm], [for_stencil, for_expm])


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
    """Each of the model's measures from each level, and the priced sum of those and of any charges."""
    if chains.charges is not None:
        return _with_charges(model, chains, prices, method, devices)
    identity = np.eye(len(prices), dtype=chains.down.dtype)
    shape = (len(chains.top), len(prices))
    a_column_each: Weights = tuple(as_array(np.broadcast_to(row, shape)) for row in identity)
    measures = _solve(model, chains, a_column_each, method, devices)
    if not is_traced(measures, prices):
        return _with_total(np.asarray(measures), prices)
    total = (jnp.stack(prices, axis=1)[..., None] * measures).sum(axis=1)
    return _prunable(Costs(measures, total), model, chains, prices, method, devices)


def _with_charges(
    model: Model, chains: Chains, prices: Sequence[Float[AnyArray, " chain"]], method: Method | Expm, devices: Devices
) -> Costs:
    """Nobody asks for the charges alone, so their column is given to the total."""
    count = len(prices)
    own_columns = np.eye(count, count - 1, dtype=chains.down.dtype)
    weights = tuple(
        namespace(price).concatenate([np.broadcast_to(row, (len(price), count - 1)), price[:, None]], axis=1)
        for row, price in zip(own_columns, prices, strict=True)
    )
    columns = _solve(model, chains, weights, method, devices)
    return _prunable(Costs(columns[:, :-1], columns[:, -1]), model, chains, prices, method, devices)


def _prunable(
    costs: Costs,
    model: Model,
    chains: Chains,
    prices: Sequence[Float[AnyArray, " chain"]],
    method: Method | Expm,
    devices: Devices,
) -> Costs:
    """A traced program that uses only the total is left with the cheaper solve of one column."""
    if not is_traced(chains) or method not in ("auto", "uniformization"):
        return costs
    alone = expected_total(model, chains, prices, method, devices)
    return Costs(*parts_and_total(jnp.asarray(costs.measures), jnp.asarray(costs.total), jnp.asarray(alone)))


def _with_total(measures: Float[np.ndarray, "chain measure level"], prices: Sequence[AnyArray]) -> Costs:
    """Each measure has an array of its own, so that none is copied on its way out. A large batch comes that way."""
    chains, count, levels = measures.shape
    by_measure = measures.swapaxes(0, 1)
    if not by_measure[0].flags.c_contiguous:
        by_measure = empty_for_jax(count, (chains, levels), measures.dtype)
        by_measure[...] = measures.swapaxes(0, 1)
    (total,) = empty_for_jax(1, (chains, levels), measures.dtype)
    np.einsum("mc,mcl->cl", prices, by_measure, out=total)
    return Costs(by_measure.swapaxes(0, 1), total)
