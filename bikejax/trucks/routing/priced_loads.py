"""The best loads for a fixed order of stops, when each bike that is handled has a price and the shift has no limit.

The cost of having bikes on board is convex in their number, so it is held as a sorted list of slopes. Passing a stop
merges that stop's slopes into the list.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from bikejax.trucks.routing.problem import Savings

# What each further bike costs, in rising order.
Slopes = list[float]


def offers(savings: Savings, price: float) -> Float[np.ndarray, "*place two_truckloads"]:
    """What each further bike on the truck costs at each place, from dropping all that fit to taking all there are."""
    drops_given_up = savings.drop[..., ::-1]
    pick_ups = price - savings.pick
    return np.concatenate([drops_given_up, pick_ups], axis=-1)


def empty_truck(truck_capacity: int) -> Slopes:
    """Before the first place, no bike can be on board at any cost."""
    return [math.inf] * truck_capacity


def _after_passing(offer: Slopes, on_board: Slopes) -> Slopes:
    capacity = len(on_board)
    # An offer starts from a whole truckload dropped, so the cheapest truckload only brings the load back to 0.
    return sorted(on_board + offer)[capacity : 2 * capacity]


def costs_on_board(route: list[Slopes], at_start: Slopes) -> list[Slopes]:
    """The cost of each further bike on board, before the first place and after each. `route` holds their offers."""
    costs = [at_start]
    for offer in route:
        costs.append(_after_passing(offer, costs[-1]))
    return costs


def loads_at_price(route: list[Slopes], carrying: Float[np.ndarray, "place bike"]) -> list[int] | None:
    """The bikes on board before the first place and after each. Of equal choices, the fewest are handled.

    `carrying` is the cost of each further bike on leaving each place. None if the bikes that must be there do not fit.
    """
    truck_capacity = carrying.shape[1]
    costs_before = []
    on_board = empty_truck(truck_capacity)
    for offer, cost in zip(route, carrying.tolist(), strict=True):
        costs_before.append(on_board)
        on_board = _after_passing(offer, on_board)
        if any(cost):
            on_board = [slope + extra for slope, extra in zip(on_board, cost, strict=True)]
            # A bike that must be on board, and for which there is no room, costs minus infinity plus infinity.
            if any(map(math.isnan, on_board)):
                return None

    # The truck ends empty, and each earlier load follows from the one after it.
    loads = [0]
    for offer, on_board in zip(route[:0:-1], costs_before[:0:-1], strict=True):
        loads.append(_load_before(offer, on_board, loads[-1]))
    return [0, *reversed(loads)]


def _load_before(offer: Slopes, on_board: Slopes, load_after: int) -> int:
    """The load with which it is cheapest to come to a place. Ties leave a range, and the nearest load is taken."""
    capacity = len(on_board)
    # A truck that comes empty takes so many of the offer's slopes, and one fewer for each bike that it brings.
    from_empty = capacity + load_after
    load = load_after
    while load < capacity and on_board[load] < offer[from_empty - load - 1]:
        load += 1
    if load == load_after:
        while load > 0 and offer[from_empty - load] < on_board[load - 1]:
            load -= 1
    return load
