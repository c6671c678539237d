"""The chain whose rates do not depend on its level. It is the hot path, so it has stencils of its own."""

from __future__ import annotations

import dataclasses
import itertools
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray
from bikejax._charges import Charges
from bikejax.chain.model import Generator, Interval, Lanes, Model, Stencil, Values


def _weighted(charges: Charges | None, weights: tuple[Lanes, ...] | None) -> Charges:
    """What a weighted sum of the measures costs at the two ends."""
    if weights is None:
        return Charges()
    if charges is None:
        return Charges(*weights)
    of_refused_down, of_refused_up, of_charges = weights
    weighted: Charges = jax.tree.map(lambda charge: of_charges * charge, charges)
    if weighted.refused_down is not None:
        of_refused_down += weighted.refused_down
    if weighted.refused_up is not None:
        of_refused_up += weighted.refused_up
    return weighted._replace(refused_down=of_refused_down, refused_up=of_refused_up)


@dataclasses.dataclass(frozen=True)
class Walk(Model):
    """A walk on `0..top`. Its two measures count the steps refused at the bottom and at the top."""

    compiled_as: ClassVar[str | None] = "walk"
    scales_with_rates = True

    def generator(self, now: Interval) -> Generator:
        level = self.levels(now.top)
        top = now.top[None]
        down = now.down[None]
        up = now.up[None]
        refused_at_bottom = jnp.where(level == 0, down, 0)
        refused_at_top = jnp.where(level == top, up, 0)
        return Generator(
            down=jnp.where((level > 0) & (level <= top), down, 0),
            up=jnp.where(level < top, up, 0),
            cost=jnp.stack([refused_at_bottom, refused_at_top]),
        )

    def _bands(self) -> list[tuple[int, int]]:
        """Runs of rows that share one formula. Only the rows from `low` up can be somebody's top."""
        cuts = sorted({0, 1, self.low, self.high, self.high + 1})
        return list(itertools.pairwise(cuts))

    def stencil(self, now: Interval, weights: tuple[Lanes, ...] | None) -> Stencil:
        level = self.levels(now.top)
        top = now.top[None]
        costs = _weighted(now.charges, weights)

        def term(v: Values, w: Values, s: Lanes, h: Float[Array, ""]) -> Values:
            def refused(rows: Values, price: AnyArray | None) -> Values:
                """A refused step stays where it is, and pays."""
                if price is None:
                    return rows
                return rows + (s * price)[None]

            def band(start: int, stop: int) -> Values:
                here = w[start:stop]
                lower = w[start - 1 : stop - 1] if start else refused(here, costs.refused_down)
                if start == self.high:
                    upper = refused(here, costs.refused_up)
                elif start < self.low:
                    upper = w[start + 1 : stop + 1]
                else:
                    upper = jnp.where(level[start:stop] < top, w[start + 1 : stop + 1], refused(here, costs.refused_up))
                rows = v[start:stop] + (h * now.down)[None] * lower + (h * now.up)[None] * upper
                if start == 0 and costs.at_bottom is not None:
                    rows += (h * s * costs.at_bottom)[None]
                if start >= self.low and costs.at_top is not None:
                    rows += jnp.where(level[start:stop] < top, 0, (h * s * costs.at_top)[None])
                return rows

            return jnp.concatenate([band(*rows) for rows in self._bands()])

        return term

    def transposed_stencil(self, now: Interval) -> Stencil:
        level = self.levels(now.top)
        top = now.top[None]

        def term(v: Values, w: Values, s: Lanes, h: Float[Array, ""]) -> Values:
            def band(start: int, stop: int) -> Values:
                here = w[start:stop]
                from_above = w[start + 1 : stop + 1] if start < self.high else jnp.zeros_like(here)
                from_below = w[start - 1 : stop - 1] if start else jnp.zeros_like(here)
                # A step that is refused stays where it is.
                if start == 0:
                    from_above += here
                if start >= self.low:
                    arrives = jnp.where(level[start:stop] <= top, from_below, 0)
                    stays = jnp.where(level[start:stop] >= top, here, 0)
                    from_below = arrives + stays
                return v[start:stop] + (h * now.down)[None] * from_above + (h * now.up)[None] * from_below

            return jnp.concatenate([band(*rows) for rows in self._bands()])

        return term


@dataclasses.dataclass(frozen=True)
class WalkWithTails(Walk):
    """A walk whose distribution is right to its last digits, however small a chance is."""

    compiled_as = None
    keeps_tails = True
