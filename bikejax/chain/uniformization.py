"""The stencil kernel: the exponential applied to a vector, with no matrix formed.

With `L = down + up`, the matrix `A = Q + L` has no negative entry, and `exp(Q) = exp(A) / exp(L)`. Both
exponentials are summed in Horner form to the same term: from `w = v` and `s = 1`, for `k = K..1`,

    w = v + (A w + s * cost) / k        s = 1 + L s / k

and the result is `w / s`. Nothing is subtracted and nothing divides by a rate, so small values keep their
relative accuracy and zero rates are ordinary. `K` follows the rates at run time, traced or not.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray
from bikejax.chain import affine
from bikejax.chain.model import Chains, Interval, Lanes, Model, Stencil, Values

Weights = tuple[Float[AnyArray, "chain column"], ...]
_Params = tuple[Interval, tuple[Lanes, ...] | None]

# By bits of precision: the Poisson probability at which the series stops, and the largest `L` summed in one
# piece, which keeps `s` (about `exp(L)`) far from overflow.
_CUTOFF = {32: 1e-8, 64: 1e-11}
LARGEST_PIECE = {32: 48.0, 64: 128.0}
# The dropped terms are time that a clock misses, which adds up over all the chains that share their counts.
_CLOCK_CUTOFF = {32: 1e-8, 64: 1e-16}


@functools.cache
def thresholds(bits: int, order: int, clocks: bool = False) -> Float[np.ndarray, " trip"]:
    """The rates past which the series needs two more terms. A derivative uses up one term."""
    largest = LARGEST_PIECE[bits]
    dropped = np.arange(3 - order % 2, largest + 10 * math.sqrt(largest), 2)
    log_cutoff = np.array([math.lgamma(k + 1) for k in dropped]) + math.log(
        (_CLOCK_CUTOFF if clocks else _CUTOFF)[bits]
    )
    # Solves rate**k exp(-rate) / k! = cutoff from below. The iteration contracts while rate < k.
    rate = np.zeros_like(dropped)
    for _ in range(60):
        rate = np.exp((log_cutoff + rate) / dropped)
    return rate[rate < largest]


def _trips(rate: Float[Array, ""], order: int, clocks: bool) -> Float[Array, ""]:
    """Half the number of terms, since the loop takes two at a time."""
    rates = thresholds(jnp.finfo(rate.dtype).bits, order, clocks).astype(rate.dtype)
    return 1 + order // 2 + jnp.sum(rate > rates, dtype=jnp.int32).astype(rate.dtype)


@dataclasses.dataclass(frozen=True)
class _Series:
    """One interval of `model`, as an `AffineMap`."""

    model: Model

    def _term(self, params: _Params, offset: bool, transposed: bool) -> Stencil:
        now, weights = params
        return (
            self.model.transposed_stencil(now) if transposed else self.model.stencil(now, weights if offset else None)
        )

    def __call__(
        self,
        params: _Params,
        v: Values,
        *,
        order: int,
        offset: bool,
        transposed: bool,
    ) -> Values:
        now, term = params[0], self._term(params, offset, transposed)
        model, bits = self.model, jnp.finfo(v.dtype).bits
        rate = now.down + now.up
        fastest = lax.stop_gradient(rate).max()
        pieces = jnp.floor(fastest / LARGEST_PIECE[bits]) + 1
        trips = _trips(fastest / pieces, order, model.has_clocks)

        def piece(v: Values) -> Values:
            def two_terms(carry: tuple[Array, Values, Lanes]) -> tuple[Array, Values, Lanes]:
                k, w, s = carry
                # Two terms a trip let the buffers alternate with no copy. The barrier stops XLA from fusing
                # them, which would compute the first term three times.
                for h in (1 / (k * pieces), 1 / ((k - 1) * pieces)):
                    w, s = lax.optimization_barrier((term(v, w, s, h), 1 + rate * h * s))
                return k - 2, w, s

            start = (2 * trips, v, jnp.ones_like(rate))
            _, w, s = lax.while_loop(lambda carry: carry[0] > 0, two_terms, start)
            return w * (1 / s)[None]

        count = pieces.astype(jnp.int32)
        if bits == 64 or transposed or model.has_clocks:
            return lax.fori_loop(0, count, lambda _, v: piece(v), v)

        # In float32 a growing total would swamp each piece's increment. Constants pass through a chain
        # unchanged, so the lowest value is set aside and summed on its own.
        real = model.levels(rate) <= now.top[None] + model.above

        def split(v: Values) -> tuple[Values, Values]:
            floor = jnp.where(real, lax.stop_gradient(v), jnp.inf).min(axis=0, keepdims=True)
            return v - floor, floor

        def split_piece(_: Array, carry: tuple[Values, Values]) -> tuple[Values, Values]:
            rest, floor = split(piece(carry[0]))
            return rest, carry[1] + floor

        rest, floor = split(v)
        rest, gained = lax.fori_loop(0, count, split_piece, (rest, jnp.zeros_like(floor)))
        return rest + gained + floor

    def shortcut(
        self, params: _Params, v: Values, *, offset: bool, transposed: bool
    ) -> Float[Array, "3 state lane"] | None:
        """Both derivatives by the rates from one pass.

        Where scaling both rates only changes the speed of the clock, the derivative in that direction is the
        rate of change at the end of the interval. That leaves the direction that trades one for the other.
        """
        if not self.model.scales_with_rates:
            return None
        now, weights = params

        def traded(shift: Lanes) -> Values:
            shifted = now._replace(down=now.down - shift, up=now.up + shift)
            return self((shifted, weights), v, order=1, offset=offset, transposed=transposed)

        zero, one = jnp.zeros_like(now.up), jnp.ones_like(now.up)
        value, by_trade = jax.jvp(traded, (zero,), (one,))
        rate = now.down + now.up
        share = jnp.where(rate > 0, now.up / rate, 0)
        term = self._term((now._replace(down=1 - share, up=share), weights), offset, transposed)
        by_down = term(-value, value, one, one[0]) - share[None] * by_trade
        return jnp.stack([value, by_down, by_down + by_trade])


def cost_to_go(model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain column boundary state"]:
    """The expected cost from each state at each boundary between intervals, for each column of weights."""
    return _backward(model, chains, weights, history=True)


def _backward(model: Model, chains: Chains, weights: Weights, *, history: bool) -> Float[Array, "chain ..."]:
    count, columns = weights[0].shape
    lanes = jax.tree.map(lambda leaf: jnp.repeat(leaf, columns, axis=0), chains)
    lane_weights = tuple(weight.reshape(-1) for weight in weights)

    def step(v: Values, now: Interval) -> tuple[Values, Values | None]:
        return affine.apply(_Series(model), (now, lane_weights), v), v if history else None

    end = jnp.zeros((model.states, count * columns), chains.down.dtype)
    start, later = lanes.scan(step, end, reverse=True)
    values = jnp.moveaxis(jnp.concatenate([start[None], later]) if history else start, -1, 0)
    return values.reshape(count, columns, *values.shape[1:])


def advance(model: Model, now: Interval, p: Values) -> Values:
    """The distribution `p`, an interval later."""
    return affine.apply(_Series(model), (now, None), p, transposed=True)


def distribution(model: Model, chains: Chains, level: Float[Array, " chain"]) -> Float[Array, "chain boundary state"]:
    """The chance of each state at each boundary between intervals, starting from `level`."""

    def step(p: Values, now: Interval) -> tuple[Values, Values]:
        return advance(model, now, p), p

    start = (model.levels(level) == level[None]).astype(level.dtype)
    end, earlier = chains.scan(step, start, reverse=False)
    return jnp.moveaxis(jnp.concatenate([earlier, end[None]]), -1, 0)


@dataclasses.dataclass(frozen=True)
class Uniformization:
    """The kernel that gives the expected cost of the horizon from each level."""

    columns: int
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain column level"]:
        return model.crop(_backward(model, chains, weights, history=False))
