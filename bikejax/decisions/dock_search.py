"""The search that moves docks between stations, one at a time.

A station's penalty is multimodular in its empty docks and its bikes. Freund, Henderson and Shmoys ("Minimizing
multimodular functions and allocating capacity in bike-sharing systems") show what follows: starting from the
best placement of bikes, and making the best single move each time, the plan after `n` moves is the best of all
that move at most `n` docks.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.chain.solve import Method
from bikejax.decisions.frontier import curves_at
from bikejax.station.stations import Stations

ByStation = Int[np.ndarray, " station"]


class _StationChange(NamedTuple):
    """What a move does to one station."""

    docks: int
    bikes: int


_LOSE_EMPTY_DOCK = _StationChange(docks=-1, bikes=0)
_LOSE_FULL_DOCK = _StationChange(docks=-1, bikes=-1)
_GAIN_EMPTY_DOCK = _StationChange(docks=1, bikes=0)
_GAIN_FULL_DOCK = _StationChange(docks=1, bikes=1)
_LOSE_BIKE = _StationChange(docks=0, bikes=-1)
_GAIN_BIKE = _StationChange(docks=0, bikes=1)
_CHANGES = [_LOSE_EMPTY_DOCK, _LOSE_FULL_DOCK, _GAIN_EMPTY_DOCK, _GAIN_FULL_DOCK, _LOSE_BIKE, _GAIN_BIKE]
# A dock leaves empty or with its bike, and arrives empty or with a bike. A third station makes up the difference.
_MOVES = [
    (_LOSE_EMPTY_DOCK, _GAIN_EMPTY_DOCK),
    (_LOSE_FULL_DOCK, _GAIN_FULL_DOCK),
    (_LOSE_EMPTY_DOCK, _GAIN_FULL_DOCK, _LOSE_BIKE),
    (_LOSE_FULL_DOCK, _GAIN_EMPTY_DOCK, _GAIN_BIKE),
]
_MOST_STATIONS_A_MOVE = 3
# A move that saves less than this saves only rounding.
_LEAST_SAVING = 1e-12
# A tile takes as long for this many capacities as for one.
_CAPACITIES_A_FETCH = 16
# No move saves as much as this many lost riders.
_MORE_RIDERS_THAN_A_MOVE_SAVES = 8


class _PricedStation(NamedTuple):
    cost: float
    station: int


class _Move(NamedTuple):
    cost: float
    changes: tuple[_StationChange, ...]
    stations: tuple[int, ...]


class CurveStore:
    """Curves by station and capacity, computed as the search reaches them: it visits few of the pairs.

    Args:
        stations: Every station on the first kind of day, then on the next, and so on.
        shares: How often each kind of day comes.
        free_fleet: Whether every station may have as many bikes as it likes.
        method: The kernel.
    """

    def __init__(self, stations: Stations, shares: Float[np.ndarray, " day"], free_fleet: bool, method: Method) -> None:
        self.most_saved = _MORE_RIDERS_THAN_A_MOVE_SAVES * float(np.max(stations.dearest_lost_user))
        self.most_saved += _MOST_STATIONS_A_MOVE * float(np.max(stations.most_for_time))
        self._stations = stations
        self._shares = shares
        self._free_fleet = free_fleet
        self._method = method
        self._known: dict[tuple[int, int], list[float]] = {}

    def by_day(self, station: ByStation, capacity: ByStation) -> Float[np.ndarray, "day pair stock"]:
        days = len(self._shares)
        first_row_of_day = np.arange(days) * (len(self._stations) // days)
        rows = (first_row_of_day[:, None] + station).ravel()
        curves = curves_at(self._stations, rows, np.tile(capacity, days), self._method)
        return curves.reshape(days, len(station), -1)

    def fetch(self, station: ByStation, capacity: ByStation) -> None:
        by_day = self.by_day(station, capacity)
        if self._free_fleet:
            # Only the minimum matters then. It is kept as a curve of one point, and the search keeps every stock at 0.
            curves = (self._shares @ by_day.min(axis=-1))[:, None]
        else:
            (curves,) = by_day
        for one_station, docks, curve in zip(station.tolist(), capacity.tolist(), curves, strict=True):
            self._known[one_station, docks] = curve[: docks + 1].tolist()

    def penalty(self, station: int, capacity: int, stock: int) -> float:
        if (station, capacity) not in self._known:
            self._fetch_onward(station, capacity)
        curve = self._known[station, capacity]
        return curve[stock] if 0 <= stock < len(curve) else np.inf

    def _fetch_onward(self, station: int, capacity: int) -> None:
        """Fetches this capacity, and the next ones in the direction in which the station is going."""
        growing = (station, capacity - 1) in self._known
        steps = np.arange(_CAPACITIES_A_FETCH)
        ahead = capacity + steps if growing else capacity - steps
        ahead = np.unique(ahead.clip(0, MAX_CAPACITY))
        self.fetch(np.full(len(ahead), station), ahead)


class DockSearch:
    """The docks, the bikes and the penalty of each station, as the moves are made."""

    def __init__(
        self, curves: CurveStore, docks: ByStation, stock: ByStation, fewest: ByStation, most: ByStation
    ) -> None:
        self.docks = docks.copy()
        self.stock = stock.copy()
        self.penalty = np.empty(len(docks))
        self._curves = curves
        self._fewest = fewest.tolist()
        self._most = most.tolist()
        # A dock outside the limits costs more than any move can save, so the first moves mend the limits.
        self._fine = curves.most_saved + 1
        self._costs = np.empty((len(_CHANGES), len(docks)))

        one_either_way = np.concatenate([docks - 1, docks, docks + 1]).clip(0, MAX_CAPACITY)
        curves.fetch(np.tile(np.arange(len(docks)), 3), one_either_way)
        for station in range(len(docks)):
            self._price_changes(station)

    def make_best_move(self) -> bool:
        """Returns whether any move helped."""
        move = _best_move(self._costs)
        if move.cost > -_LEAST_SAVING:
            return False
        for change, station in zip(move.changes, move.stations, strict=True):
            self.docks[station] += change.docks
            self.stock[station] += change.bikes
            self._price_changes(station)
        return True

    def _price_changes(self, station: int) -> None:
        docks = int(self.docks[station])
        bikes = int(self.stock[station])
        fewest = self._fewest[station]
        most = self._most[station]
        penalty_now = self._curves.penalty(station, docks, bikes)
        self.penalty[station] = penalty_now
        for row, change in enumerate(_CHANGES):
            too_few = change.docks < 0 and docks <= fewest
            too_many = change.docks > 0 and docks >= most
            if too_few or too_many:
                self._costs[row, station] = np.inf
                continue
            cost = self._curves.penalty(station, docks + change.docks, bikes + change.bikes) - penalty_now
            if change.docks and not fewest <= docks <= most:
                cost -= self._fine
            self._costs[row, station] = cost


def _best_move(costs: Float[np.ndarray, "change station"]) -> _Move:
    options = _cheapest_stations(costs)
    best = _Move(np.inf, (), ())
    for changes in _MOVES:
        lower_bound = sum(options[change][0].cost for change in changes)
        if lower_bound >= best.cost:
            continue
        for chosen in itertools.product(*(options[change] for change in changes)):
            part_costs, stations = zip(*chosen, strict=True)
            all_different = len(set(stations)) == len(stations)
            if all_different and sum(part_costs) < best.cost:
                best = _Move(sum(part_costs), changes, stations)
    return best


def _cheapest_stations(costs: Float[np.ndarray, "change station"]) -> dict[_StationChange, list[_PricedStation]]:
    """For each change, the cheapest first. A move's stations all differ, so its parts are among so many of them."""
    count = min(_MOST_STATIONS_A_MOVE, costs.shape[1])
    cheapest = np.argpartition(costs, count - 1, axis=1)[:, :count]
    return {
        change: sorted(map(_PricedStation, by_station[stations].tolist(), stations.tolist()))
        for change, by_station, stations in zip(_CHANGES, costs, cheapest, strict=True)
    }
