"""Sorting millions of integers."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Integer


def sorted_keys(keys: Integer[np.ndarray, " key"]) -> Integer[np.ndarray, " key"]:
    """A read-only copy in rising order. Polars uses all cores, and NumPy's sort for AVX-512 is slow on AMD's Zen 4."""
    return pl.Series(keys).sort().to_numpy()
