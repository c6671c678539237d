"""Sorting millions of rows as single integers."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Int, Integer


def station_time_keys(
    station: Integer[np.ndarray, "*row"], time: Integer[np.ndarray, "*row"] | int
) -> Int[np.ndarray, "*row"]:
    """Integers in the order of the stations, and then of the times. Those of one station differ as their times do."""
    return station.astype(np.int64) << 32 | time


def sorted_keys(keys: Integer[np.ndarray, " key"]) -> Integer[np.ndarray, " key"]:
    """A read-only copy in rising order. Polars uses all cores, and NumPy's sort for AVX-512 is slow on AMD's Zen 4."""
    return pl.Series(keys).sort().to_numpy()
