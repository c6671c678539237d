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
from jax import lax
from jaxtyping import Array, Float, Int

Belief = Float[Array, "state lane"]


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


def _likelihood(step: Steps, states: int) -> Belief:
    state, (low, high) = jnp.arange(states, dtype=step.edges.dtype)[:, None], step.edges[:, None]
    empty, full = jnp.exp(step.missed)[:, None]
    inside = jnp.where(low <= high, (low <= state) & (state <= high), (low <= state) | (state <= high))
    return jnp.where(inside, jnp.where(state == low, empty, 1) * jnp.where(state == high, full, 1), 0)


def _at(belief: Belief, step: Steps) -> Float[Array, "2 lane"]:
    return jnp.take_along_axis(belief, step.edges, axis=0, mode="promise_in_bounds")


def _filter(steps: Steps, uniform: Float[Array, " lane"], states: int) -> tuple[Array, Array]:
    """Each step's likelihood given the earlier ones, and the chances of its edges given those and itself."""

    def forward(carry: tuple[Belief, Array], step: Steps) -> tuple[tuple[Belief, Array], tuple[Array, Array]]:
        belief, total = carry
        belief = (belief * ((1 - step.reset) / total)[None] + (step.reset * uniform)[None]) * _likelihood(step, states)
        total = belief.sum(axis=0)
        return (belief, total), (total, _at(belief, step) / total[None])

    return lax.scan(forward, (jnp.zeros((states, len(uniform)), uniform.dtype), uniform), steps)[1]


def _smooth(steps: Steps, totals: Array, uniform: Float[Array, " lane"], states: int) -> tuple[Array, Array]:
    """The chance of each reset given all steps, and the factors that the later steps put on the edges' chances."""

    def backward(ahead: Belief, now: tuple[Steps, Array]) -> tuple[Belief, tuple[Array, Array]]:
        step, total = now
        weighted = ahead * _likelihood(step, states)
        reset = step.reset * uniform * weighted.sum(axis=0) / total
        return weighted * ((1 - step.reset) / total)[None] + reset[None], (reset, _at(ahead, step))

    return lax.scan(backward, jnp.ones((states, len(uniform)), uniform.dtype), (steps, totals), reverse=True)[1]


@functools.partial(jax.jit, static_argnames="states")
def posterior(steps: Steps, capacity: Int[Array, " lane"], states: int) -> Posterior:
    """Forward-backward on a ring of `states`, which must be more than any capacity."""
    uniform = 1 / (capacity + 1).astype(steps.missed.dtype)
    totals, filtered = _filter(steps, uniform, states)
    reset, later = _smooth(steps, totals, uniform, states)
    return Posterior(filtered * later, reset, jnp.log(totals).sum(axis=0))
