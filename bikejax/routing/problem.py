"""What the search knows of a city and its trucks. Node 0 is the depot, and node `i` is station `i - 1`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

DEPOT = 0


class Savings(NamedTuple):
    """The penalty saved by each further bike that is taken from a place, or left there.

    Each row falls, because the curves are convex. It is -inf where no further bike is there, or fits.
    """

    pick: Float[np.ndarray, "place bike"]
    drop: Float[np.ndarray, "place bike"]


class Problem(NamedTuple):
    """A city at night, and the trucks that serve it.

    Attributes:
        pick: `Savings.pick` of each node.
        drop: `Savings.drop` of each node.
        travel: The seconds of driving from each node to each.
        trucks: At most this many are used.
        shift: The seconds from leaving the depot to being back.
        stop_seconds: The seconds for each stop at a station.
        handling: The seconds for a bike that is picked up and dropped again.
        driving_penalty: The penalty for a second of driving.
        spare: The bikes that the depot holds.
        returnable: The bikes that each truck may bring back to the depot.
    """

    pick: Float[np.ndarray, "node bike"]
    drop: Float[np.ndarray, "node bike"]
    travel: Float[np.ndarray, "node node"]
    trucks: int
    shift: float
    stop_seconds: float
    handling: float
    driving_penalty: float
    spare: int
    returnable: int

    @property
    def nodes(self) -> int:
        return len(self.travel)

    @property
    def truck_capacity(self) -> int:
        return self.pick.shape[1]

    def driving_seconds(self, stops: list[int]) -> float:
        """From the depot, along the stops, and back."""
        legs = self.travel[[DEPOT, *stops], [*stops, DEPOT]]
        return float(legs.sum())

    def price_of_second(self, bike_price: float) -> float:
        """What a second of the shift is worth, if handling one more bike is worth `bike_price`."""
        if self.handling == 0:
            return 0.0
        return bike_price / self.handling

    def savings_along(self, stops: list[int], spare: int) -> Savings:
        """The savings along a route, with the depot at both ends. The truck may take `spare` bikes from the depot."""
        path = [DEPOT, *stops, DEPOT]
        pick = self.pick.take(path, axis=0)
        drop = self.drop.take(path, axis=0)
        pick[0, :spare] = 0
        drop[-1, : self.returnable] = 0
        return Savings(pick, drop)


class Tour(NamedTuple):
    """One truck's night.

    Attributes:
        stops: The nodes that it visits, in order, without the depot.
        moves: The bikes left at the depot, at each stop, and at the depot again. A pick-up is negative.
        gain: The penalty saved, less the price of driving.
        price: What one more bike would save, if the shift had the time for it.
    """

    stops: list[int]
    moves: list[int]
    gain: float
    price: float

    @property
    def handled(self) -> int:
        return sum(move for move in self.moves if move > 0)

    @property
    def from_depot(self) -> int:
        return -self.moves[0]


# The tour of a truck that stays at the depot.
IDLE = Tour([], [0, 0], 0.0, 0.0)


def total_gain(tours: Iterable[Tour]) -> float:
    return sum(tour.gain for tour in tours)


def visited(tours: Iterable[Tour]) -> list[int]:
    return [stop for tour in tours for stop in tour.stops]


def spare_left(problem: Problem, tours: Iterable[Tour]) -> int:
    """The depot's bikes that no truck takes."""
    return problem.spare - sum(tour.from_depot for tour in tours)


def marginal_savings(
    penalty: Float[np.ndarray, "station stock"], stock: Int[np.ndarray, " station"], truck_capacity: int
) -> Savings:
    """The savings of every node, from convex curves and the stocks now. The depot's are all -inf."""
    within_capacity = np.isfinite(penalty)
    # `rise[i, s]` is what the penalty of station i rises by, from s bikes to s + 1.
    rise = np.diff(np.where(within_capacity, penalty, 0))
    rise = np.where(within_capacity[:, 1:], rise, np.inf)
    # This irons out rounding errors, so that the savings fall exactly.
    rise = np.maximum.accumulate(rise, axis=1)

    # A row is added for the depot, and a truckload of impossible stocks at each end of every row.
    rise = np.pad(rise, [(1, 0), (0, 0)], constant_values=np.inf)
    rise = np.pad(rise, [(0, 0), (truck_capacity, truck_capacity)], constant_values=(-np.inf, np.inf))
    now = np.append(0, stock)[:, None] + truck_capacity
    bike = np.arange(truck_capacity)
    return Savings(
        pick=np.take_along_axis(rise, now - 1 - bike, axis=1),
        drop=-np.take_along_axis(rise, now + bike, axis=1),
    )
