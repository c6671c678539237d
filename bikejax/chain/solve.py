"""The way into the kernels: run one over a batch, or get expected costs by the best method."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import AnyArray, as_array, is_traced, namespace, take
from bikejax.chain.costs import expm_is_faster
from bikejax.chain.expm import Expm
from bikejax.chain.model import Chains, Model
from bikejax.chain.staged import differentiated_as, run_staged
from bikejax.chain.threads import run_in_threads
from bikejax.chain.tiling import Kernel, height_groups
from bikejax.chain.uniformization import Uniformization, Weights

Method = Literal["auto", "uniformization", "expm"]
Devices = tuple[Any, ...] | None


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def platform_of(devices: Devices) -> str:
    return (devices[0] if devices else default_device()).platform


def _join(parts: Sequence[AnyArray], members: Sequence[Int[np.ndarray, " member"]]) -> AnyArray:
    """Results for disjoint groups, back in the order of the batch."""
    if len(parts) == 1:
        return parts[0]
    return namespace(parts).concatenate(parts)[np.argsort(np.concatenate(members))]


def run(
    kernel: Kernel, model: Model, chains: Chains, args: Any, *, by_level: bool = True, devices: Devices = None
) -> Float[AnyArray, "chain ..."]:
    """`kernel` on every chain. With `by_level`, the last axis of the result is the levels `0..model.high`."""
    levels, platform = model.high + 1 if by_level else None, platform_of(devices)
    if platform == "cpu" and not devices and not is_traced(chains, args):
        return run_in_threads(kernel, model, chains, args, levels, default_device())
    if is_traced(chains.top):
        # The stencils need three rows.
        tall_enough = dataclasses.replace(model, high=max(model.high, 2))
        return run_staged(kernel, tall_enough, chains, args, levels, platform, devices)
    groups = height_groups(model, np.asarray(chains.top), chains.down.shape[-1], staged=True)
    parts = [
        run_staged(kernel, sized, *take((chains, args), members), levels, platform, devices)
        for sized, members in groups
    ]
    return _join(parts, [members for _, members in groups])


def _solve(model: Model, chains: Chains, weights: Weights, method: Method | Expm, devices: Devices) -> AnyArray:
    columns = weights[0].shape[-1]
    if isinstance(method, Expm):
        return run(method, model, chains, weights, devices=devices)
    dense = np.full(len(chains.top), method == "expm")
    if method == "auto" and not is_traced(chains.down, chains.up, chains.top):
        states = np.asarray(chains.top) + 1 + model.below + model.above
        dense = expm_is_faster(np.asarray(chains.down + chains.up), states, columns)
    kernels: list[Kernel] = [Uniformization(columns), Expm(columns)]
    if dense.all() or not dense.any():
        return run(kernels[int(dense[0])], model, chains, weights, devices=devices)
    members = [np.flatnonzero(~dense), np.flatnonzero(dense)]
    parts = [
        run(kernel, model, *take((chains, weights), rows), devices=devices)
        for kernel, rows in zip(kernels, members, strict=True)
    ]
    return _join(parts, members)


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
        total = differentiated_as(total, expected_total(model, chains, prices, method, devices))
    return Costs(measures, total)
