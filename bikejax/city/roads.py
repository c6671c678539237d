"""The stations that trucks can serve by day, and the minutes of driving to them from anywhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City
from bikejax.city.depot import PLACE_COLUMNS, depot_of
from bikejax.city.driving import Driving
from bikejax.city.sites import is_depot, nearest_station, site_of
from bikejax.inputs.geography import SECONDS_A_METRE
from bikejax.inputs.stations.listing import StationList


class Place(NamedTuple):
    """Where a truck is, with the minutes from there to each station, and back."""

    name: str
    lat: float | None
    lon: float | None
    out: Float[np.ndarray, " station"]
    back: Float[np.ndarray, " station"]


class Roads:
    """The roads of one day.

    Attributes:
        stations: Those with demand and a way to get there.
        between: The minutes from each of those to each.
        depot: None if no truck has needed one.
    """

    def __init__(self, driving: Driving, city: City, ledger: Ledger, *, with_depot: bool) -> None:
        self._driving = driving
        self.stations = _reachable(city, driving.matrix is not None, ledger).select(PLACE_COLUMNS)
        depots = [depot_of(driving, city, ledger)] if with_depot else []
        places = pl.concat([*depots, self.stations])
        minutes = driving.seconds_between(places, ledger) / 60
        first = len(depots)
        self.between = minutes[first:, first:]
        self.depot = None
        if with_depot:
            station_id, lat, lon = places["station_id", "lat", "lon"].row(0)
            name = "the depot" if is_depot(station_id) else f"the depot ({station_id})"
            self.depot = Place(name, lat, lon, minutes[0, 1:], minutes[1:, 0])
        self._rows = {station: row for row, station in enumerate(self.stations["station_id"])}

    def row_of(self, station_id: str) -> int | None:
        return self._rows.get(station_id)

    def place(self, text: str, what: str, listed: StationList) -> Place:
        """From a station's id, `depot` or `LAT,LON`. `what` names it in a message."""
        if is_depot(text):
            assert self.depot is not None
            return self.depot
        site = site_of(text, what, listed)
        station_id, name, lat, lon = site["station_id", "name", "lat", "lon"].row(0)
        name = name or f"station {station_id}"
        if station_id in self._rows:
            served = self._rows[station_id]
            return Place(name, lat, lon, self.between[served], self.between[:, served])

        nearest, distance = nearest_station(site, self.stations, what)
        direct = distance * SECONDS_A_METRE / self._driving.speed / 60
        if self._driving.matrix is None and self._driving.osrm is None:
            return Place(name, lat, lon, direct, direct)
        # With road times, a truck is taken to drive to the nearest station first.
        return Place(
            name, lat, lon, direct[nearest] + self.between[nearest], direct[nearest] + self.between[:, nearest]
        )


def can_be_served(city: City, has_times: bool) -> np.ndarray:
    return city.active & (city.stations["lat"].is_not_null().to_numpy() | has_times)


def _reachable(city: City, has_times: bool, ledger: Ledger) -> pl.DataFrame:
    served = can_be_served(city, has_times)
    if not served.any():
        raise InputError("Trucks need the stations' lat and lon, or else --travel-times. Give one of them.")
    unplaced = city.ids.filter(city.active & ~served)
    if len(unplaced):
        ledger.warn(f"Stations with no coordinates are not visited: {some(unplaced, 8)}. Give them, or --travel-times.")
    return city.stations.filter(served)
