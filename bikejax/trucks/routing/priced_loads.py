"""The best loads for a fixed order of stops, when each bike that is handled has a price and the shift has no limit.

The cost of having bikes on board is convex in their number, so it is held as a sorted list of slopes. Passing a stop
merges that stop's slopes into the list.
"""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.trucks.routing.problem import Savings

# What each further bike costs, in rising order.
Slopes = list[float]


class _Merge(NamedTuple):
    """The slopes of the bikes on board before a stop, those of the stop, and both sorted together."""

    on_board: Slopes
    offer: Slopes
    both: Slopes


def offers(savings: Savings, price: float) -> Float[np.ndarray, "*place two_truckloads"]:
    """What each further bike on the truck costs at each place, from dropping all that fit to taking all there are."""
    drops_given_up = savings.drop[..., ::-1]
    pick_ups = price - savings.pick
    return np.concatenate([drops_given_up, pick_ups], axis=-1)


def empty_truck(truck_capacity: int) -> Slopes:
    """Before the first place, no bike can be on board at any cost."""
    return [math.inf] * truck_capacity


def costs_on_board(route: list[Slopes], at_start: Slopes) -> list[Slopes]:
    """The cost of each further bike on board, before the first place and after each. `route` holds their offers."""
    capacity = len(at_start)
    costs = [at_start]
    for offer in route:
        both = sorted(costs[-1] + offer)
        # An offer starts from a whole truckload dropped, so the cheapest truckload only brings the load back to 0.
        costs.append(both[capacity : 2 * capacity])
    return costs


def loads_at_price(route: list[Slopes], carrying: Float[np.ndarray, "place bike"]) -> list[int] | None:
    """The bikes on board before the first place and after each. Of equal choices, the fewest are handled.

    `carrying` is the cost of each further bike on leaving each place. None if the bikes that must be there do not fit.
    """
    truck_capacity = carrying.shape[1]
    merges = []
    on_board = empty_truck(truck_capacity)
    for offer, cost in zip(route, carrying.tolist(), strict=True):
        both = sorted(on_board + offer)
        merges.append(_Merge(on_board, offer, both))
        on_board = both[truck_capacity : 2 * truck_capacity]
        if any(cost):
            on_board = [slope + extra for slope, extra in zip(on_board, cost, strict=True)]
            # A bike that must be on board, and for which there is no room, costs minus infinity plus infinity.
            if any(map(math.isnan, on_board)):
                return None

    # The truck ends empty, and each earlier load follows from the one after it.
    loads = [0]
    for merge in reversed(merges):
        loads.append(_load_before(merge, loads[-1], truck_capacity))
    return loads[::-1]


def _load_before(merge: _Merge, load_after: int, truck_capacity: int) -> int:
    """How many of the cheapest slopes were on board already. Ties leave a range, and the nearest load is taken."""
    on_board, offer, both = merge
    taken = truck_capacity + load_after
    dearest = both[taken - 1]
    fewest = max(bisect.bisect_left(on_board, dearest), taken - bisect.bisect_right(offer, dearest))
    most = min(bisect.bisect_right(on_board, dearest), taken - bisect.bisect_left(offer, dearest))
    return min(max(load_after, fewest), most)
