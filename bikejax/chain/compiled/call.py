"""Calling the compiled stencil.

Every call has the rates, and a top for each chain and column. This is what else each kind is given, and returns:

    curves       the two prices                                         the cost from each level
    lowest       the two prices                                         the lowest cost, and its level
    pullback     the two prices, and the cotangents of the curves       those of the two rates and the two prices
    pushforward  the two prices, and the tangents of rates and prices   the tangents of the curves
    cost_to_go   the two prices                                         the curves at each boundary
    chances      the starting level                                     the distribution at each boundary
    outlook      the two prices, and the starting level                 the fields of an `Outlook`
    ahead        the starting level                                     the fields of `Ahead`, by interval
    queues       the weights, the minutes, and each side's patience     the cost from each level, for each column
    step         a distribution, and rates for one interval             the next one, and the time at each end
    step_back    the two prices, that distribution, and a cost-to-go    the cost before, and slopes as for a pullback
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real

from bikejax.chain.uniformization import LARGEST_PIECE, thresholds
from bikejax.compiled.native import INSTRUCTION_SETS

# In the order of call.h.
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
]
_DERIVATIVES = ("pullback", "pushforward", "step_back")


class Lanes(NamedTuple):
    """Each column of a chain is solved with its own top."""

    down: Float[Array, "chain interval"]
    up: Float[Array, "chain interval"]
    tops: Real[Array, "chain column"]


class Stencil(NamedTuple):
    """What stays the same from one call to the next.

    Attributes:
        instruction_set: The widest that may be used.
        levels: The length of a curve.
        past_top: What a curve holds past its top.
        tie: Costs that differ by no more than this are equal.
        queues: The longest ones, below level 0 and above the top.
    """

    instruction_set: str
    levels: int
    past_top: float = 0.0
    tie: float = 0.0
    queues: tuple[int, int] = (0, 0)

    def __call__(
        self, kind: Kind, lanes: Lanes, operands: Sequence[Array], results: Sequence[jax.ShapeDtypeStruct]
    ) -> Sequence[Array]:
        dtype = lanes.down.dtype
        bits = jnp.finfo(dtype).bits
        below, above = self.queues
        return jax.ffi.ffi_call("bikejax_stencil", results)(
            *lanes._replace(tops=lanes.tops.astype(jnp.int32)),
            thresholds(bits, order=int(kind in _DERIVATIVES)).astype(dtype),
            *operands,
            kind=np.int64(get_args(Kind).index(kind)),
            levels=np.int64(self.levels),
            register_bytes=np.int64(INSTRUCTION_SETS[self.instruction_set]),
            below=np.int64(below),
            above=np.int64(above),
            largest_piece=np.float64(LARGEST_PIECE[bits]),
            tie=np.float64(self.tie),
            past_top=np.float64(self.past_top),
        )
