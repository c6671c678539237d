"""The best split of a limited fleet.

Convex curves combine by sorting their slopes. Any other curve joins by an exact min-plus convolution, which
uses the convex hulls as a lower bound to skip nearly all of the splits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.results import TIE, Curves, result

_Curve = Float[np.ndarray, " bikes"]


@result
class Allocation:
    """A fleet spread over the stations.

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


class Group(NamedTuple):
    """Some stations: their best penalty for each number of bikes, and how to hand those bikes out."""

    penalty: _Curve
    hull_slopes: _Curve
    place: Callable[[int, Int[np.ndarray, " station"]], None]

    def hull(self) -> _Curve:
        return self.penalty[0] + np.cumulative_sum(self.hull_slopes, include_initial=True)


def _convex_group(curves: Float[np.ndarray, "member stock"], slopes: np.ndarray, members: np.ndarray) -> Group:
    owner, stock = np.nonzero(np.isfinite(slopes))
    # Among equal slopes the emptiest station goes first, so that flat curves share their bikes.
    rank = np.round(np.maximum.accumulate(slopes, axis=-1)[owner, stock], 12)
    order = np.lexsort(((stock + 0.5) / np.bincount(owner)[owner], rank))
    steps = slopes[owner, stock][order]

    def place(bikes: int, into: Int[np.ndarray, " station"]) -> None:
        into[members] = np.bincount(owner[order[:bikes]], minlength=len(members))

    return Group(curves[:, 0].sum() + np.cumulative_sum(steps, include_initial=True), steps, place)


def _lone_station(curve: _Curve, station: int) -> Group:
    from scipy.optimize import isotonic_regression

    return Group(curve, isotonic_regression(np.diff(curve)).x, lambda bikes, into: into.put(station, bikes))


def _merge(left: Group, right: Group) -> Group:
    slopes = np.concatenate([left.hull_slopes, right.hull_slopes])
    order = np.argsort(slopes, kind="stable")
    fleet = np.arange(len(slopes) + 1)
    on_hull = np.cumulative_sum(order < len(left.hull_slopes), include_initial=True, dtype=np.int64)
    split, best = on_hull.copy(), left.penalty[on_hull] + right.penalty[fleet - on_hull]
    left_hull, right_hull = (np.append(side.hull(), np.inf) for side in (left, right))
    # The hulls' sum only rises away from their own best split, so a fleet is settled once it passes `best`.
    for direction in (-1, 1):
        open_, tried = fleet, on_hull + direction
        while (promising := left_hull[tried] + right_hull[open_ - tried] < best[open_] - 1e-12).any():
            open_, tried = open_[promising], tried[promising]
            penalty = left.penalty[tried] + right.penalty[open_ - tried]
            better = penalty < best[open_]
            best[open_[better]], split[open_[better]] = penalty[better], tried[better]
            tried = tried + direction

    def place(bikes: int, into: Int[np.ndarray, " station"]) -> None:
        left.place(split[bikes], into)
        right.place(bikes - split[bikes], into)

    return Group(best, slopes[order], place)


def merged(penalty: Float[np.ndarray, "station stock"]) -> Group:
    real = np.isfinite(penalty)
    slopes = np.where(real[:, 1:], np.diff(np.where(real, penalty, 0)), np.inf)
    # A dent the size of a rounding error is not worth the slower way.
    convex = (slopes >= np.maximum.accumulate(slopes, axis=-1) - TIE / 100).all(axis=-1)
    groups = [_lone_station(penalty[i, real[i]], int(i)) for i in np.flatnonzero(~convex)]
    groups.append(_convex_group(penalty[convex], slopes[convex], np.flatnonzero(convex)))
    while len(groups) > 1:
        groups = [*map(_merge, groups[::2], groups[1::2]), *groups[len(groups) // 2 * 2 :]]
    return groups[0]


def check_curves(curves: Curves | ArrayLike) -> tuple[Float[np.ndarray, "station stock"], Int[np.ndarray, " station"]]:
    """The penalties with the stations on one axis, and the capacities."""
    given = np.asarray(checks.numeric("curves", curves.penalty if isinstance(curves, Curves) else curves))
    if not given.size:
        raise InputError(f"There are no stations: the curves have shape {given.shape}.")
    penalty = np.atleast_1d(given).astype(np.float64).reshape(-1, *given.shape[-1:] or (1,))
    real = np.isfinite(penalty)
    capacity = real.sum(axis=-1) - 1
    if (
        not np.where(np.arange(real.shape[-1]) <= capacity[:, None], real, penalty == np.inf).all()
        or capacity.min() < 0
    ):
        raise InputError("Each curve must be finite from stock 0 to its capacity, and +inf after that.")
    return penalty, capacity


@checks.needs_known_values
def allocate_fleet(curves: Curves | Float[ArrayLike, "... stock"], bikes: int) -> Allocation:
    """The stocks that sum to exactly `bikes` with the lowest total penalty. It needs known values.

    It is exact whether or not the curves are convex.

    Args:
        curves: From `penalty_curves`, or an array of penalties with `+inf` past each capacity.
        bikes: The size of the fleet.

    Example:
        >>> import bikejax
        >>> curves = bikejax.penalty_curves([[6.0], [2.0]], [[1.0], [2.0]], capacity=10)
        >>> bikejax.allocate_fleet(curves, 9).stock.tolist()
        [7, 2]
    """
    penalty, capacity = check_curves(curves)
    bikes = checks.count("bikes", bikes, -(2**62))
    if not 0 <= bikes <= capacity.sum():
        raise InputError(f"{bikes:,} bikes do not fit. The stations can hold from 0 to {capacity.sum():,}.")

    stock, city = np.zeros(len(penalty), np.int32), merged(penalty)
    by_fleet = city.penalty
    city.place(bikes, stock)
    value = by_fleet[bikes] - by_fleet[bikes + 1] if bikes < capacity.sum() else np.nan
    return Allocation(
        *to_jax(
            [
                stock.reshape(np.asarray(curves.penalty if isinstance(curves, Curves) else curves).shape[:-1]),
                by_fleet[bikes],
                np.float64(value),
                by_fleet,
            ]
        )
    )
