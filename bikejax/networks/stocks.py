"""Two ways to hold the chance of each stock at every station, and to take it a step on."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bikejax.chain.compiled.call import Lanes, Stencil
from bikejax.chain.model import Interval, Values
from bikejax.chain.timed_walk import TimedWalk
from bikejax.networks.layout import NetworkLayout
from bikejax.networks.network import RENTERS, RETURNERS

_Stations = Float[Array, " station"]
_Sides = Float[Array, "side station"]
_Chances = Float[Array, "station stock"]

# The compiled derivative is taken at rates of at least this. It divides by them, which would lose every digit near 0.
_LEAST_RATE = 1e-3


class Banded(NamedTuple):
    """In JAX, with derivatives of any order. Each band of stations has its own array, with a clock at each end."""

    by_band: list[Values]

    @staticmethod
    def of(layout: NetworkLayout, chances: _Chances) -> Banded:
        clocks = ((1, 1), (0, 0))
        return Banded([jnp.pad(chances.T[: band.most_docks + 1, band.stations], clocks) for band in layout.bands])

    def after(self, layout: NetworkLayout, rates: _Sides, stencil: Stencil | None) -> tuple[Banded, _Sides]:
        """After so many arrivals, and the share of the time spent empty and full."""
        advanced = []
        blocked = []
        for band, chances in zip(layout.bands, self.by_band, strict=True):
            now = Interval(
                down=rates[RENTERS, band.stations],
                up=rates[RETURNERS, band.stations],
                span=None,
                top=layout.capacity[band.stations],
                extra=None,
            )
            later, time_at_ends = TimedWalk(0, band.most_docks).advance(now, chances)
            advanced.append(later)
            blocked.append(time_at_ends)
        return Banded(advanced), jnp.concatenate(blocked, axis=1)

    def blocked(self, layout: NetworkLayout) -> _Sides:
        """The chance that each station is empty, and that it is full."""
        at_ends = [
            TimedWalk(0, band.most_docks).at_ends(chances, layout.capacity[band.stations])
            for band, chances in zip(layout.bands, self.by_band, strict=True)
        ]
        return jnp.concatenate(at_ends, axis=1)

    def mean(self) -> _Stations:
        # The first state is the clock below stock 0.
        stocks = [jnp.arange(-1, len(chances) - 1, dtype=chances.dtype)[:, None] for chances in self.by_band]
        by_band = zip(stocks, self.by_band, strict=True)
        return jnp.concatenate([(stock * chances).sum(axis=0) for stock, chances in by_band])


class Compiled(NamedTuple):
    """The same in the compiled stencil, for the search for targets. It has only a rough gradient."""

    chances: _Chances

    def after(self, layout: NetworkLayout, rates: _Sides, stencil: Stencil | None) -> tuple[Compiled, _Sides]:
        assert stencil is not None
        later, blocked = _step(stencil, layout.capacity, rates, self.chances)
        return Compiled(later), blocked

    def blocked(self, layout: NetworkLayout) -> _Sides:
        full = jnp.take_along_axis(self.chances, layout.capacity.astype(jnp.int32)[:, None], axis=1)
        return jnp.stack([self.chances[:, 0], full[:, 0]])

    def mean(self) -> _Stations:
        return self.chances @ jnp.arange(self.chances.shape[-1], dtype=self.chances.dtype)


def _lanes(capacity: _Stations, rates: _Sides) -> Lanes:
    return Lanes(rates[RENTERS, :, None], rates[RETURNERS, :, None], capacity[:, None])


def _like(*arrays: Array) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _step(stencil: Stencil, capacity: _Stations, rates: _Sides, chances: _Chances) -> tuple[_Chances, _Sides]:
    later, *time_at_ends = stencil("step", _lanes(capacity, rates), [chances], _like(chances, capacity, capacity))
    return later, jnp.stack(time_at_ends)


def _step_and_residuals(
    stencil: Stencil, capacity: _Stations, rates: _Sides, chances: _Chances
) -> tuple[tuple[_Chances, _Sides], tuple[_Stations, _Sides, _Chances]]:
    return _step(stencil, capacity, rates, chances), (capacity, rates, chances)


def _step_back(
    stencil: Stencil, residuals: tuple[_Stations, _Sides, _Chances], cotangents: tuple[_Chances, _Sides]
) -> tuple[None, _Sides, _Chances]:
    """Time at an end is the riders refused there over their rate. So its cotangent is a price on each of those."""
    capacity, rates, chances = residuals
    of_later, of_time = cotangents
    rates = jnp.maximum(rates, _LEAST_RATE)
    prices = of_time / rates
    results = _like(chances, *rates, *prices)
    of_chances, *slopes = stencil("step_back", _lanes(capacity, rates), [*prices, chances, of_later], results)
    by_rate, refused = jnp.reshape(jnp.stack(slopes), (2, *rates.shape))
    return None, by_rate - refused * prices / rates, of_chances


_step.defvjp(_step_and_residuals, _step_back)
