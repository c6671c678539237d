"""What a study varies: the ways in which demand might differ from its estimate, and the capacities to try."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array, Float, Int

from bikejax._errors import MAX_CAPACITY, MAX_RATE, MAX_SCENARIOS, InputError
from bikejax.decisions.robustness import noisy_demand

_Rates = Float[np.ndarray, "2 day station interval"]
_NO_DRAW = -1


@dataclasses.dataclass(frozen=True)
class Scenarios:
    """Scenario `i` scales all demand by `scales[i]`, and if `draws[i]` is not None also errs in each rate.

    A stored sweep's fingerprint is made from these fields, so they must stay as they are.
    """

    scales: tuple[float, ...]
    draws: tuple[int | None, ...]
    error: float
    seed: int

    @staticmethod
    def check_count(count: int) -> None:
        if count > MAX_SCENARIOS:
            raise InputError(f"That is {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Lower --draws.")

    @classmethod
    def of(cls, scales_and_draws: Sequence[tuple[float, int | None]], error: float, seed: int) -> Scenarios:
        if not scales_and_draws:
            raise InputError("There are no scenarios. Give at least one --scale.")
        scales, draws = zip(*scales_and_draws, strict=True)
        return cls(scales, draws, error, seed)

    def __len__(self) -> int:
        return len(self.scales)

    def table(self) -> pl.DataFrame:
        schema = {"scenario": pl.Int64, "scale": pl.Float64, "draw": pl.Int64}
        return pl.DataFrame([range(len(self)), self.scales, self.draws], schema, orient="col")

    def rates(
        self, estimated: _Rates, which: range, stations: slice = slice(None)
    ) -> Float[np.ndarray, "2 scenario day some interval"]:
        """Rentals and returns in some of the scenarios, at some of the stations."""
        seed_words = np.array(divmod(self.seed % 2**64, 2**32), np.uint32)
        draws = np.array([_NO_DRAW if self.draws[i] is None else self.draws[i] for i in which])
        scales = np.array([self.scales[i] for i in which], float)
        if (draws == _NO_DRAW).all():
            rates = scales[:, None, None, None] * estimated[:, None, :, stations]
        else:
            # Nothing is left to JAX's settings, which may differ from one machine of a cluster to the next.
            with jax.threefry_partitionable(True):
                rates = np.asarray(_with_errors(estimated, scales, draws, seed_words, self.error))[:, :, :, stations]
        if rates.max() > MAX_RATE:
            raise InputError(
                f"A scenario has more than {MAX_RATE:,} arrivals in an interval. Lower --scale or --error."
            )
        return rates


@functools.partial(jax.jit, static_argnames="error")
def _with_errors(
    estimated: _Rates,
    scales: Float[Array, " scenario"],
    draws: Int[Array, " scenario"],
    seed_words: Int[Array, "2"],
    error: float,
) -> Float[Array, "2 scenario day station interval"]:
    """A draw depends on the seed and its own number only, so it is the same however the work is cut."""
    root = jax.random.wrap_key_data(seed_words, impl="threefry2x32")
    rentals, returns = estimated

    def scenario(scale_and_draw: tuple[Array, Array]) -> Array:
        scale, draw = scale_and_draw
        noisy = noisy_demand(rentals, returns, draws=1, error=error, seed=jax.random.fold_in(root, draw))
        return scale * jnp.where(draw == _NO_DRAW, estimated, jnp.concatenate(noisy))

    # One at a time, the random bits stay in the cache.
    return jax.lax.map(scenario, (scales, draws)).swapaxes(0, 1)


def capacity_range(smallest: int | None, largest: int | None, usual: tuple[int, int]) -> Int[np.ndarray, " capacity"]:
    """The capacities from `--min` to `--max`. An end that is not given is the usual one, as far as the other allows."""
    usual_smallest, usual_largest = usual
    if smallest is None:
        smallest = usual_smallest if largest is None else min(usual_smallest, largest)
    if largest is None:
        largest = max(usual_largest, smallest)
    if not smallest <= largest <= MAX_CAPACITY:
        raise InputError(
            f"The capacities run from {smallest} to {largest}. Give --min up to --max, "
            f"and --max up to {MAX_CAPACITY:,}."
        )
    return np.arange(int(smallest), int(largest) + 1)
