"""The stencil of a `Walk` as an accelerated operation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray, is_traced, round_up
from bikejax.chain.batching.staged import run_traced
from bikejax.chain.compiled import native
from bikejax.chain.compiled.accelerated import Arrays, Operation
from bikejax.chain.model import Chains
from bikejax.chain.uniformization import Uniformization, Weights, columns_of
from bikejax.chain.walk import Walk

# Below this many chains, compiling a call takes longer than running it, so known arrays are padded to few shapes.
_SMALL_BATCH = 1024
_LEVELS_UNIT = 32


@dataclasses.dataclass(frozen=True)
class _Curves(Operation):
    """From down, up, top and the two weights, to the cost from each level for each column."""

    levels: int
    instruction_set: str
    # Where they are known, as int32. The definition groups the chains by them.
    tops: bytes | None = dataclasses.field(default=None, repr=False)

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        *_, weight = operands
        return [jax.ShapeDtypeStruct((*weight.shape, self.levels), weight.dtype)]

    def definition(self, *operands: Array) -> Arrays:
        down, up, top, price_below, price_above = operands
        weights = (price_below, price_above)
        chains = Chains(down, up, None, top)
        if self.tops:
            chains = chains._replace(top=np.frombuffer(self.tops, np.int32).astype(top.dtype))
        kernel = Uniformization(columns_of(weights))
        curves = run_traced(kernel, Walk(0, self.levels - 1), chains, weights, self.levels, "cpu", None)
        level = jnp.arange(self.levels, dtype=top.dtype)
        return [jnp.where(level[None, None] <= top[:, None, None], curves, 0)]

    def compiled(self, *operands: Array) -> Arrays:
        return native.call("curves", self.instruction_set, _as_walks(operands), self.results(*operands), self.levels)

    def compiled_pullback(self) -> Callable[[Arrays, Arrays], Arrays]:
        def pullback(operands: Arrays, cotangents: Arrays) -> Arrays:
            down, _, top, price, _ = operands
            intervals = down.shape[1]
            by_rate = jax.ShapeDtypeStruct((*price.shape, intervals), down.dtype)
            by_price = jax.ShapeDtypeStruct(price.shape, price.dtype)
            results = [by_rate, by_rate, by_price, by_price]
            by_down, by_up, *by_prices = native.call(
                "pullback", self.instruction_set, _as_walks(operands), results, self.levels, cotangents=cotangents
            )
            # The columns of a chain share its rates.
            return [by_down.sum(axis=1), by_up.sum(axis=1), jnp.zeros_like(top), *by_prices]

        return pullback

    def repeated(self, times: int) -> Operation:
        if self.tops is None:
            return self
        return dataclasses.replace(self, tops=self.tops * times)


def _as_walks(operands: Arrays) -> native.Walks:
    down, up, top, price_below, price_above = operands
    tops = jnp.broadcast_to(top[:, None], price_below.shape)
    return native.Walks(down, up, tops, price_below, price_above)


def walk_curves(
    levels: int, chains: Chains, weights: Weights, instruction_set: str
) -> Float[AnyArray, "chain column level"]:
    operands = [chains.down, chains.up, chains.top, *weights]
    if is_traced(operands):
        tops = None if is_traced(chains.top) else np.asarray(chains.top, np.int32).tobytes()
        (curves,) = _Curves(levels, instruction_set, tops)(*operands)
        return curves

    count = len(chains.top)
    padded_levels = levels
    if count < _SMALL_BATCH:
        padded_levels = round_up(levels, _LEVELS_UNIT)
        operands = [_to_power_of_two(operand) for operand in operands]
    with jax.ensure_compile_time_eval():
        (curves,) = _Curves(padded_levels, instruction_set)(*operands)
    return np.asarray(curves)[:count, :, :levels]


def _to_power_of_two(operand: AnyArray) -> np.ndarray:
    """Adds chains with no rates and no levels, which cost next to nothing."""
    count, *other_axes = operand.shape
    spare = 2 ** (count - 1).bit_length() - count
    return np.concatenate([operand, np.zeros((spare, *other_axes), operand.dtype)])
