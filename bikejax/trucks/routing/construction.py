"""First routes for the search to improve. In NumPy it has too few steps to grow a large city's from nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.fleet import Truck
from bikejax.trucks.hours import first_chance
from bikejax.trucks.routing.problem import Problem

# Only this many pick-ups and drops are tried in pairs, since the work grows with its square.
_SHORTLIST = 60
# It keeps a pace finite where a trip takes no time.
_INSTANT = 1e-9


class _Errand(NamedTuple):
    """Taking bikes from one station to another, and the seconds that it takes from where the truck is."""

    source: int
    sink: int
    seconds: float


def first_orders(problem: Problem, shortlist: int = _SHORTLIST) -> list[list[int]]:
    """Each truck in turn adds the pick-up and the drop that save most for each second, until its shift is full.

    Broken bikes, and stations that are not open throughout the shift, are left to the search.
    """
    nodes = problem.nodes
    free = (nodes.station >= 0) & (nodes.broken == 0)
    orders = []
    for truck in problem.trucks:
        always_open = (
            first_chance(problem.hours_for(truck, slice(None)), truck.leave, truck.back - truck.leave) == truck.leave
        )
        stops = _Errands(problem, truck, free & always_open, shortlist).fill_a_shift()
        free[stops] = False
        orders.append(stops)
    return orders


class _Errands:
    def __init__(self, problem: Problem, truck: Truck, free: np.ndarray, shortlist: int) -> None:
        self._problem = problem
        self._truck = truck
        self._free = free
        self._shortlisted = shortlist
        bikes = np.arange(1, truck.capacity + 1)
        self._seconds_at_stations = 2 * problem.handling.stop + problem.handling.a_bike * bikes + _INSTANT

    def fill_a_shift(self) -> list[int]:
        stops: list[int] = []
        here = self._truck.start
        clock = self._truck.leave
        while self._free.sum() > 1:
            errand = self._best_errand(here, clock)
            if errand is None:
                break
            stops += [errand.source, errand.sink]
            self._free[stops] = False
            here = errand.sink
            clock += errand.seconds
        return stops

    def _best_errand(self, here: int, clock: float) -> _Errand | None:
        """The one that gains most for each second, if any gains and fits the shift."""
        problem = self._problem
        truck = self._truck
        (slot,) = problem.slots(truck, [clock])
        saved_by_picking = problem.nodes.pick[slot, :, : truck.capacity].cumsum(axis=1)
        saved_by_dropping = problem.nodes.drop[slot, :, : truck.capacity].cumsum(axis=1)
        sources = self._shortlist(saved_by_picking, here)
        sinks = self._shortlist(saved_by_dropping, here)

        # These arrays are by source, sink and number of bikes.
        to_source = problem.travel[here, sources, None, None]
        driving = to_source + problem.travel[np.ix_(sources, sinks)][..., None]
        saved = saved_by_picking[sources, None] + saved_by_dropping[sinks]
        gain = saved - problem.driving_penalty * driving
        seconds = driving + self._seconds_at_stations
        home = clock + seconds + problem.travel[sinks, truck.route_end, None]
        distinct = (sources[:, None] != sinks)[..., None]
        pace = np.where(distinct & (home <= truck.back), gain / seconds, 0)

        best = np.unravel_index(pace.argmax(), pace.shape)
        if pace[best] <= 0:
            return None
        source, sink, _ = best
        return _Errand(int(sources[source]), int(sinks[sink]), seconds[best])

    def _shortlist(self, saved: Float[np.ndarray, "node bike"], here: int) -> Int[np.ndarray, " node"]:
        """The free stations that save most for each second, each judged without its partner."""
        free = np.flatnonzero(self._free)
        there_and_back = 2 * self._problem.travel[here, free, None]
        pace = saved[free] / (self._seconds_at_stations + there_and_back)
        fastest_first = np.argsort(-pace.max(axis=1))
        return free[fastest_first[: self._shortlisted]]
