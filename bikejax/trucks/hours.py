"""The hours in which trucks may stop at a station: the first and the last moment of two windows."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

Hours = Float[np.ndarray, "... 2 2"]

_NO_WINDOW = (math.inf, -math.inf)
# Those of a station where a truck may always stop: its first window has no end, and it has no second.
ALWAYS = ((0, math.inf), _NO_WINDOW)
# A stop that just fits its hours must not miss them by rounding.
ROUNDING = 1e-7


def first_chance(hours: Hours, arrive: np.ndarray | float, length: np.ndarray | float) -> Float[np.ndarray, "..."]:
    """The earliest that a stop of that length can begin. It is infinite if no window has room for it."""
    begin = np.maximum(hours[..., 0], np.expand_dims(arrive, -1))
    fits = begin + np.expand_dims(length, -1) <= hours[..., 1] + ROUNDING
    return np.where(fits, begin, np.inf).min(axis=-1)


def without(hours: Float[np.ndarray, "2 2"], closures: Iterable[tuple[float, float]]) -> Float[np.ndarray, "2 2"]:
    """The first two windows that are left of one station's hours."""
    windows = hours.tolist()
    for begins, ends in closures:
        parts = [((first, min(last, begins)), (max(first, ends), last)) for first, last in windows]
        windows = [(first, last) for both in parts for first, last in both if first < last]
    return np.array([*windows, _NO_WINDOW, _NO_WINDOW][:2])
