"""The riders of each day, drawn or replayed.

A ride's length depends only on where its rider wanted to go. So a day can be laid out in advance, and every plan and
every policy meets the same riders.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.networks.network import OUTSIDE, Network

# A ride whose end is not known lasts this long.
USUAL_RIDE_MINUTES = 15
_FITTING_ROUNDS = 8
# Each station has at least this weight as a destination, so that some station always has one.
_LEAST_WEIGHT = 1e-9


class Journeys(NamedTuple):
    """The rides that people want on one day, in minutes since it began. Either end may be `OUTSIDE`.

    Attributes:
        electric: Whether the rider wants an e-bike, or from outside brings one.
        switches: Whether the other type will do.
        breaks: Whether the bike comes back broken.
    """

    origin: Int[np.ndarray, " rider"]
    destination: Int[np.ndarray, " rider"]
    leaves: Float[np.ndarray, " rider"]
    arrives: Float[np.ndarray, " rider"]
    electric: Bool[np.ndarray, " rider"]
    switches: Bool[np.ndarray, " rider"]
    breaks: Bool[np.ndarray, " rider"]

    @classmethod
    def plain(cls, origin: np.ndarray, destination: np.ndarray, leaves: np.ndarray, arrives: np.ndarray) -> Journeys:
        """On classic bikes that never break."""
        nobody = np.zeros(len(origin), bool)
        return cls(origin, destination, leaves, arrives, electric=nobody, switches=nobody, breaks=nobody)

    def where(self, kept: Bool[np.ndarray, " rider"]) -> Journeys:
        return Journeys(*(field[kept] for field in self))

    def followed_by(self, others: Journeys) -> Journeys:
        return Journeys(*map(np.concatenate, zip(self, others, strict=True)))


NOBODY = Journeys.plain(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))

# From a day's number, and that day's own random numbers.
JourneySource = Callable[[int, np.random.Generator], Journeys]


def drawing(network: Network, trips: Float[np.ndarray, " flow"]) -> JourneySource:
    """Each flow's riders are Poisson, and leave evenly through its interval."""
    trips_before = np.cumulative_sum(trips, dtype=float, include_initial=True)
    total = trips_before[-1]
    interval_ends = network.minutes.cumsum()

    def draw(_: int, rng: np.random.Generator) -> Journeys:
        riders = rng.poisson(total)
        place_in_total = np.sort(rng.random(riders)) * total
        flow = np.searchsorted(trips_before, place_in_total, side="right") - 1
        interval = network.interval[flow]
        leaves = interval_ends[interval] - network.minutes[interval] * (1 - rng.random(riders))
        return Journeys.plain(
            network.origin[flow], network.destination[flow], leaves, leaves + network.trip_minutes[flow]
        )

    return draw


class Destinations:
    """Ends for the rides that have none, so that no bike leaves the city and none comes into it.

    Such a ride ends where the rides from nowhere do at that time. If there are too few of those, the rest end where any
    ride does.
    """

    def __init__(self, network: Network, trips: Float[np.ndarray, " flow"]) -> None:
        self._edges = np.cumulative_sum(network.minutes, include_initial=True)
        stations = len(network.capacity)
        middles = (self._edges[:-1] + self._edges[1:])[network.interval] / 2

        def arrivals(flows: Bool[np.ndarray, " flow"]) -> Float[np.ndarray, "interval station"]:
            cell = self._interval_at((middles + network.trip_minutes)[flows]) * stations + network.destination[flows]
            return np.bincount(cell, trips[flows], len(network.minutes) * stations).reshape(-1, stations)

        has_end = network.destination != OUTSIDE
        from_nowhere = arrivals(has_end & (network.origin == OUTSIDE))
        from_anywhere = arrivals(has_end) + _LEAST_WEIGHT
        landing = self._interval_at(middles[~has_end] + USUAL_RIDE_MINUTES)
        endless = np.bincount(landing, trips[~has_end], len(network.minutes)) + _LEAST_WEIGHT
        lacking = max(endless.sum() - from_nowhere.sum(), _LEAST_WEIGHT)
        weights = _fitted(from_nowhere + lacking * from_anywhere / from_anywhere.sum(), endless)

        # The intervals' chances lie end to end, so that one search serves all riders.
        self._chance_so_far = (weights / weights.sum(axis=-1, keepdims=True)).cumsum()
        self._stations = stations

    def _interval_at(self, minute: Float[np.ndarray, " rider"]) -> Int[np.ndarray, " rider"]:
        return np.searchsorted(self._edges, minute % self._edges[-1], side="right") - 1

    def given_to(self, journeys: Journeys, rng: np.random.Generator) -> Journeys:
        journeys = journeys.where(journeys.origin != OUTSIDE)
        is_endless = journeys.destination == OUTSIDE
        arrives = np.where(is_endless, journeys.leaves + USUAL_RIDE_MINUTES, journeys.arrives)
        interval = self._interval_at(arrives[is_endless])
        cell = np.searchsorted(self._chance_so_far, interval + rng.random(len(interval)), side="right")
        destination = journeys.destination.copy()
        destination[is_endless] = (cell - interval * self._stations).clip(0, self._stations - 1)
        return journeys._replace(destination=destination, arrives=arrives)


def _fitted(
    arrivals: Float[np.ndarray, "interval station"], by_interval: Float[np.ndarray, " interval"]
) -> Float[np.ndarray, "interval station"]:
    """Rescaled to those totals, while each station keeps its share of the day. That share decides how it drifts."""
    by_station = arrivals.sum(axis=0)
    for _ in range(_FITTING_ROUNDS):
        arrivals = arrivals * (by_interval / arrivals.sum(axis=-1))[:, None]
        arrivals *= by_station / arrivals.sum(axis=0)
    return arrivals


class Habits(NamedTuple):
    """How riders treat the bikes.

    Attributes:
        electric: The share of the renters who want an e-bike. With None, they want what their journey says.
        switch: The share of those whose type is out who take the other.
        breakdowns: The share of the rides after which the bike is broken.
    """

    electric: Float[np.ndarray, "station interval"] | None = None
    switch: float = 0
    breakdowns: float = 0


class Population(NamedTuple):
    """The riders of a city that keeps its bikes. `edges` are those of the intervals."""

    source: JourneySource
    destinations: Destinations
    habits: Habits
    edges: Float[np.ndarray, " boundary"]

    def on_day(self, number: int, seed: tuple[int, ...]) -> Journeys:
        rng = np.random.default_rng([*seed, number])
        journeys = self.destinations.given_to(self.source(number, rng), rng)
        for_type, for_switch, for_breakdown = rng.random((3, len(journeys.origin)))
        habits = self.habits
        if habits.electric is not None:
            interval = np.searchsorted(self.edges[1:-1], journeys.leaves, side="right")
            journeys = journeys._replace(electric=for_type < habits.electric[journeys.origin, interval])
        return journeys._replace(switches=for_switch < habits.switch, breaks=for_breakdown < habits.breakdowns)
