"""What the search knows of a city and its trucks.

The first nodes are the places at which trucks start and end. Each other node is one way to serve a station, such as
with or without taking its broken bikes. Times are seconds since the first truck leaves. Along a truck's route they are
its working time, so the search never meets a break.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.fleet import Handling, Truck
from bikejax.trucks.hours import ALWAYS

# A new route is guessed to move so many bikes at each stop.
_USUAL_BIKES_A_STOP = 5


def added_in_order(terms: Iterable[float], start: float = 0.0) -> float:
    """A sum that rounds as a loop in C++ does. Neither NumPy's nor Python's own does."""
    return functools.reduce(operator.add, terms, start)


class Savings(NamedTuple):
    """The penalty saved by each further bike that is taken from a place, or left there.

    Each row falls, because the curves are convex. It is -inf where no further bike is there, or fits.
    """

    pick: Float[np.ndarray, "*place bike"]
    drop: Float[np.ndarray, "*place bike"]


class Nodes(NamedTuple):
    """What a stop at each node is worth, in each slot of time.

    Attributes:
        pick: As in `Savings`, for as many bikes as the largest truck holds.
        drop: Likewise.
        prize: What the stop saves even if no working bike is moved.
        spread: The standard deviation of the stock that the truck will find.
        station: Of the nodes with one station, only one may be visited. It is -1 where trucks start and end.
        broken: The broken bikes that are taken, which stay on the truck.
        hours: The first and last second of two windows. A stop must lie within one.
    """

    pick: Float[np.ndarray, "slot node bike"]
    drop: Float[np.ndarray, "slot node bike"]
    prize: Float[np.ndarray, "slot node"]
    spread: Float[np.ndarray, "slot node"]
    station: Int[np.ndarray, " node"]
    broken: Int[np.ndarray, " node"]
    hours: Float[np.ndarray, "node 2 2"]

    @classmethod
    def plain(cls, savings: Savings) -> Nodes:
        """A depot and stations that stand still."""
        count = len(savings.pick)
        nothing = np.zeros((1, count))
        hours = np.broadcast_to(ALWAYS, (count, 2, 2))
        return cls(
            savings.pick[None], savings.drop[None], nothing, nothing, np.arange(count) - 1, np.zeros(count, int), hours
        )


class Problem(NamedTuple):
    """A city, and the trucks that serve it.

    Attributes:
        travel: The seconds of driving from each node to each.
        trucks: Not all need be used.
        handling: A broken bike takes as long to pick up as any other.
        driving_penalty: The penalty for a second of driving.
        spare: The bikes that the depot holds.
        slot_seconds: The time from one slot to the next. A stop counts in the nearest.
        shortfall_penalty: For each bike of an order that the truck will probably lack the load or the room for.
    """

    nodes: Nodes
    travel: Float[np.ndarray, "node node"]
    trucks: Sequence[Truck]
    handling: Handling
    driving_penalty: float
    spare: int = 0
    slot_seconds: float = math.inf
    shortfall_penalty: float = 0

    @property
    def size(self) -> int:
        return len(self.travel)

    def legs(self, truck: Truck, stops: list[int]) -> Float[np.ndarray, " leg"]:
        """The seconds of driving from the truck's start, along the stops, and to its end."""
        return self.travel[[truck.start, *stops], [*stops, truck.route_end]]

    def driving_seconds(self, truck: Truck, stops: list[int]) -> float:
        return added_in_order(self.legs(truck, stops).tolist())

    def service_seconds(self, nodes: Sequence[int] | np.ndarray) -> Float[np.ndarray, " node"]:
        """The time of each stop, apart from its working bikes."""
        return self.handling.stop + self.handling.pick * self.nodes.broken[list(nodes)]

    def price_of_second(self, bike_price: float) -> float:
        """What a second of the shift is worth, if handling one more bike is worth `bike_price`."""
        if self.handling.a_bike == 0:
            return 0.0
        return bike_price / self.handling.a_bike

    def hours_for(self, truck: Truck, nodes: Any) -> Float[np.ndarray, "... 2 2"]:
        """The hours of those nodes, in the truck's working time."""
        return truck.seconds.working_time(self.nodes.hours[nodes])

    def slots(self, truck: Truck, seconds: Float[np.ndarray, "*shape"] | Sequence[float]) -> Int[np.ndarray, "*shape"]:
        last = len(self.nodes.prize) - 1
        if last == 0:
            return np.zeros(np.shape(seconds), int)
        position = truck.seconds.real_time(np.asarray(seconds)) / self.slot_seconds
        return np.minimum(position + 0.5, last).astype(int)

    def savings_along(self, truck: Truck, stops: list[int], slots: Int[np.ndarray, " stop"], spare: int) -> Savings:
        """The savings along a route, with its start and its end. The truck may take `spare` bikes from the depot."""
        path = [truck.start, *stops, truck.route_end]
        when = [0, *slots, 0]
        pick = self.nodes.pick[when, path, : truck.capacity]
        drop = self.nodes.drop[when, path, : truck.capacity]
        pick[0, : truck.load + spare] = 0
        # The bikes that are on board already cannot be left behind.
        pick[0, : truck.load] = np.inf
        drop[-1, : max(truck.load, truck.returnable)] = 0
        return Savings(pick, drop)


class Tour(NamedTuple):
    """One truck's route.

    Attributes:
        stops: The nodes that it visits, in order, without its start and its end.
        moves: The bikes left at its start, at each stop, and at its end. A pick-up is negative, and the bikes that it
            starts and ends with count as picked up and left.
        gain: The penalty saved, less the price of driving and of likely shortfalls.
        price: What one more bike would save, if the shift had the time for it.
    """

    stops: list[int]
    moves: list[int]
    gain: float
    price: float

    @property
    def handled(self) -> int:
        return sum(move for move in self.moves if move > 0)

    def from_depot(self, truck: Truck) -> int:
        return max(-self.moves[0] - truck.load, 0)

    def seconds_a_stop(self, problem: Problem) -> float:
        """The mean time that a stop spends on working bikes."""
        if not self.stops:
            return _USUAL_BIKES_A_STOP * problem.handling.a_bike / 2
        return self.handled * problem.handling.a_bike / len(self.stops)


# The tour of a truck that stays where it is.
IDLE = Tour([], [0, 0], 0.0, 0.0)


def total_gain(tours: Iterable[Tour]) -> float:
    return added_in_order(tour.gain for tour in tours)


def visited(tours: Iterable[Tour]) -> list[int]:
    return [stop for tour in tours for stop in tour.stops]


def spare_left(problem: Problem, tours: Iterable[Tour]) -> int:
    """The depot's bikes that no truck takes."""
    return problem.spare - sum(tour.from_depot(truck) for truck, tour in zip(problem.trucks, tours, strict=True))


def marginal_savings(
    penalty: Float[np.ndarray, "station stock"],
    stock: Int[np.ndarray, " station"],
    truck_capacity: int,
    depots: int = 1,
) -> Savings:
    """The savings of every node, from convex curves and the stocks now. Those of the first `depots` are all -inf."""
    within_capacity = np.isfinite(penalty)
    # `rise[i, s]` is what the penalty of station i rises by, from s bikes to s + 1.
    rise = np.diff(np.where(within_capacity, penalty, 0))
    rise = np.where(within_capacity[:, 1:], rise, np.inf)
    # This irons out rounding errors, and any dents that a contract's fines make, so that the savings fall exactly.
    rise = np.maximum.accumulate(rise, axis=1)

    # Each row gets an impossible stock at each end, and the depots get rows of those.
    ends = np.full((depots + len(rise), rise.shape[1] + 2), np.inf)
    ends[:, 0] = -np.inf
    ends[depots:, 1:-1] = rise
    now = np.append(np.zeros(depots, int), stock)[:, None]
    first_of_row = ends.shape[1] * np.arange(len(ends))[:, None]
    bike = np.arange(truck_capacity)
    return Savings(
        pick=ends.take(first_of_row + np.maximum(now - bike, 0)),
        drop=-ends.take(first_of_row + np.minimum(now + 1 + bike, ends.shape[1] - 1)),
    )
