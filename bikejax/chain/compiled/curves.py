"""The stencil of a `Walk` as an accelerated operation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray, is_traced
from bikejax.chain.batching.staged import run_traced
from bikejax.chain.compiled import native
from bikejax.chain.compiled.accelerated import Arrays, Operation
from bikejax.chain.model import Chains
from bikejax.chain.uniformization import Uniformization, Weights
from bikejax.chain.walk import Walk

# Below this many chains, compiling a call takes longer than running it, so known arrays are padded to few shapes.
_SMALL_BATCH, _LEVELS_UNIT = 1024, 32


@dataclasses.dataclass(frozen=True)
class _Curves(Operation):
    """From down, up, top and the two weights, to the cost from each level for each column."""

    levels: int
    instruction_set: str
    # Where they are known, as int32. The definition groups the chains by them.
    tops: bytes | None = dataclasses.field(default=None, repr=False)

    def shapes(self, *operands: Any) -> list[tuple[tuple[int, ...], Any]]:
        *_, weight = operands
        return [((*weight.shape, self.levels), weight.dtype)]

    def definition(self, *operands: Array) -> Arrays:
        down, up, top, *weights = operands
        chains = Chains(down, up, None, np.frombuffer(self.tops, np.int32).astype(top.dtype) if self.tops else top)
        kernel, model = Uniformization(weights[0].shape[1]), Walk(0, self.levels - 1)
        curves = run_traced(kernel, model, chains, tuple(weights), self.levels, "cpu", None)
        return [jnp.where(jnp.arange(self.levels, dtype=top.dtype)[None, None] <= top[:, None, None], curves, 0)]

    def _call(self, kind: native.Kind, operands: Arrays, results: Sequence[Any]) -> Arrays:
        down, up, top, below, *rest = operands
        walks = down, up, jnp.broadcast_to(top[:, None], below.shape), below, *rest
        return native.call(kind, self.instruction_set, walks, results, self.levels)

    def compiled(self, *operands: Array) -> Arrays:
        return self._call("curves", operands, [jax.ShapeDtypeStruct(*shape) for shape in self.shapes(*operands)])

    def compiled_pullback(self) -> Callable[[Arrays, Arrays], Sequence[Array | None]]:
        def pullback(operands: Arrays, cotangents: Arrays) -> Sequence[Array | None]:
            down, *_, weight = operands
            by_rate = jax.ShapeDtypeStruct((*weight.shape, down.shape[1]), down.dtype)
            by_down, by_up, *by_weights = self._call(
                "pullback", [*operands, *cotangents], [by_rate, by_rate, weight, weight]
            )
            return [by_down.sum(axis=1), by_up.sum(axis=1), None, *by_weights]

        return pullback

    def repeated(self, times: int) -> Operation:
        return dataclasses.replace(self, tops=self.tops and self.tops * times)


def walk_curves(
    levels: int, chains: Chains, weights: Weights, instruction_set: str
) -> Float[AnyArray, "chain column level"]:
    operands, count = [chains.down, chains.up, chains.top, *weights], len(chains.top)
    if is_traced(operands):
        tops = None if is_traced(chains.top) else np.asarray(chains.top, np.int32).tobytes()
        return _Curves(levels, instruction_set, tops)(*operands)[0]
    room = levels
    if count < _SMALL_BATCH:
        # A chain with no rates and no levels costs next to nothing.
        spare, room = 2 ** (count - 1).bit_length() - count, -(-levels // _LEVELS_UNIT) * _LEVELS_UNIT
        operands = [np.concatenate([x, np.zeros((spare, *x.shape[1:]), x.dtype)]) for x in operands]
    with jax.ensure_compile_time_eval():
        return np.asarray(_Curves(room, instruction_set)(*operands)[0])[:count, :, :levels]
