"""Which stations are tried in a route: a sample of the promising ones near a node."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from bikejax.trucks.routing.draws import RandomDraws
from bikejax.trucks.routing.problem import Problem, added_in_order
from bikejax.trucks.routing.settings import Settings

# These keep the logarithms finite where no station has any promise, or all stand in one place.
_TINY_PROMISE = 1e-12
_TINY_DISTANCE = 1e-9
# Nodes are drawn with replacement, so a sample takes up to so many draws for each that it wants.
_DRAWS_A_FRESH_NODE = 4


def log_promise(problem: Problem, usual_price: float, settings: Settings) -> Float[np.ndarray, " node"]:
    """A node's promise is the most that a stop there could save at any time, if a bike costs half its price there."""
    nodes = problem.nodes
    as_source = np.maximum(nodes.pick - usual_price / 2, 0).sum(axis=-1)
    as_sink = np.maximum(nodes.drop - usual_price / 2, 0).sum(axis=-1)
    promise = (np.maximum(as_source, as_sink) + nodes.prize.clip(0)).max(axis=0)
    logarithm = np.log(promise + settings.promise_floor * promise.mean() + _TINY_PROMISE)
    return np.where(nodes.station >= 0, logarithm, -np.inf)


class Sampler:
    def __init__(self, problem: Problem, usual_price: float, settings: Settings, draws: RandomDraws) -> None:
        self._problem = problem
        self._settings = settings
        self._draws = draws
        self._log_promise = log_promise(problem, usual_price, settings).tolist()
        self._stations = problem.nodes.station.tolist()
        self._odds: dict[int, Float[np.ndarray, " node"]] = {}

    def fresh_nodes(self, centre: int, cut: list[int], visited: list[int]) -> list[int]:
        """Nodes other than those that were `cut` from the `visited` ones, at stations that no truck visits now."""
        wanted = self._settings.fresh_stations
        taken = {self._stations[stop] for stop in visited} - {self._stations[stop] for stop in cut}
        odds = self._odds_near(centre)
        fresh: list[int] = []
        for _ in range(_DRAWS_A_FRESH_NODE * wanted):
            if len(fresh) == wanted:
                break
            drawn = self._draws.uniform() * odds[-1]
            node = min(int(odds.searchsorted(drawn, "right")), len(odds) - 1)
            is_free = self._stations[node] >= 0 and self._stations[node] not in taken
            if is_free and node not in cut and node not in fresh:
                fresh.append(node)
        return fresh

    def _odds_near(self, centre: int) -> Float[np.ndarray, " node"]:
        """The running sum of the nodes' odds of joining a route near the centre. It is kept once it has been needed."""
        if centre in self._odds:
            return self._odds[centre]
        settings = self._settings
        distances = self._problem.travel[centre].tolist()
        mean_distance = added_in_order(distance / len(distances) for distance in distances)
        floor = settings.distance_floor * mean_distance + _TINY_DISTANCE
        highest = max(self._log_promise)
        odds = [
            math.exp(promise - highest - settings.distance_power * math.log(1 + distance / floor))
            for promise, distance in zip(self._log_promise, distances, strict=True)
        ]
        # The compiled twin keeps these in single precision.
        self._odds[centre] = np.cumsum(odds).astype(np.float32).astype(float)
        return self._odds[centre]
