"""A walk that also measures how long it spends at each end, for carrying a distribution forward."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from bikejax.chain.model import Generator, Interval, Lanes, Model, Stencil, Values, three_point
from bikejax.chain.uniformization import advance


@dataclasses.dataclass(frozen=True)
class TimedWalk(Model):
    """A walk on `0..top`, with a clock in the state past each end.

    A clock gains `down + up` while the walk is at its end, and takes nothing from the walk. So the clocks scale with
    the rates too, which halves the work of a derivative.
    """

    below: int = 1
    above: int = 1
    compiled_as = "walk"
    scales_with_rates = True
    has_clocks = True

    def generator(self, now: Interval) -> Generator:
        level = self.levels(now.top)
        top = now.top[None]
        down = jnp.where((level > 0) & (level <= top), now.down[None], 0)
        up = jnp.where((level >= 0) & (level < top), now.up[None], 0)
        no_measures = jnp.zeros((0, *down.shape), down.dtype)
        return Generator(down, up, no_measures)

    def _weights(self, now: Interval) -> tuple[Values, Values, Values]:
        """The stencil's weights of a step down, of staying, and of a step up. Each end also feeds its clock."""
        level = self.levels(now.top)
        rate = (now.down + now.up)[None]
        down, up, _ = self.generator(now)
        stay = rate - down - up
        return jnp.where(level == 0, rate, down), stay, jnp.where(level == now.top[None], rate, up)

    def stencil(self, now: Interval, weights: tuple[Lanes, ...] | None) -> Stencil:
        return three_point(*self._weights(now), None)

    def transposed_stencil(self, now: Interval) -> Stencil:
        down, stay, up = self._weights(now)
        return three_point(jnp.roll(up, 1, axis=0), stay, jnp.roll(down, -1, axis=0), None)

    def at_ends(self, p: Values, top: Lanes, beyond: int = 0) -> Float[Array, "2 lane"]:
        """The chances of level 0 and of the top, or what is so many states beyond them."""
        at_bottom = p[self.below - beyond]
        at_top = jnp.where(self.levels(top) == top[None] + beyond, p, 0).sum(axis=0)
        return jnp.stack([at_bottom, at_top])

    def advance(self, now: Interval, p: Values) -> tuple[Values, Float[Array, "2 lane"]]:
        """The distribution after the interval, and the share of it spent at each end. Clocks go in and out at 0."""
        after = advance(self, now, p)
        rate = (now.down + now.up)[None]
        clocks = self.at_ends(after, now.top, beyond=1)
        # With next to no arrivals the clocks are lost in rounding, but then the distribution moves in a straight line.
        moves = rate > jnp.finfo(p.dtype).eps ** 0.5
        halfway = self.at_ends((p + after) / 2, now.top)
        shares = jnp.where(moves, clocks / jnp.where(moves, rate, 1), halfway)

        level = self.levels(now.top)
        is_stock = (level >= 0) & (level <= now.top[None])
        return jnp.where(is_stock, after, 0), shares
