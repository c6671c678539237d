"""Which stations are worth a stop, given the bikes that are there."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax.decisions.fleet import merged

# Of equally good orders, the one that moves the fewest bikes.
_A_BIKE = 1e-10


def extended(
    penalty: Float[np.ndarray, "... station stock"], now: Int[np.ndarray, " station"]
) -> Float[np.ndarray, "... station more"]:
    """Curves that reach each station's stock, even above its capacity. Each bike too many costs as the last did."""
    top = np.isfinite(penalty).sum(axis=-1, keepdims=True) - 1
    stock = np.arange(max(penalty.shape[-1], now.max(initial=0) + 1))
    last, before = (np.take_along_axis(penalty, at, axis=-1) for at in (top, (top - 1).clip(0)))
    curves = np.take_along_axis(penalty, np.minimum(stock, top), axis=-1) + (last - before).clip(0) * (
        stock - top
    ).clip(0)
    return np.where(stock <= np.maximum(top, now[:, None]), curves, np.inf)


def best_stops(
    penalty: Float[np.ndarray, "station stock"], now: Int[np.ndarray, " station"], price: float, fewest: int, most: int
) -> Int[np.ndarray, " station"]:
    """The stocks with the lowest penalty plus `price` for each that changes, and a total from `fewest` to `most`.

    It is exact, though the price puts a dent in every curve. A total that does not fit becomes the nearest that does.
    """
    moved = np.abs(np.arange(penalty.shape[-1]) - now[:, None])
    city, stock = merged(penalty + price * (moved > 0) + _A_BIKE * moved), np.zeros(len(now), np.int64)
    fewest = min(max(fewest, 0), len(city.penalty) - 1)
    city.place(fewest + int(city.penalty[fewest : max(most, fewest) + 1].argmin()), stock)
    return stock
