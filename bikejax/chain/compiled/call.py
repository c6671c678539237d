"""Calling the compiled stencil.

Every call has the rates, and a top for each chain and column. This is what else each kind is given, and returns:

    curves       the two prices                                         the cost from each level
    lowest       the two prices                                         the lowest cost, and its level
    pullback     the two prices, and the cotangents of the curves       those of the two rates and the two prices
    pushforward  the two prices, and the tangents of rates and prices   the tangents of the curves
    cost_to_go   the two prices                                         the curves at each boundary
    chances      the starting distribution                              the distribution at each boundary
    outlook      the two prices, and the starting level                 the fields of an `Outlook`
    ahead        the starting level                                     the fields of a `Course`
    queues       the weights, the minutes, and each side's patience     the cost from each level, for each column
    step         a distribution, and rates for one interval             the next one, and the time at each end
    step_back    the two prices, that distribution, and a cost-to-go    the cost before, and slopes as for a pullback
    frontier     the two prices, and rising tops that all chains share  the lowest cost at each, and its level

The kinds that only go back in time (curves, lowest, frontier, cost_to_go and outlook) may also have charges. Those
follow the kind's own operands: their weight in each column, and then the fields of `Charges`, with no intervals where
one is None.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real

from bikejax._arrays import AnyArray
from bikejax._charges import Charges, charge_for_time
from bikejax.chain.uniformization import LARGEST_PIECE, thresholds
from bikejax.compiled.native import INSTRUCTION_SETS

# In the order of stencil.cc.
Kind = Literal[
    "curves",
    "lowest",
    "pullback",
    "pushforward",
    "cost_to_go",
    "chances",
    "outlook",
    "ahead",
    "queues",
    "step",
    "step_back",
    "frontier",
]
# These take a derivative, or measure time. Each uses up one term of the series.
_WITH_A_SPARE_TERM = ("pullback", "pushforward", "step_back", "ahead")


class Lanes(NamedTuple):
    """Each column of a chain is solved with its own top, and its own weight for any charges."""

    down: Float[AnyArray, "chain interval"]
    up: Float[AnyArray, "chain interval"]
    tops: Real[AnyArray, "chain column"]
    charges: Charges | None = None
    weight_of_charges: Float[Array, "chain column"] | None = None

    @property
    def charge_operands(self) -> list[AnyArray]:
        if self.charges is None:
            return []
        dtype = self.down.dtype
        weight = jnp.ones(self.tops.shape, dtype) if self.weight_of_charges is None else self.weight_of_charges
        absent = jnp.zeros((len(self.down), 0), dtype)
        return [weight, *(absent if charge is None else charge for charge in self.charges)]


class Stencil(NamedTuple):
    """What stays the same from one call to the next.

    Attributes:
        instruction_set: The widest that may be used.
        levels: The length of a curve.
        past_top: What a curve holds past its top.
        tie: Costs that differ by no more than this are equal.
        queues: The longest ones, below level 0 and above the top.
        curves_a_column: If it is not 0, the curves go by column and then by chain, with room for so many in each.
    """

    instruction_set: str
    levels: int
    past_top: float = 0.0
    tie: float = 0.0
    queues: tuple[int, int] = (0, 0)
    curves_a_column: int = 0

    def __call__(
        self, kind: Kind, lanes: Lanes, operands: Sequence[AnyArray], results: Sequence[jax.ShapeDtypeStruct]
    ) -> Sequence[Array]:
        return self.of_handler(
            "bikejax_stencil", get_args(Kind).index(kind), lanes, operands, results, spare=kind in _WITH_A_SPARE_TERM
        )

    def of_handler(
        self,
        handler: str,
        kind: int,
        lanes: Lanes,
        operands: Sequence[AnyArray],
        results: Sequence[jax.ShapeDtypeStruct],
        *,
        spare: bool = False,
    ) -> Sequence[Array]:
        """Any layer's handler that is built on handler.h. With `spare`, the series has one more term."""
        dtype = lanes.down.dtype
        bits = jnp.finfo(dtype).bits
        below, above = self.queues
        needs_spare_term = spare or charge_for_time(lanes.charges)
        return jax.ffi.ffi_call(handler, results)(
            lanes.down,
            lanes.up,
            lanes.tops.astype(jnp.int32),
            thresholds(bits, order=int(needs_spare_term)).astype(dtype),
            *operands,
            *lanes.charge_operands,
            first_charge=np.int64(len(operands)),
            kind=np.int64(kind),
            levels=np.int64(self.levels),
            curves_a_column=np.int64(self.curves_a_column),
            register_bytes=np.int64(INSTRUCTION_SETS[self.instruction_set]),
            below=np.int64(below),
            above=np.int64(above),
            largest_piece=np.float64(LARGEST_PIECE[bits]),
            tie=np.float64(self.tie),
            past_top=np.float64(self.past_top),
        )
