"""A hidden Markov model of a station's stock, given its recorded rentals and returns.

The events of a step fix the stock up to its value at the step's start. That value must keep the stock within
`0..capacity` throughout, so the possible values are a window. Only the lowest of them empties the station, and only
the highest fills it. Each is the likelier by `exp(riders who would have been turned away)`, since no event could be
recorded then. Between steps a truck may reset the stock to a uniform value.

States are numbered by the stock less all the events so far, round a ring. So an event moves the window and not the
distribution, and a step is a few elementwise operations, with the stations as lanes.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from bikejax.compiled.native import INSTRUCTION_SETS

Belief = Float[Array, "state lane"]
Lanes = Float[Array, " lane"]
_ByStep = Float[Array, "step lane"]
_AtEdges = Float[Array, "step 2 lane"]
# What the two scans carry from step to step, and what each step gives out.
_Forward = tuple[Belief, Lanes]
_Backward = tuple[Belief, Lanes, Lanes]
_Found = tuple[Lanes, Float[Array, "2 lane"]]


class Steps(NamedTuple):
    """Without the first axis, one step."""

    # The states that empty and that fill the station. The window runs round the ring from one to the other.
    edges: Int[Array, "step 2 lane"]
    # The riders who would have been turned away in each of those two states.
    missed: Float[Array, "step 2 lane"]
    # The chance of a reset just before the step. The first must be 1.
    reset: Float[Array, "step lane"]


class Posterior(NamedTuple):
    # The chances that the station was empty, and full, at the extremes of each step.
    at_edges: Float[Array, "step 2 lane"]
    reset: Float[Array, "step lane"]
    # Relative to Poisson arrivals at a station that serves everyone.
    log_likelihood: Float[Array, " lane"]


class _Window(NamedTuple):
    """A step in the form that vectorises: every field is one row of lanes."""

    low: Int[Array, " lane"]
    width: Int[Array, " lane"]
    # How much likelier the events are from the state that empties the station, and from the one that fills it.
    empty: Float[Array, " lane"]
    full: Float[Array, " lane"]

    def condition(self, belief: Belief) -> Belief:
        """The belief times the likelihood of the step's events."""
        states = len(belief)
        above_low = _round_ring(jnp.arange(states, dtype=self.low.dtype)[:, None] - self.low[None], states)
        if_empty = jnp.where(above_low == 0, self.empty[None], 1)
        if_full = jnp.where(above_low == self.width[None], self.full[None], 1)
        likelihood = jnp.where(above_low <= self.width[None], if_empty * if_full, 0)
        # Without the barrier, XLA computes this again for each of its uses, in a loop that it does not vectorise.
        return lax.optimization_barrier(belief * likelihood)


def _round_ring(state: Int[Array, "*shape"], states: int) -> Int[Array, "*shape"]:
    """`state % states`, which for a power of two needs no division."""
    return state & (states - 1)


def _at(belief: Belief, edges: Int[Array, "2 lane"]) -> Float[Array, "2 lane"]:
    """Each lane's belief in its own two states."""
    _, lanes = belief.shape
    place = edges * lanes + jnp.arange(lanes, dtype=edges.dtype)[None]
    return belief.ravel().at[place].get(mode="promise_in_bounds")


def _filter(steps: Steps, windows: _Window, uniform: Lanes, states: int) -> tuple[_ByStep, _AtEdges]:
    """Each step's likelihood given the earlier ones, and the weights of its edges given those and itself."""

    def forward(carry: _Forward, now: tuple[Steps, _Window]) -> tuple[_Forward, _Found]:
        belief, total = carry
        step, window = now
        if_left_alone = belief * ((1 - step.reset) / total)[None]
        if_reset = (step.reset * uniform)[None]
        belief = window.condition(if_left_alone + if_reset)
        total = belief.sum(axis=0)
        return (belief, total), (total, _at(belief, step.edges))

    # The first step is a reset, so nothing is believed before it.
    nothing = jnp.zeros((states, len(uniform)), uniform.dtype)
    _, by_step = lax.scan(forward, (nothing, uniform), (steps, windows))
    return by_step


def _smooth(steps: Steps, windows: _Window, totals: _ByStep, uniform: Lanes, states: int) -> tuple[_ByStep, _AtEdges]:
    """The chance of each reset given all steps, and the likelihood of each step and the later ones from its edges."""

    def backward(carry: _Backward, now: tuple[Steps, _Window, Lanes]) -> tuple[_Backward, _Found]:
        ahead, left_alone, reset = carry
        step, window, total = now
        ahead = window.condition(ahead * left_alone[None] + reset[None])
        reset = step.reset * uniform * ahead.sum(axis=0) / total
        left_alone = (1 - step.reset) / total
        return (ahead, left_alone, reset), (reset, _at(ahead, step.edges))

    # The end is like a sure reset: after it, every state is as likely.
    nothing = jnp.zeros((states, len(uniform)), uniform.dtype)
    end = nothing, jnp.zeros_like(uniform), jnp.ones_like(uniform)
    _, by_step = lax.scan(backward, end, (steps, windows, totals), reverse=True)
    return by_step


@functools.partial(jax.jit, static_argnames=("states", "instruction_set"))
def posterior(
    steps: Steps, capacity: Int[Array, " lane"], states: int, instruction_set: str | None = None
) -> Posterior:
    """Forward-backward on a ring of `states`, a power of two above any capacity.

    With an instruction set it runs as compiled code, which takes float32 and a multiple of 16 lanes.
    """
    odds = jnp.exp(steps.missed)
    if instruction_set is not None:
        return _compiled(steps, odds, capacity, states, instruction_set)
    low, high = steps.edges.swapaxes(0, 1)
    if_empty, if_full = odds.swapaxes(0, 1)
    windows = _Window(low, _round_ring(high - low, states), if_empty, if_full)
    uniform = 1 / (capacity + 1).astype(odds.dtype)
    totals, from_earlier = _filter(steps, windows, uniform, states)
    reset, from_later = _smooth(steps, windows, totals, uniform, states)
    # Both passes hold the step's own likelihood. In a window of one state, that has both factors.
    counted_twice = jnp.where((low == high)[:, None], odds.prod(axis=1, keepdims=True), odds)
    at_edges = from_earlier / totals[:, None] * from_later / counted_twice
    return Posterior(at_edges, reset, log_likelihood=jnp.log(totals).sum(axis=0))


def _compiled(
    steps: Steps, odds: _AtEdges, capacity: Int[Array, " lane"], states: int, instruction_set: str
) -> Posterior:
    results = [jax.ShapeDtypeStruct(like.shape, like.dtype) for like in (odds, steps.reset, steps.reset)]
    at_edges, reset, totals = jax.ffi.ffi_call("bikejax_hidden_stock", results)(
        steps.edges.astype(jnp.int32),
        odds,
        steps.reset,
        capacity.astype(jnp.int32),
        states=np.int64(states),
        register_bytes=np.int64(INSTRUCTION_SETS[instruction_set]),
    )
    return Posterior(at_edges, reset, log_likelihood=jnp.log(totals).sum(axis=0))
