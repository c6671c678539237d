"""What one more stop would gain, for many stations and every leg of a route at once.

The shift is priced instead of enforced. Then the best loads of the whole route, with the new stop, follow from the
cost of a bike before each leg and its worth after it.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float, Int

from bikejax.routing.loading import carried, supply_costs
from bikejax.routing.problem import Problem


class Draft:
    """A route that is being rebuilt, at a fixed `price` for handling a bike, with `seconds` for driving and stops."""

    def __init__(
        self,
        problem: Problem,
        stops: list[int],
        spare: int,
        price: float,
        seconds: float,
        nodes: Int[np.ndarray, " candidate"],
    ) -> None:
        self.stops, self.price, self._problem, self._nodes = list(stops), price, problem, nodes
        self._seconds = seconds
        self._second = price / problem.handling if problem.handling else 0.0
        pick, drop = problem.pick[nodes], problem.drop[nodes]
        self._offers, self._savings = (
            supply_costs(pick, drop, price),
            np.hstack([drop, pick - price]).astype(np.float32),
        )
        along, nothing = supply_costs(*problem.slopes(stops, spare), price), [math.inf] * problem.room
        # The second of each runs from the end of the route, where a bike on board is one to be rid of.
        self._along = along.tolist(), (-along[::-1, ::-1]).tolist()
        self._carried = [carried(offers[:-1], nothing) for offers in self._along]
        self._gains: np.ndarray | None = None

    def gains(self) -> Float[np.ndarray, "candidate leg"]:
        if self._gains is None:
            problem, (supply, disposal) = self._problem, (np.array(side[1:], np.float32) for side in self._carried)
            worth = np.sort(np.hstack([supply, -disposal[::-1]]), axis=1)
            costs = np.hstack([worth[:, problem.room :], -worth[:, problem.room - 1 :: -1]])
            excess = self._savings[:, None] - costs
            saving = np.maximum(excess, 0, out=excess) @ np.ones(costs.shape[1], np.float32)
            path, nodes = np.array([0, *self.stops, 0]), self._nodes[:, None]
            legs = problem.travel[path[:-1], path[1:]]
            detour = problem.travel[path[:-1], nodes] + problem.travel[nodes, path[1:]] - legs
            gains = saving - (self._second + problem.driving) * detour - self._second * problem.stop
            slack = self._seconds - legs.sum() - len(legs) * problem.stop
            self._gains = np.where(detour <= slack, gains, -np.inf)
        return self._gains

    def insert(self, candidate: int, leg: int) -> None:
        offer = self._offers[candidate]
        places = (leg + 1, offer), (len(self.stops) - leg + 1, -offer[::-1])
        for offers, known, (place, own) in zip(self._along, self._carried, places, strict=True):
            offers.insert(place, own.tolist())
            known[place:] = carried(offers[place:-1], known[place])
        self.stops.insert(leg, int(self._nodes[candidate]))
        self._gains = None
