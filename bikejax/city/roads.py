"""The stations that trucks can serve by day, and the minutes of driving to them from anywhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City
from bikejax.city.depot import PLACE_COLUMNS, Driving, coordinates, depot_of
from bikejax.inputs.geography import SECONDS_A_METRE, metres, points, seconds_as_the_crow_flies
from bikejax.inputs.matrix import DEPOT
from bikejax.inputs.stations.listing import StationList

# A truck that is further than this from every station has been given a wrong position.
_FURTHEST_METRES = 100_000


class Place(NamedTuple):
    """Where a truck is, with the minutes from there to each station, and back."""

    name: str
    lat: float | None
    lon: float | None
    out: Float[np.ndarray, " station"]
    back: Float[np.ndarray, " station"]


def is_depot(place: str | None) -> bool:
    return place is not None and place.casefold() == DEPOT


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
        if driving.matrix is not None:
            ledger.assumptions["Driving"] = "by the given travel times"
            minutes = driving.matrix.between(places) / 60
        elif places["lat"].has_nulls():
            raise InputError("The depot has no lat and lon. Give them in the station list, or pass --depot LAT,LON.")
        else:
            ledger.assumptions["Driving"] = f"{driving.speed:g} km/h as the crow flies"
            minutes = seconds_as_the_crow_flies(places, driving.speed) / 60
        first = len(depots)
        self.between = minutes[first:, first:]
        self.depot = None
        if with_depot:
            station_id, lat, lon = places["station_id", "lat", "lon"].row(0)
            name = "the depot" if is_depot(station_id) else f"the depot ({station_id})"
            self.depot = Place(name, lat, lon, minutes[0, 1:], minutes[1:, 0])
        self._rows = {station: row for row, station in enumerate(self.stations["station_id"])}
        self._points = points(self.stations)

    def row_of(self, station_id: str) -> int | None:
        return self._rows.get(station_id)

    def place(self, text: str, what: str, listed: StationList) -> Place:
        """From a station's id, `depot` or `LAT,LON`. `what` names it in a message."""
        if is_depot(text):
            assert self.depot is not None
            return self.depot
        (row,) = listed.matcher.match([text]).rows.tolist()
        if row < 0:
            degrees = coordinates(what, text)
            if degrees is None:
                raise InputError(f"{what} is {text!r}, which is unknown. Give a station's id, depot, or LAT,LON.")
            return self._off_station(text, *degrees, what)
        station_id, name, lat, lon = listed.frame["station_id", "name", "lat", "lon"].row(row)
        name = name or f"station {station_id}"
        if station_id not in self._rows:
            return self._off_station(name, lat, lon, what)
        served = self._rows[station_id]
        return Place(name, lat, lon, self.between[served], self.between[:, served])

    def _off_station(self, name: str, lat: float | None, lon: float | None, what: str) -> Place:
        """With travel times, a truck is taken to drive to the nearest station first."""
        distance = metres(self._points, points(pl.DataFrame({"lat": [lat], "lon": [lon]})))
        if np.isnan(distance).all():
            raise InputError(
                f"{what} is {name}, and the drive from there is unknown. Give the stations' lat and lon, or a "
                "station that has demand."
            )
        nearest = int(np.nanargmin(distance))
        if distance[nearest] > _FURTHEST_METRES:
            raise InputError(
                f"{what} is {name}, which is {distance[nearest] / 1000:,.0f} km from the nearest station. "
                "Give LAT,LON in that order."
            )
        direct = distance * SECONDS_A_METRE / self._driving.speed / 60
        if self._driving.matrix is None:
            return Place(name, lat, lon, direct, direct)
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
