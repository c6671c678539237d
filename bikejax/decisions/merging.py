"""The best penalty of many stations for each size of fleet.

Convex curves combine by sorting their slopes. Any other curve joins by an exact min-plus convolution, which
uses the convex hulls as a lower bound to skip nearly all of the splits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.station.results import TIE

_Curve = Float[np.ndarray, " bikes"]
_Stocks = Int[np.ndarray, " station"]

# Penalties that agree to this many decimals differ only by rounding.
_DECIMALS = 12
_ROUNDING = 10.0**-_DECIMALS
# A dent this small in a curve is not worth the slower way.
_SMALL_DENT = TIE / 100


class Group(NamedTuple):
    """Some stations, taken together.

    Attributes:
        penalty: Their lowest total penalty for each number of bikes.
        hull_slopes: The slopes of a convex curve that is nowhere above that.
        place: Hands out so many bikes, by writing its own stations' stocks into an array of all stations.
    """

    penalty: _Curve
    hull_slopes: _Curve
    place: Callable[[int, _Stocks], None]

    def hull(self) -> _Curve:
        return self.penalty[0] + np.cumulative_sum(self.hull_slopes, include_initial=True)


def merged(penalty: Float[np.ndarray, "station stock"]) -> Group:
    """All the stations as one group. Their curves are `+inf` past each capacity."""
    fits = np.isfinite(penalty)
    slopes = np.where(fits[:, 1:], np.diff(np.where(fits, penalty, 0)), np.inf)
    steepest_so_far = np.maximum.accumulate(slopes, axis=-1)
    convex = (slopes >= steepest_so_far - _SMALL_DENT).all(axis=-1)

    groups = [_lone_station(penalty[station, fits[station]], int(station)) for station in np.flatnonzero(~convex)]
    groups.append(_convex_group(penalty[convex], slopes[convex], np.flatnonzero(convex)))
    # Merging in pairs keeps most of the merges small.
    while len(groups) > 1:
        paired = list(map(_merge, groups[::2], groups[1::2]))
        left_over = groups[2 * len(paired) :]
        groups = paired + left_over
    return groups[0]


def _convex_group(
    curves: Float[np.ndarray, "member stock"], slopes: Float[np.ndarray, "member dock"], members: _Stocks
) -> Group:
    """Each further bike goes to the free dock where it costs least."""
    owner, stock = np.nonzero(np.isfinite(slopes))
    cost = np.round(np.maximum.accumulate(slopes, axis=-1)[owner, stock], _DECIMALS)
    # Among equal slopes the emptiest station goes first, so that flat curves share their bikes.
    capacity = np.bincount(owner)[owner]
    fullness = (stock + 0.5) / capacity
    order = np.lexsort((fullness, cost))
    steps = slopes[owner, stock][order]

    def place(bikes: int, stocks: _Stocks) -> None:
        stocks[members] = np.bincount(owner[order[:bikes]], minlength=len(members))

    with_no_bikes = curves[:, 0].sum()
    return Group(with_no_bikes + np.cumulative_sum(steps, include_initial=True), steps, place)


def _lone_station(curve: _Curve, station: int) -> Group:
    from scipy.optimize import isotonic_regression

    def place(bikes: int, stocks: _Stocks) -> None:
        stocks[station] = bikes

    return Group(curve, isotonic_regression(np.diff(curve)).x, place)


def _merge(left: Group, right: Group) -> Group:
    slopes = np.concatenate([left.hull_slopes, right.hull_slopes])
    order = np.argsort(slopes, kind="stable")
    is_left = order < len(left.hull_slopes)
    split_of_hulls = np.cumulative_sum(is_left, include_initial=True, dtype=np.int64)
    penalty, on_left = _best_splits(left, right, split_of_hulls)

    def place(bikes: int, stocks: _Stocks) -> None:
        left.place(on_left[bikes], stocks)
        right.place(bikes - on_left[bikes], stocks)

    return Group(penalty, slopes[order], place)


def _best_splits(
    left: Group, right: Group, split_of_hulls: Int[np.ndarray, " bikes"]
) -> tuple[_Curve, Int[np.ndarray, " bikes"]]:
    """For each size of fleet, the lowest penalty of the two groups, and the bikes that the left one then gets.

    The search starts from the split that is best for the hulls. Their sum only rises away from it, so a fleet is
    settled once that sum passes the best penalty found.
    """
    every_fleet = np.arange(len(split_of_hulls))
    best_split = split_of_hulls.copy()
    best = left.penalty[best_split] + right.penalty[every_fleet - best_split]
    # An index of -1, or one past the end, meets this infinity and ends the search.
    left_hull = np.append(left.hull(), np.inf)
    right_hull = np.append(right.hull(), np.inf)

    for direction in (-1, 1):
        fleet = every_fleet
        split = split_of_hulls
        while len(fleet):
            split = split + direction
            lower_bound = left_hull[split] + right_hull[fleet - split]
            promising = lower_bound < best[fleet] - _ROUNDING
            fleet = fleet[promising]
            split = split[promising]

            penalty = left.penalty[split] + right.penalty[fleet - split]
            better = penalty < best[fleet]
            best[fleet[better]] = penalty[better]
            best_split[fleet[better]] = split[better]
    return best, best_split
