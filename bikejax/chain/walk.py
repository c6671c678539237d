"""The chain whose rates do not depend on its level. It is the hot path, so it has stencils of its own."""

from __future__ import annotations

import dataclasses
import itertools

import jax.numpy as jnp
from jaxtyping import Array, Float

from bikejax.chain.model import Generator, Interval, Lanes, Model, Stencil, Values


@dataclasses.dataclass(frozen=True)
class Walk(Model):
    """A walk on `0..top`. Its two measures count the steps refused at the bottom and at the top."""

    scales_with_rates = True

    def generator(self, now: Interval) -> Generator:
        level, top = self.levels(now.top), now.top[None]
        down, up = now.down[None], now.up[None]
        return Generator(
            down=jnp.where((level > 0) & (level <= top), down, 0),
            up=jnp.where(level < top, up, 0),
            cost=jnp.stack([jnp.where(level == 0, down, 0), jnp.where(level == top, up, 0)]),
        )

    def _bands(self) -> list[tuple[int, int]]:
        """Runs of rows that share one formula. Only the rows from `low` up can be somebody's top."""
        cuts = sorted({0, 1, self.low, self.high, self.high + 1})
        return list(itertools.pairwise(cuts))

    def stencil(self, now: Interval, weights: tuple[Lanes, ...] | None) -> Stencil:
        level, top = self.levels(now.top), now.top[None]

        def term(v: Values, w: Values, s: Lanes, h: Float[Array, ""]) -> Values:
            def refused(rows: Values, measure: int) -> Values:
                return rows if weights is None else rows + (s * weights[measure])[None]

            def band(start: int, stop: int) -> Values:
                here = w[start:stop]
                lower = w[start - 1 : stop - 1] if start else refused(here, 0)
                if start == self.high:
                    upper = refused(here, 1)
                elif start < self.low:
                    upper = w[start + 1 : stop + 1]
                else:
                    upper = jnp.where(level[start:stop] < top, w[start + 1 : stop + 1], refused(here, 1))
                return v[start:stop] + (h * now.down)[None] * lower + (h * now.up)[None] * upper

            return jnp.concatenate([band(*rows) for rows in self._bands()])

        return term

    def transposed_stencil(self, now: Interval) -> Stencil:
        level, top = self.levels(now.top), now.top[None]

        def term(v: Values, w: Values, s: Lanes, h: Float[Array, ""]) -> Values:
            def band(start: int, stop: int) -> Values:
                here, at = w[start:stop], level[start:stop]
                from_above = w[start + 1 : stop + 1] if start < self.high else jnp.zeros_like(here)
                from_below = w[start - 1 : stop - 1] if start else jnp.zeros_like(here)
                if start == 0:
                    from_above += here
                if start >= self.low:
                    from_below = jnp.where(at <= top, from_below, 0) + jnp.where(at >= top, here, 0)
                return v[start:stop] + (h * now.down)[None] * from_above + (h * now.up)[None] * from_below

            return jnp.concatenate([band(*rows) for rows in self._bands()])

        return term
