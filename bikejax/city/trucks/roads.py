"""A city's roads, from wherever its trucks are."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from bikejax._errors import InputError
from bikejax._geography import SECONDS_A_METRE
from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.city.trucks.depot import PLACE_COLUMNS, depot_of
from bikejax.city.trucks.driving import Driving
from bikejax.city.trucks.sites import nearest_station, site_of
from bikejax.io.inputs.matrix import DEPOT
from bikejax.io.inputs.stations.listing import StationList
from bikejax.trucks.roads import Roads


class _Terminal(NamedTuple):
    """Where a truck starts or ends. One that the travel times lack is reached by way of the nearest station."""

    site: pl.DataFrame
    by_way_of: pl.DataFrame
    approach_seconds: float = 0.0


class _Times(NamedTuple):
    """The seconds between some other places and all the stations, in that order, and what was said in finding them."""

    others: pl.DataFrame
    seconds: Float[np.ndarray, "place place"]
    ledger: Ledger


class RoadMap:
    """The roads of one day. The times are found again only when a truck is at a place that they do not have.

    Attributes:
        stations: Those with demand, each with its `PLACE_COLUMNS`. One that cannot be placed has no road.
    """

    def __init__(self, driving: Driving, city: City, wanted: Bool[np.ndarray, " station"]) -> None:
        """Travel times that the user gives must have the `wanted` stations."""
        self.stations = city.stations.filter(city.active).select(PLACE_COLUMNS)
        self.is_placed = driving.can_place(self.stations)
        if driving.matrix is not None:
            self.is_placed |= wanted[city.active]
        elif not self.is_placed.any():
            raise InputError("Trucks need the stations' lat and lon, or else --travel-times. Give one of them.")
        self._driving = driving
        self._city = city
        self._placed = self.stations.filter(self.is_placed)
        self._row_of = {station: row for row, station in enumerate(self.stations["station_id"]) if self.is_placed[row]}
        self._of_depot = Ledger()
        self._times: _Times | None = None

    def roads_from(self, places: Mapping[str, str], listed: StationList, ledger: Ledger) -> tuple[pl.DataFrame, Roads]:
        """`places` are as `Fleet.places` gives them, and become the terminals. Also returns their `PLACE_COLUMNS`."""
        terminals = [self._terminal(place, what, listed) for place, what in places.items()]
        by_way_of = pl.concat(terminal.by_way_of for terminal in terminals)
        is_station = by_way_of["station_id"].is_in(list(self._row_of))
        # The depot comes first even if it is at a station, so that remarks on the times begin with it.
        is_other = ~is_station | pl.Series([place == DEPOT for place in places])
        times = self._times_with(by_way_of.filter(is_other).unique("station_id", maintain_order=True))
        ledger.add(self._of_depot)
        ledger.add(times.ledger)

        first_station = len(times.others)
        place_of = {station: first_station + row for station, row in self._row_of.items()}
        place_of |= {other: number for number, other in enumerate(times.others["station_id"])}
        place = [place_of[station] for station in by_way_of["station_id"]]
        approach = np.array([[terminal.approach_seconds] for terminal in terminals])
        direct = times.seconds[np.ix_(place, place)] + approach.T + approach
        np.fill_diagonal(direct, 0)
        roads = Roads(
            between=times.seconds[first_station:, first_station:],
            out=times.seconds[place, first_station:] + approach,
            back=times.seconds[first_station:, place].T + approach,
            direct=direct,
        )
        return pl.concat(terminal.site for terminal in terminals), roads

    def check(self, places: Mapping[str, str], listed: StationList) -> None:
        """Stops at a place that `roads_from` would not know."""
        for place, what in places.items():
            self._terminal(place, what, listed)

    @functools.cached_property
    def _depot(self) -> pl.DataFrame:
        return depot_of(self._driving, self._city, self._of_depot)

    def _terminal(self, place: str, what: str, listed: StationList) -> _Terminal:
        if place == DEPOT:
            return _Terminal(self._depot, self._depot)
        matrix = self._driving.matrix
        site = site_of(place, what, listed)
        if site["station_id"].item() in self._row_of or (matrix is not None and matrix.knows(site).item()):
            return _Terminal(site, site)
        # This also stops at a position that is nowhere near the city.
        nearest, metres = nearest_station(site, self._placed, what)
        if matrix is None:
            return _Terminal(site, site)
        return _Terminal(site, self._placed[nearest], metres[nearest] * SECONDS_A_METRE / self._driving.speed)

    def _times_with(self, others: pl.DataFrame) -> _Times:
        known = self._times
        if known is not None and set(others.rows()) <= set(known.others.rows()):
            return known
        ledger = Ledger()
        seconds = self._driving.seconds_between(pl.concat([others, self._placed]), ledger)
        if not self.is_placed.all():
            has_times = np.append(np.ones(len(others), bool), self.is_placed)
            everywhere = np.full((len(has_times), len(has_times)), np.inf)
            everywhere[np.ix_(has_times, has_times)] = seconds
            seconds = everywhere
        np.fill_diagonal(seconds, 0)
        self._times = _Times(others, seconds, ledger)
        return self._times
