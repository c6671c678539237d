"""What each kernel is expected to take. The constants are fitted to the crossover benchmark."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.chain.uniformization import LARGEST_PIECE

# For JAX's stencil, and for the compiled one.
_NS_A_STATE_AND_TERM = {False: 0.5, True: 0.15}


def series_terms(rate: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """About how many terms the stencil sums for an interval with this total rate."""
    return rate + 6.7 * np.sqrt(rate * (1 + rate / LARGEST_PIECE[64])) + 4


def expm_is_faster(
    mean: Float[np.ndarray, " chain"], states: Int[np.ndarray, " chain"], columns: int, *, compiled: bool
) -> Bool[np.ndarray, " chain"]:
    """Compares the two kernels at each chain's mean rate."""
    size = states.astype(np.float64)
    stencil = _NS_A_STATE_AND_TERM[compiled] * columns * size * series_terms(mean)
    product = 500 + 2 * size**2 + 0.05 * size**3
    return product * (16 + np.log2(1 + mean)) < stencil
