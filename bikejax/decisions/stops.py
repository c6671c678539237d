"""Which stations are worth a stop, given the bikes that are there."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax.decisions.merging import merged
from bikejax.station.results import pick

# Each bike that is moved costs this, so that of equally good orders the one that moves fewest wins.
_A_BIKE = 1e-10


def extended(
    penalty: Float[np.ndarray, "... station stock"], now: Int[np.ndarray, " station"]
) -> Float[np.ndarray, "... station more"]:
    """Curves that reach each station's stock, even above its capacity. Each bike too many costs as the last did."""
    capacity = np.isfinite(penalty).sum(axis=-1, keepdims=True) - 1
    when_full = np.take_along_axis(penalty, capacity, axis=-1)
    with_one_free_dock = np.take_along_axis(penalty, (capacity - 1).clip(0), axis=-1)
    cost_of_last_bike = (when_full - with_one_free_dock).clip(0)

    stock = np.arange(max(penalty.shape[-1], now.max(initial=0) + 1))
    docked = np.minimum(stock, capacity)
    curves = np.take_along_axis(penalty, docked, axis=-1) + cost_of_last_bike * (stock - docked)
    highest = np.maximum(capacity, now[:, None])
    return np.where(stock <= highest, curves, np.inf)


def saving_of_stops(
    penalty: Float[np.ndarray, "... station stock"],
    now: Int[np.ndarray, " station"],
    leave: Int[np.ndarray, "... station"],
) -> Float[np.ndarray, "... station"]:
    """What each station saves by going from its stock now, which may be above its capacity, to `leave`."""
    reaching_now = extended(penalty, now)
    return np.asarray(pick(reaching_now, now) - pick(reaching_now, leave))


def best_stops(
    penalty: Float[np.ndarray, "station stock"], now: Int[np.ndarray, " station"], price: float, fewest: int, most: int
) -> Int[np.ndarray, " station"]:
    """The stocks with the lowest penalty plus `price` for each that changes, and a total from `fewest` to `most`.

    It is exact, though the price puts a dent in every curve. A total that does not fit becomes the nearest that does.
    """
    moved = np.abs(np.arange(penalty.shape[-1]) - now[:, None])
    city = merged(penalty + price * (moved > 0) + _A_BIKE * moved)
    docks = len(city.penalty) - 1
    fewest = min(max(fewest, 0), docks)
    most = max(most, fewest)
    bikes = fewest + int(city.penalty[fewest : most + 1].argmin())

    stock = np.zeros(len(now), np.int64)
    city.place(bikes, stock)
    return stock
