"""The matrix kernel: one exponential of the augmented generator `[[Q, cost], [0, 0]]` an interval.

Its cost hardly depends on the rates, and its result is a map that can be composed and raised to a power.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import lax
from jaxtyping import Array, Float

from bikejax.chain.model import Chains, Interval, Model
from bikejax.chain.uniformization import Weights

# A GPU would otherwise round float32 products to 10 bits.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)

# The generator is halved until its total rate is at most 1. This many halvings cover rates up to 262,144.
_MAX_SQUARINGS = 18
# After this many horizons, no chain remembers where it started.
_VERY_MANY = 2**60


class Passage(NamedTuple):
    """A stretch of time: where it leads from each state, and what it costs on the way."""

    transition: Float[Array, "chain state state"]
    cost: Float[Array, "chain state measure"]

    def before(self, later: Float[Array, "chain state measure"]) -> Float[Array, "chain state measure"]:
        """The cost of this stretch followed by the cost-to-go `later`."""
        return self.cost + matmul(self.transition, later)

    def then(self, later: Passage) -> Passage:
        transition = matmul(self.transition, later.transition)
        # Rows sum to one. Restoring that stops rounding from doubling with each squaring.
        return Passage(transition / transition.sum(axis=-1, keepdims=True), self.before(later.cost))

    def repeated(self, times: int) -> Passage:
        """This stretch `times` times over, in at most `2 log2(times)` products."""

        def next_digit(power: Passage, is_one: Array) -> tuple[Passage, None]:
            squared = power.then(power)
            return lax.cond(is_one, self.then, lambda same: same, squared), None

        if times == 1:
            return self
        digits_after_first = [digit == "1" for digit in f"{times:b}"[1:]]
        power, _ = lax.scan(next_digit, self, jnp.array(digits_after_first))
        return power

    def at_no_cost(self) -> Passage:
        return self._replace(cost=jnp.zeros_like(self.cost))


def matrices(
    model: Model, now: Interval
) -> tuple[Float[Array, "chain state state"], Float[Array, "chain state measure"]]:
    """The dense generator and the cost rates."""

    def dense(down: Float[Array, " state"], up: Float[Array, " state"]) -> Float[Array, "state state"]:
        return jnp.diag(down[1:], -1) - jnp.diag(down + up) + jnp.diag(up[:-1], 1)

    down, up, cost = model.charged_generator(now)
    return jax.vmap(dense, in_axes=-1)(down, up), cost.transpose(2, 1, 0)


def exact_passage(model: Model, now: Interval, fraction: float = 1.0) -> Passage:
    """The given fraction of an interval, exactly."""
    generator, cost = matrices(model, now)
    # Scaling and squaring is done here, with one count for the tile, because under `vmap` the loop inside
    # `expm` makes every matrix pay for the most squarings allowed.
    fastest = lax.stop_gradient(now.down + now.up).max() * fraction
    squarings = jnp.ceil(jnp.log2(jnp.maximum(fastest, 1)))
    length = fraction / 2**squarings
    # The costs are scaled too, so that they do not add to the norm.
    scale = jnp.maximum(lax.stop_gradient(cost).sum(axis=1, keepdims=True) * length, 1)
    upper_rows = jnp.concatenate([generator, cost / scale], axis=-1) * length
    measures = cost.shape[-1]
    exponential = _exponential(jnp.pad(upper_rows, ((0, 0), (0, measures), (0, 0))))
    states = model.states
    short = Passage(exponential[:, :states, :states], exponential[:, :states, states:] * scale)

    def square(passage: Passage, needed: Array) -> tuple[Passage, None]:
        return lax.cond(needed, lambda half: half.then(half), lambda same: same, passage), None

    needed = jnp.arange(_MAX_SQUARINGS, dtype=squarings.dtype) < squarings
    whole, _ = lax.scan(square, short, needed)
    return whole


def _exponential(small: Float[Array, "chain row row"]) -> Float[Array, "chain row row"]:
    """Of matrices whose norm is so small that they need no squaring."""
    expm = functools.partial(jax.scipy.linalg.expm, max_squarings=0)
    # With no squarings, `expm` scans over nothing, which JAX can only do compiled.
    with jax.default_matmul_precision("highest"), jax.disable_jit(False):
        if len(small) == 1:
            # Unmapped, `expm` evaluates only the Pade order that it needs.
            return expm(small[0])[None]
        return jax.vmap(expm)(small)


def weigh(
    model: Model, cost: Float[Array, "chain state measure"], weights: Weights
) -> Float[Array, "chain column level"]:
    """From measures to columns."""
    values = model.crop(matmul(jnp.stack(weights, axis=-1), cost.mT))
    # Rounding can leave a cost just under zero. Lifting it must not change its derivative.
    return values - lax.stop_gradient(jnp.minimum(values, 0))


def standstill(model: Model, chains: Chains, measures: int) -> Passage:
    """A stretch of no time."""
    shape = (len(chains.top), model.states)
    dtype = chains.down.dtype
    identity = jnp.broadcast_to(jnp.eye(model.states, dtype=dtype), (*shape, model.states))
    return Passage(identity, jnp.zeros((*shape, measures), dtype))


@dataclasses.dataclass(frozen=True)
class Expm:
    """The kernel that gives the expected cost of `repeat` horizons from each level."""

    columns: int
    repeat: int = 1
    dense: ClassVar[bool] = True

    def passage(self, model: Model, now: Interval) -> Passage:
        return exact_passage(model, now)

    def horizon(self, model: Model, chains: Chains, measures: int) -> Passage:
        """All the intervals as one passage."""

        @jax.checkpoint
        def step(later: Passage, now: Interval) -> tuple[Passage, None]:
            return self.passage(model, now).then(later), None

        whole, _ = chains.scan(step, standstill(model, chains, measures), reverse=True)
        return whole

    def __call__(self, model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain column level"]:
        measures = len(weights)
        if self.repeat > 1:
            repeated = self.horizon(model, chains, measures).repeated(self.repeat)
            return weigh(model, repeated.cost, weights)

        # Reverse mode keeps the vectors and computes each matrix again.
        @jax.checkpoint
        def step(cost_to_go: Array, now: Interval) -> tuple[Array, None]:
            return self.passage(model, now).before(cost_to_go), None

        cost, _ = chains.scan(step, standstill(model, chains, measures).cost, reverse=True)
        return weigh(model, cost, weights)


@dataclasses.dataclass(frozen=True)
class LongRun(Expm):
    """The kernel that gives the cost of one horizon that follows very many others."""

    def __call__(self, model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain column level"]:
        horizon = self.horizon(model, chains, len(weights))
        # Powers, unlike a linear solve, need no special case for a chain with absorbing or idle states.
        settled = horizon.at_no_cost().repeated(_VERY_MANY)
        return weigh(model, settled.before(horizon.cost), weights)
