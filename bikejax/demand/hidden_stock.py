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
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Belief = Float[Array, "state lane"]
Lanes = Float[Array, " lane"]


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
    empty: Float[Array, " lane"]
    full: Float[Array, " lane"]

    def condition(self, belief: Belief) -> Belief:
        above = (jnp.arange(len(belief), dtype=self.low.dtype)[:, None] - self.low[None]) & (len(belief) - 1)
        odds = jnp.where(above == 0, self.empty[None], 1) * jnp.where(above == self.width[None], self.full[None], 1)
        # Without the barrier, XLA computes this again for each of its uses, in a loop that it does not vectorise.
        return lax.optimization_barrier(belief * jnp.where(above <= self.width[None], odds, 0))


def _at(belief: Belief, edges: Int[Array, "2 lane"]) -> Float[Array, "2 lane"]:
    lanes = belief.shape[1]
    return belief.ravel().at[edges * lanes + jnp.arange(lanes, dtype=edges.dtype)[None]].get(mode="promise_in_bounds")


def _filter(steps: Steps, windows: _Window, uniform: Lanes, states: int) -> tuple[Array, Array]:
    """Each step's likelihood given the earlier ones, and the weights of its edges given those and itself."""

    def forward(
        carry: tuple[Belief, Lanes], now: tuple[Steps, _Window]
    ) -> tuple[tuple[Belief, Lanes], tuple[Array, Array]]:
        (belief, total), (step, window) = carry, now
        belief = window.condition(belief * ((1 - step.reset) / total)[None] + (step.reset * uniform)[None])
        total = belief.sum(axis=0)
        return (belief, total), (total, _at(belief, step.edges))

    return lax.scan(forward, (jnp.zeros((states, len(uniform)), uniform.dtype), uniform), (steps, windows))[1]


def _smooth(steps: Steps, windows: _Window, totals: Array, uniform: Lanes, states: int) -> tuple[Array, Array]:
    """The chance of each reset given all steps, and the likelihood of each step and the later ones from its edges."""

    def backward(
        carry: tuple[Belief, Lanes, Lanes], now: tuple[Steps, _Window, Lanes]
    ) -> tuple[Any, tuple[Array, Array]]:
        (ahead, stay, reset), (step, window, total) = carry, now
        ahead = window.condition(ahead * stay[None] + reset[None])
        reset = step.reset * uniform * ahead.sum(axis=0) / total
        return (ahead, (1 - step.reset) / total, reset), (reset, _at(ahead, step.edges))

    last = jnp.zeros((states, len(uniform)), uniform.dtype), jnp.zeros_like(uniform), jnp.ones_like(uniform)
    return lax.scan(backward, last, (steps, windows, totals), reverse=True)[1]


@functools.partial(jax.jit, static_argnames="states")
def posterior(steps: Steps, capacity: Int[Array, " lane"], states: int) -> Posterior:
    """Forward-backward on a ring of `states`, a power of two above any capacity."""
    (low, high), odds = steps.edges.swapaxes(0, 1), jnp.exp(steps.missed)
    windows = _Window(low, (high - low) & (states - 1), *odds.swapaxes(0, 1))
    uniform = 1 / (capacity + 1).astype(odds.dtype)
    totals, earlier = _filter(steps, windows, uniform, states)
    reset, later = _smooth(steps, windows, totals, uniform, states)
    # Both passes hold the step's own likelihood. In a window of one state, that has both factors.
    own = jnp.where((low == high)[:, None], odds.prod(axis=1, keepdims=True), odds)
    return Posterior(earlier / totals[:, None] * later / own, reset, jnp.log(totals).sum(axis=0))
