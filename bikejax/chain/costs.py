"""What each kernel is expected to take. The constants are fitted to the crossover benchmark."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.chain.uniformization import LARGEST_PIECE

_NS_A_STATE_AND_TERM = 0.33


def series_terms(rate: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """About how many terms the stencil sums for an interval with this total rate."""
    return rate + 6.7 * np.sqrt(rate * (1 + rate / LARGEST_PIECE[64])) + 4


def expm_is_faster(
    rate: Float[np.ndarray, "chain interval"], states: Int[np.ndarray, " chain"], columns: int
) -> Bool[np.ndarray, " chain"]:
    """Compares the two kernels at each chain's mean rate."""
    mean, size = rate.mean(axis=-1, dtype=np.float64), states.astype(np.float64)
    stencil = _NS_A_STATE_AND_TERM * columns * size * series_terms(mean)
    product = 500 + 2 * size**2 + 0.05 * size**3
    return product * (16 + np.log2(1 + mean)) < stencil
