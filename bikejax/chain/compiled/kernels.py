"""A kernel of the series as an accelerated operation. It is laid out for whatever platform it is lowered for."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bikejax._arrays import TIE, AnyArray, along_first_axis, along_last_axis, is_traced, next_power_of_two, round_up
from bikejax.chain.batching.staged import run_traced
from bikejax.chain.batching.tiling import Kernel
from bikejax.chain.compiled.call import Kind, Lanes, Stencil
from bikejax.chain.model import Chains, Model
from bikejax.compiled.accelerated import Arrays, Operation

# Below this many chains, compiling a call takes longer than running it, so known arrays are padded to few shapes.
_SMALL_BATCH = 1024
_LEVELS_UNIT = 32
# So many curves of any length end on a boundary of 64 bytes.
_ALIGNED_CURVES = 16
# The kinds whose last axis is the boundaries, and the fields that they have. The others end in the levels.
_FIELDS = {"outlook": 6, "ahead": 5}
# No level past a chain's top can be started from, so these kinds give an infinite cost there.
_COSTS = ("curves", "queues", "cost_to_go")
# A kernel's arguments begin with the weights of the measures, of which the charges follow a walk's own two.
_PLACE_OF_CHARGES = 2


def kind_of(kernel: Kernel, model: Model, chains: Chains) -> Kind | None:
    """The compiled form of the kernel on that model, if it has one."""
    kind = getattr(kernel, "kind", None)
    if model.compiled_as == "walk":
        return kind
    if model.compiled_as == "queues" and kind == "curves" and chains.charges is None:
        return "queues"
    return None


@dataclasses.dataclass(frozen=True)
class _Solve(Operation):
    """The kernel on every chain. The operands are the leaves of the chains and of the kernel's arguments."""

    kernel: Kernel
    model: Model
    kind: Kind
    tree: Any
    instruction_set: str | None
    # Where they are known, as int32. The definition groups the chains by them.
    tops: bytes | None = dataclasses.field(default=None, repr=False)
    past_top: float = 0.0
    platform: str = "cpu"

    @property
    def is_compiled(self) -> bool:
        return self.instruction_set is not None

    @property
    def has_derivatives(self) -> bool:
        """The compiled derivatives rest on costs that come with a step, and that are the same in every interval."""
        chains, _ = jax.tree.unflatten(self.tree, range(self.tree.num_leaves))
        return self.kind == "curves" and chains.charges is None

    @property
    def _levels(self) -> int:
        return self.model.high + 1

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        down, *_ = operands
        chains, intervals = down.shape
        shape = (chains, intervals + 1, self._levels)
        if self.kind in _FIELDS:
            shape = (chains, _FIELDS[self.kind], intervals + 1)
        elif self.kind in ("curves", "queues"):
            shape = (chains, self.kernel.columns, self._levels)
        return [jax.ShapeDtypeStruct(shape, down.dtype)]

    def definition(self, *operands: Array) -> Arrays:
        chains, args = jax.tree.unflatten(self.tree, operands)
        top = chains.top
        if self.tops:
            chains = chains._replace(top=np.frombuffer(self.tops, np.int32).astype(top.dtype))
        if self.kind in _FIELDS:
            return [jnp.asarray(run_traced(self.kernel, self.model, chains, args, None, self.platform, None))]
        values = run_traced(self.kernel, self.model, chains, args, self._levels, self.platform, None)
        level = along_last_axis(jnp.arange(self._levels, dtype=top.dtype), values.ndim)
        return [jnp.where(level <= along_first_axis(top, values.ndim), values, self.past_top)]

    def compiled(self, *operands: Array) -> Arrays:
        chains, args = jax.tree.unflatten(self.tree, operands)
        if self.kind == "queues":
            own = [jnp.stack(args, axis=-1), chains.span, *chains.extra]
            return self._call("queues", chains, own, self.results(*operands))
        own = jax.tree.leaves(args)
        weight_of_charges = None if chains.charges is None else own.pop(_PLACE_OF_CHARGES)
        return self._call(self.kind, chains, own, self.results(*operands), weight_of_charges)

    def pullback(self, operands: Arrays, cotangents: Arrays) -> Arrays:
        chains, prices = jax.tree.unflatten(self.tree, operands)
        price, _ = prices
        by_rate = jax.ShapeDtypeStruct((*price.shape, chains.down.shape[-1]), price.dtype)
        by_price = jax.ShapeDtypeStruct(price.shape, price.dtype)
        results = [by_rate, by_rate, by_price, by_price]
        by_down, by_up, *by_prices = self._call("pullback", chains, [*prices, *cotangents], results)
        # The columns of a chain share its rates.
        return [by_down.sum(axis=1), by_up.sum(axis=1), jnp.zeros_like(chains.top), *by_prices]

    def pushforward(self, operands: Arrays, tangents: Arrays) -> Arrays:
        chains, prices = jax.tree.unflatten(self.tree, operands)
        of_chains, of_prices = jax.tree.unflatten(self.tree, tangents)
        own = [*prices, of_chains.down, of_chains.up, *of_prices]
        return self._call("pushforward", chains, own, self.results(*operands))

    def _call(
        self,
        kind: Kind,
        chains: Chains,
        operands: Arrays,
        results: list[jax.ShapeDtypeStruct],
        weight_of_charges: Array | None = None,
    ) -> Arrays:
        # The columns of a chain with queues share one lane, and are solved in turn.
        columns = 1 if kind == "queues" else self.kernel.columns
        tops = jnp.broadcast_to(chains.top[:, None], (len(chains.top), columns))
        lanes = Lanes(jnp.asarray(chains.down), jnp.asarray(chains.up), tops, chains.charges, weight_of_charges)
        return self._stencil(kind, lanes, operands, results)

    @property
    def _stencil(self) -> Stencil:
        assert self.instruction_set is not None
        return Stencil(self.instruction_set, self._levels, self.past_top, TIE, (self.model.below, self.model.above))

    def repeated(self, times: int) -> Operation:
        if self.tops is None:
            return self
        return dataclasses.replace(self, tops=self.tops * times)

    def for_platform(self, platform: str) -> Operation:
        return dataclasses.replace(self, platform=platform)


@dataclasses.dataclass(frozen=True)
class _SolveByColumn(_Solve):
    """Known curves, laid out so that JAX takes each column without a copy. No transformation may be applied to it."""

    curves_a_column: int = 0

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        down, *_ = operands
        return [jax.ShapeDtypeStruct((self.kernel.columns, self.curves_a_column, self._levels), down.dtype)]

    def definition(self, *operands: Array) -> Arrays:
        (values,) = super().definition(*operands)
        spare = self.curves_a_column - len(values)
        return [jnp.pad(values.swapaxes(0, 1), [(0, 0), (0, spare), (0, 0)])]

    @property
    def _stencil(self) -> Stencil:
        return super()._stencil._replace(curves_a_column=self.curves_a_column)


def run_as_operation(
    kernel: Kernel, model: Model, chains: Chains, args: Any, instruction_set: str | None
) -> Float[AnyArray, "chain ..."]:
    """The kernel must have a compiled form. Known costs are infinite past each top, and other values are 0 there."""
    kind = kind_of(kernel, model, chains)
    assert kind is not None
    operands, tree = jax.tree.flatten((chains, args))
    if is_traced(operands):
        tops = None if is_traced(chains.top) else np.asarray(chains.top, np.int32).tobytes()
        (values,) = _Solve(kernel, model, kind, tree, instruction_set, tops)(*operands)
        return values

    count = len(chains.top)
    levels = model.high + 1
    if count < _SMALL_BATCH:
        model = dataclasses.replace(model, high=round_up(levels, _LEVELS_UNIT) - 1)
        operands = [_to_power_of_two(operand) for operand in operands]
    past_top = np.inf if kind in _COSTS else 0.0
    with jax.ensure_compile_time_eval():
        if kind == "curves" and count >= _SMALL_BATCH:
            room = round_up(count, _ALIGNED_CURVES)
            solve = _SolveByColumn(kernel, model, kind, tree, instruction_set, past_top=past_top, curves_a_column=room)
            (by_column,) = solve(*operands)
            return np.asarray(by_column)[:, :count].swapaxes(0, 1)
        (values,) = _Solve(kernel, model, kind, tree, instruction_set, past_top=past_top)(*operands)
    if kind in _FIELDS:
        return np.asarray(values)[:count]
    return np.asarray(values)[:count, :, :levels]


def _to_power_of_two(operand: AnyArray) -> np.ndarray:
    """Adds chains with no rates and no levels, which cost next to nothing."""
    count, *other_axes = operand.shape
    spare = next_power_of_two(count) - count
    return np.concatenate([operand, np.zeros((spare, *other_axes), operand.dtype)])
