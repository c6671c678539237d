"""What each kernel is expected to take. The constants are fitted to the crossover benchmark."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.chain.uniformization import LARGEST_PIECE

# The stencil's nanoseconds for a state and a term, in JAX and compiled.
_STENCIL_NS = 0.5
_COMPILED_STENCIL_NS = 0.15
# A series runs this many standard deviations past its rate, and this many terms more.
_DEVIATIONS = 6.7
_EXTRA_TERMS = 4
# A product of matrices takes these nanoseconds for the call, for each entry, and for each multiplication.
_CALL_NS = 500
_ENTRY_NS = 2
_MULTIPLICATION_NS = 0.05
# An exponential costs this many products, before its squarings.
_PRODUCTS_AN_EXPONENTIAL = 16


def series_terms(rate: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """About how many terms the stencil sums for an interval with this total rate."""
    pieces = 1 + rate / LARGEST_PIECE[64]
    return rate + _DEVIATIONS * np.sqrt(rate * pieces) + _EXTRA_TERMS


def expm_is_faster(
    mean: Float[np.ndarray, " chain"], states: Int[np.ndarray, " chain"], columns: int, *, compiled: bool
) -> Bool[np.ndarray, " chain"]:
    """Compares the two kernels at each chain's mean rate."""
    size = states.astype(np.float64)
    ns_a_term = _COMPILED_STENCIL_NS if compiled else _STENCIL_NS
    stencil_ns = ns_a_term * columns * size * series_terms(mean)

    product_ns = _CALL_NS + _ENTRY_NS * size**2 + _MULTIPLICATION_NS * size**3
    squarings = np.log2(1 + mean)
    expm_ns = product_ns * (_PRODUCTS_AN_EXPONENTIAL + squarings)
    return expm_ns < stencil_ns
