"""What the kernels know of a chain: its generator, and the same thing as a three-point stencil.

Inside a kernel the batch is the last axis, called `lane`, so that the vector units run across chains.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray, varying_like
from bikejax._charges import Charges

Values = Float[Array, "state lane"]
Lanes = Float[Array, " lane"]
# One term of the series in `uniformization.py`, which gives these letters their meaning. With `h = 1 / k`, it is
# (v, w, s, h) -> v + h * (A w + s * cost).
Stencil = Callable[[Values, Values, Lanes, Float[Array, ""]], Values]


class Interval(NamedTuple):
    """A tile of chains during one interval of unit length. `extra` is whatever else the model needs."""

    down: Lanes
    up: Lanes
    span: Lanes | None
    top: Lanes
    extra: Any
    charges: Charges | None = None


class Chains(NamedTuple):
    """A batch of chains whose rates are constant within each interval.

    Chain `i` moves on the levels `0..top[i]`. `span` is the length of each interval, for models that need it.
    The `charges` are by chain and interval, like the rates.
    """

    down: Float[AnyArray, "chain interval"]
    up: Float[AnyArray, "chain interval"]
    span: Float[AnyArray, "chain interval"] | None
    top: Float[AnyArray, " chain"]
    extra: Any = None
    charges: Charges | None = None

    def scan(self, step: Callable[..., Any], carry: Any, *beside: Any, reverse: bool) -> Any:
        """`lax.scan` of `step(carry, now, *beside)` over the intervals, with the chains moved to the last axis.

        Whatever is scanned `beside` the chains has the intervals on its first axis already.
        """
        down, up, span, top, extra, charges = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), self)
        changing = Interval(down, up, span, top=None, extra=None, charges=charges)  # type: ignore[arg-type]

        def one_interval(carry: Any, scanned: tuple[Interval, tuple[Any, ...]]) -> Any:
            now, others = scanned
            return step(carry, now._replace(top=top, extra=extra), *others)

        return jax.lax.scan(one_interval, varying_like(carry, self), (changing, beside), reverse=reverse)


class Generator(NamedTuple):
    """The rates out of each state, and the rate at which each measure of cost accrues there."""

    down: Values
    up: Values
    cost: Float[Array, "measure state lane"]


@dataclasses.dataclass(frozen=True)
class Model(abc.ABC):
    """The static half of a tile of chains, every one of which has `low <= top <= high`.

    A model may have states `below` level 0 and `above` its top. No state may be left faster than `down + up`,
    which is the rate of uniformization. States past a chain's own last one are padding: nothing enters them.
    """

    low: int
    high: int
    below: int = 0
    above: int = 0
    # The terms of the series in each trip of its loop, whose length is found at run time.
    terms_a_trip: int = dataclasses.field(default=2, kw_only=True)
    # The model in the compiled stencil that gives the same results, if there is one.
    compiled_as: ClassVar[str | None] = None
    # Whether the generator and the costs are proportional to `(down, up)`.
    scales_with_rates: ClassVar[bool] = False
    # Whether some states hold running totals, and not probabilities.
    has_clocks: ClassVar[bool] = False
    # Whether even the smallest chance must be right to its last digits, which takes several times the terms.
    keeps_tails: ClassVar[bool] = False

    @property
    def states(self) -> int:
        return self.below + self.high + 1 + self.above

    def levels(self, like: Lanes) -> Float[Array, "state 1"]:
        return jnp.arange(-self.below, self.high + self.above + 1, dtype=like.dtype)[:, None]

    def crop(self, values: Float[Array, "... state"]) -> Float[Array, "... level"]:
        """The levels `0..high`, which are the ones that a chain can start from."""
        return values[..., self.below : self.below + self.high + 1]

    @abc.abstractmethod
    def generator(self, now: Interval) -> Generator: ...

    def charged_generator(self, now: Interval) -> Generator:
        """With the sum of any charges as the last measure."""
        generator = self.generator(now)
        if now.charges is None:
            return generator
        level = self.levels(now.top)
        refused_down, refused_up, *_ = generator.cost
        at_bottom = (level <= 0).astype(level.dtype)
        at_top = (level >= now.top[None]).astype(level.dtype)
        charged = jnp.zeros_like(refused_down)
        for charge, amount in zip(now.charges, (refused_down, refused_up, at_bottom, at_top), strict=True):
            if charge is not None:
                charged += charge[None] * amount
        return generator._replace(cost=jnp.concatenate([generator.cost, charged[None]]))

    def stencil(self, now: Interval, weights: tuple[Lanes, ...] | None) -> Stencil:
        """The backward stencil for a weighted sum of the measures, or for no cost at all."""
        down, up, costs = self.charged_generator(now)
        stay = (now.down + now.up)[None] - down - up
        if weights is None:
            return three_point(down, stay, up, None)
        priced = (weight[None] * cost for weight, cost in zip(weights, costs, strict=True))
        return three_point(down, stay, up, functools.reduce(jnp.add, priced))

    def transposed_stencil(self, now: Interval) -> Stencil:
        """The stencil that carries a distribution forward."""
        down, up, _ = self.generator(now)
        stay = (now.down + now.up)[None] - down - up
        # The rates out of the first and last state are zero, so nothing wraps round.
        return three_point(jnp.roll(up, 1, axis=0), stay, jnp.roll(down, -1, axis=0), None)


def three_point(before: Values, stay: Values, after: Values, cost: Values | None) -> Stencil:
    """The stencil that weighs each state's previous neighbour, the state itself, and its next neighbour."""

    def term(v: Values, w: Values, s: Lanes, h: Float[Array, ""]) -> Values:
        def rows(at: slice, previous: Values, following: Values) -> Values:
            change = before[at] * previous + stay[at] * w[at] + after[at] * following
            if cost is not None:
                change += s[None] * cost[at]
            return v[at] + h * change

        # One concatenation of (first, middle, last) vectorises; shifting `w` by padding it does not.
        first = rows(slice(0, 1), w[:1], w[1:2])
        middle = rows(slice(1, -1), w[:-2], w[2:])
        last = rows(slice(-1, None), w[-2:-1], w[-1:])
        return jnp.concatenate([first, middle, last])

    return term
