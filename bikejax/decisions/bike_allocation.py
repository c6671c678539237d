"""The best split of a limited fleet."""

from __future__ import annotations

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import InputError
from bikejax.decisions.merging import merged
from bikejax.station import checks
from bikejax.station.results import Curves, result

# A negative fleet passes the check of its type, so that the message can say how many bikes would fit.
_NO_LOWER_LIMIT = -(2**62)


@result
class Allocation:
    """The bikes, spread over the stations.

    Attributes:
        stock: The bikes at each station.
        penalty: The expected penalty of the whole network.
        bike_value: The penalty that one more bike would save: negative if it would hurt, NaN if no dock is free.
        by_fleet: The lowest penalty for each size of fleet, from no bikes to a bike in every dock.
    """

    stock: Int[Array, "..."]
    penalty: Float[Array, ""]
    bike_value: Float[Array, ""]
    by_fleet: Float[Array, " bikes"]


def penalties_of(curves: Curves | ArrayLike) -> Float[np.ndarray, "... stock"]:
    penalty = curves.penalty if isinstance(curves, Curves) else curves
    return np.asarray(checks.numeric("curves", penalty))


def check_curves(curves: Curves | ArrayLike) -> tuple[Float[np.ndarray, "station stock"], Int[np.ndarray, " station"]]:
    """The penalties with the stations on one axis, and the capacities."""
    given = penalties_of(curves)
    if not given.size:
        raise InputError(f"There are no stations: the curves have shape {given.shape}.")
    given = np.atleast_1d(given)
    stocks = given.shape[-1]
    penalty = given.astype(np.float64).reshape(-1, stocks)

    finite = np.isfinite(penalty)
    capacity = finite.sum(axis=-1) - 1
    fits = np.arange(stocks) <= capacity[:, None]
    well_formed = np.where(fits, finite, penalty == np.inf)
    if not well_formed.all() or capacity.min() < 0:
        raise InputError("Each curve must be finite from stock 0 to its capacity, and +inf after that.")
    return penalty, capacity


@checks.needs_known_values
def allocate_fleet(curves: Curves | Float[ArrayLike, "... stock"], bikes: int) -> Allocation:
    """The stocks that sum to exactly `bikes` with the lowest total penalty. It needs known values.

    It is exact whether or not the curves are convex.

    Args:
        curves: From `penalty_curves`, or an array of penalties with `+inf` past each capacity.
        bikes: How many there are.

    Example:
        >>> import bikejax
        >>> curves = bikejax.penalty_curves([[6.0], [2.0]], [[1.0], [2.0]], capacity=10)
        >>> bikejax.allocate_fleet(curves, 9).stock.tolist()
        [7, 2]
    """
    penalty, capacity = check_curves(curves)
    docks = capacity.sum()
    bikes = checks.count("bikes", bikes, _NO_LOWER_LIMIT)
    if not 0 <= bikes <= docks:
        raise InputError(f"{bikes:,} bikes do not fit. The stations can hold from 0 to {docks:,}.")

    city = merged(penalty)
    stock = np.zeros(len(penalty), np.int32)
    city.place(bikes, stock)
    by_fleet = city.penalty
    bike_value = by_fleet[bikes] - by_fleet[bikes + 1] if bikes < docks else np.nan
    fields = {
        "stock": stock.reshape(penalties_of(curves).shape[:-1]),
        "penalty": by_fleet[bikes],
        "bike_value": np.float64(bike_value),
        "by_fleet": by_fleet,
    }
    return Allocation(**to_jax(fields))
