"""Kernels that sum the cost on a grid of equal steps instead of integrating it."""

from __future__ import annotations

import dataclasses
from typing import Literal

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from bikejax.chain.expm import Expm, Passage, exact_passage, matmul, matrices, standstill, weigh
from bikejax.chain.model import Chains, Interval, Model
from bikejax.chain.uniformization import Weights


@dataclasses.dataclass(frozen=True)
class Gridded(Expm):
    """Charges each of `steps` steps an interval at the rate of its end or its middle.

    With `power`, the transition over a time `t` is `(I + Q t / power) ** power`, not the exponential.
    """

    steps: int = 1
    rule: Literal["end", "midpoint"] = "end"
    power: int | None = None

    def move(self, model: Model, now: Interval, fraction: float) -> Passage:
        """The transition over a fraction of an interval, at no cost."""
        if self.power is None:
            return exact_passage(model, now, fraction).at_no_cost()
        generator, cost = matrices(model, now)
        euler = jnp.eye(model.states, dtype=cost.dtype)[None] + generator * (fraction / self.power)
        return Passage(euler, jnp.zeros_like(cost)).repeated(self.power)

    def passage(self, model: Model, now: Interval) -> Passage:
        charged_at = 0.5 if self.rule == "midpoint" else 1.0
        move = self.move(model, now, charged_at / self.steps)
        step = move._replace(cost=move.before(self.cost_of_step(model, now)))
        if self.rule == "midpoint":
            step = step.then(move)
        return step.repeated(self.steps)

    def cost_of_step(self, model: Model, now: Interval) -> Float[Array, "chain state measure"]:
        _, cost = matrices(model, now)
        return cost / self.steps


@dataclasses.dataclass(frozen=True)
class Envelope(Gridded):
    """Charges each state at the lower, and at the higher, of its chances at the two ends of a step.

    A minimum is not linear, so this kernel runs forward with the whole transition matrix.
    """

    def __call__(self, model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain 2 column level"]:
        def interval(carry: tuple[Array, Array], now: Interval) -> tuple[tuple[Array, Array], None]:
            move = self.move(model, now, 1 / self.steps).transition
            cost = self.cost_of_step(model, now)

            def step(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                before, total = carry
                after = matmul(before, move)
                lower = matmul(jnp.minimum(before, after), cost)
                upper = matmul(jnp.maximum(before, after), cost)
                return after, total + jnp.stack([lower, upper])

            return lax.fori_loop(0, self.steps, step, carry), None

        identity, nothing = standstill(model, chains, len(weights))
        (_, totals), _ = chains.scan(interval, (identity, jnp.stack([nothing, nothing])), reverse=False)
        return jnp.stack([weigh(model, total, weights) for total in totals], axis=1)
