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
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from bikejax._arrays import AnyArray
from bikejax._charges import charge_for_time
from bikejax.chain import affine
from bikejax.chain.model import Chains, Interval, Lanes, Model, Stencil, Values

# For each measure of a model, its weight in each column of the result.
Weights = tuple[Float[AnyArray, "chain column"], ...]
_Params = tuple[Interval, tuple[Lanes, ...] | None]

# By bits of precision: the Poisson probability at which the series stops, and the largest `L` summed in one
# piece, which keeps `s` (about `exp(L)`) far from overflow.
_CUTOFF = {32: 1e-6, 64: 1e-11}
LARGEST_PIECE = {32: 48.0, 64: 128.0}
# The dropped terms are time that a clock misses, which adds up over all the chains that share their counts.
_CLOCK_CUTOFF = {32: 1e-8, 64: 1e-16}
# No series needs terms further than this many standard deviations past its rate.
_MOST_DEVIATIONS = 10
# Enough for the thresholds to settle to the last bit.
_ITERATIONS = 60
# The terms of `exp(L)` past the first `e L` and this many more sum to under `exp(-24)`, or 4e-11.
_TERMS_PAST_THE_PEAK = 24


def columns_of(weights: Weights) -> int:
    return weights[0].shape[-1]


@functools.cache
def thresholds(bits: int, order: int, clocks: bool = False) -> Float[np.ndarray, " trip"]:
    """The rates past which the series needs two more terms.

    A derivative uses up one term, and so does a measure of time.
    """
    largest = LARGEST_PIECE[bits]
    cutoff = _CLOCK_CUTOFF[bits] if clocks else _CUTOFF[bits]
    first_dropped = np.arange(3 - order % 2, largest + _MOST_DEVIATIONS * math.sqrt(largest), 2)
    log_factorial = np.array([math.lgamma(k + 1) for k in first_dropped])
    log_limit = log_factorial + math.log(cutoff)
    # Solves rate**k exp(-rate) / k! = cutoff from below. The iteration contracts while rate < k.
    rate = np.zeros_like(first_dropped)
    for _ in range(_ITERATIONS):
        rate = np.exp((log_limit + rate) / first_dropped)
    return rate[rate < largest]


def _pairs(rate: Float[Array, ""], order: int, clocks: bool) -> Float[Array, ""]:
    """Half the number of terms, which are taken two at a time."""
    rates = thresholds(jnp.finfo(rate.dtype).bits, order, clocks).astype(rate.dtype)
    passed = jnp.sum(rate > rates, dtype=jnp.int32)
    return 1 + order // 2 + passed.astype(rate.dtype)


def _pairs_for_tails(rate: Float[Array, ""], top: Float[Array, ""], order: int) -> Float[Array, ""]:
    """Likewise for a small relative error in every chance.

    A level that is `d` steps away is first reached by term `d`. Term `d + m` adds at most `L^m / m!` times as much.
    """
    return jnp.ceil((top + math.e * rate + _TERMS_PAST_THE_PEAK + order) / 2)


def _sum_series(
    term: Stencil, rate: Lanes, pieces: Float[Array, ""], pairs: Float[Array, ""], pairs_a_trip: int, v: Values
) -> Values:
    """One of so many equal pieces of an interval, by the recurrence at the top of this file."""

    def terms_remain(carry: tuple[Array, Values, Lanes]) -> Array:
        k, _, _ = carry
        return k > 0

    def two_terms(carry: tuple[Array, Values, Lanes]) -> tuple[Array, Values, Lanes]:
        k, w, s = carry
        # Two terms at a time let the buffers alternate with no copy. The barrier stops XLA from fusing
        # them, which would compute the first term three times.
        for h in (1 / (k * pieces), 1 / ((k - 1) * pieces)):
            w, s = lax.optimization_barrier((term(v, w, s, h), 1 + rate * h * s))
        return k - 2, w, s

    def one_trip(carry: tuple[Array, Values, Lanes]) -> tuple[Array, Values, Lanes]:
        if pairs_a_trip == 1:
            return two_terms(carry)
        return lax.fori_loop(0, pairs_a_trip, lambda _, carry: two_terms(carry), carry)

    terms = 2 * pairs_a_trip * jnp.ceil(pairs / pairs_a_trip)
    _, w, s = lax.while_loop(terms_remain, one_trip, (terms, v, jnp.ones_like(rate)))
    return w * (1 / s)[None]


def _repeat_above_floor(
    piece: Callable[[Values], Values], count: Int[Array, ""], v: Values, real: Bool[Array, "state lane"]
) -> Values:
    """`piece` applied `count` times, for float32, in which a growing total would swamp each piece's increment.

    Constants pass through a chain unchanged, so the lowest real value is set aside and summed on its own.
    """

    def split(v: Values) -> tuple[Values, Values]:
        floor = jnp.where(real, lax.stop_gradient(v), jnp.inf).min(axis=0, keepdims=True)
        return v - floor, floor

    def one_piece(_: Array, carry: tuple[Values, Values]) -> tuple[Values, Values]:
        rest, set_aside = carry
        rest, floor = split(piece(rest))
        return rest, set_aside + floor

    rest, first_floor = split(v)
    rest, set_aside = lax.fori_loop(0, count, one_piece, (rest, jnp.zeros_like(first_floor)))
    return rest + set_aside + first_floor


@dataclasses.dataclass(frozen=True)
class _Series:
    """One interval of `model`, as an `AffineMap`."""

    model: Model

    def _term(self, params: _Params, offset: bool, transposed: bool) -> Stencil:
        now, weights = params
        if transposed:
            return self.model.transposed_stencil(now)
        return self.model.stencil(now, weights if offset else None)

    def __call__(self, params: _Params, v: Values, *, order: int, offset: bool, transposed: bool) -> Values:
        now, _ = params
        model = self.model
        bits = jnp.finfo(v.dtype).bits
        term = self._term(params, offset, transposed)
        rate = now.down + now.up
        fastest = lax.stop_gradient(rate).max()
        pieces = jnp.floor(fastest / LARGEST_PIECE[bits]) + 1
        if model.keeps_tails:
            pairs = _pairs_for_tails(fastest / pieces, lax.stop_gradient(now.top).max(), order)
        else:
            pairs = _pairs(fastest / pieces, order + charge_for_time(now.charges), model.has_clocks)
        piece = functools.partial(_sum_series, term, rate, pieces, pairs, model.terms_a_trip // 2)

        count = pieces.astype(jnp.int32)
        if bits == 64 or transposed or model.has_clocks:
            return lax.fori_loop(0, count, lambda _, v: piece(v), v)
        real = model.levels(rate) <= now.top[None] + model.above
        return _repeat_above_floor(piece, count, v, real)

    def shortcut(
        self, params: _Params, v: Values, *, offset: bool, transposed: bool
    ) -> Float[Array, "3 state lane"] | None:
        """Both derivatives by the rates from one pass.

        Where scaling both rates only changes the speed of the clock, the derivative in that direction is the
        rate of change at the end of the interval. That leaves the direction that trades one for the other.
        """
        now, weights = params
        if not self.model.scales_with_rates or charge_for_time(now.charges):
            return None

        def traded(shift: Lanes) -> Values:
            shifted = now._replace(down=now.down - shift, up=now.up + shift)
            return self((shifted, weights), v, order=1, offset=offset, transposed=transposed)

        zero = jnp.zeros_like(now.up)
        one = jnp.ones_like(now.up)
        value, by_trade = jax.jvp(traded, (zero,), (one,))
        rate = now.down + now.up
        share_up = jnp.where(rate > 0, now.up / rate, 0)
        at_unit_rate = now._replace(down=1 - share_up, up=share_up)
        term = self._term((at_unit_rate, weights), offset, transposed)
        # At a total rate of 1, `A` is `Q + 1`. So this term is `Q value + cost`.
        by_speed = term(-value, value, one, one[0])
        by_down = by_speed - share_up[None] * by_trade
        return jnp.stack([value, by_down, by_down + by_trade])


def cost_to_go(model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain column boundary state"]:
    """The expected cost from each state at each boundary between intervals, for each column of weights."""
    return _backward(model, chains, weights, history=True)


def _backward(model: Model, chains: Chains, weights: Weights, *, history: bool) -> Float[Array, "chain ..."]:
    """The cost-to-go at the start, or with `history` at every boundary. Each column of a chain takes a lane."""
    count = len(chains.top)
    columns = columns_of(weights)
    lanes = jax.tree.map(lambda leaf: jnp.repeat(leaf, columns, axis=0), chains)
    lane_weights = tuple(jnp.ravel(weight) for weight in weights)

    def step(v: Values, now: Interval) -> tuple[Values, Values | None]:
        return step_back(model, now, lane_weights, v), v if history else None

    end = jnp.zeros((model.states, count * columns), chains.down.dtype)
    values, later = lanes.scan(step, end, reverse=True)
    if history:
        values = jnp.concatenate([values[None], later])
    values = jnp.moveaxis(values, -1, 0)
    return values.reshape(count, columns, *values.shape[1:])


def step_back(model: Model, now: Interval, weights: tuple[Lanes, ...], v: Values) -> Values:
    """The cost-to-go `v`, an interval earlier."""
    return affine.apply(_Series(model), (now, weights), v)


def advance(model: Model, now: Interval, p: Values) -> Values:
    """The distribution `p`, an interval later."""
    return affine.apply(_Series(model), (now._replace(charges=None), None), p, transposed=True)


def certainly_at(model: Model, level: Lanes) -> Values:
    return (model.levels(level) == level[None]).astype(level.dtype)


def distribution(model: Model, chains: Chains, start: Values) -> Float[Array, "chain boundary state"]:
    """The chance of each state at each boundary between intervals."""

    def step(p: Values, now: Interval) -> tuple[Values, Values]:
        return advance(model, now, p), p

    end, earlier = chains.scan(step, start, reverse=False)
    return jnp.moveaxis(jnp.concatenate([earlier, end[None]]), -1, 0)


@dataclasses.dataclass(frozen=True)
class Uniformization:
    """The kernel that gives the expected cost of the horizon from each level."""

    columns: int
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "curves"

    def __call__(self, model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain column level"]:
        return model.crop(_backward(model, chains, weights, history=False))
