"""Ways in which demand might differ from the forecast."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import MAX_RATE, MAX_SCENARIOS, InputError
from bikejax.decisions.robustness import noisy_demand


@dataclasses.dataclass(frozen=True)
class Scenarios:
    """Scenario `i` scales all demand by `scales[i]`, and if `draws[i]` is not None also errs in each rate."""

    scales: tuple[float, ...]
    draws: tuple[int | None, ...]
    error: float
    seed: int

    @staticmethod
    def check_count(count: int) -> None:
        if count > MAX_SCENARIOS:
            raise InputError(f"That is {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Lower --draws.")

    @classmethod
    def of(cls, pairs: Sequence[tuple[float, int | None]], error: float, seed: int) -> "Scenarios":
        if not pairs:
            raise InputError("There are no scenarios. Give at least one --scale.")
        return cls(tuple(scale for scale, _ in pairs), tuple(draw for _, draw in pairs), error, seed)

    def __len__(self) -> int:
        return len(self.scales)

    def table(self) -> pl.DataFrame:
        schema = {"scenario": pl.Int64, "scale": pl.Float64, "draw": pl.Int64}
        return pl.DataFrame([range(len(self)), self.scales, self.draws], schema, orient="col")

    def rates(
        self, forecast: Float[np.ndarray, "2 day station interval"], which: range, stations: slice = slice(None)
    ) -> Float[np.ndarray, "2 scenario day some interval"]:
        """A draw depends on the seed and its own number only, so it is the same however the work is cut."""

        def one(scale: float, draw: int | None) -> np.ndarray:
            if draw is None:
                return scale * forecast[:, :, stations]
            # Nothing is left to JAX's settings, which may differ from one machine of a cluster to the next.
            with jax.threefry_partitionable(True):
                root = jax.random.wrap_key_data(
                    jax.device_put(np.array(divmod(self.seed % 2**64, 2**32), np.uint32)), impl="threefry2x32"
                )
                noisy = noisy_demand(forecast[0], forecast[1], 1, self.error, seed=jax.random.fold_in(root, draw))
            return scale * np.concatenate(noisy)[:, :, stations]

        rates = np.stack([one(self.scales[i], self.draws[i]) for i in which], axis=1)
        if rates.max() > MAX_RATE:
            raise InputError(
                f"A scenario has more than {MAX_RATE:,} arrivals in an interval. Lower --scale or --error."
            )
        return rates
