"""Where the trucks start and end."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.inputs.geography import metres, points
from bikejax.inputs.ids import KEYS, Matcher
from bikejax.inputs.matrix import DEPOT, Matrix

# What a route needs to know of a place.
PLACE_COLUMNS = (*KEYS, "lat", "lon")

_COORDINATES = re.compile(r"\(?(?P<lat>-?[\d.]+) *, *(?P<lon>-?[\d.]+)\)?")


def depot_of(given: object, city: City, matrix: Matrix | None, ledger: Ledger) -> pl.DataFrame:
    """One row of `PLACE_COLUMNS`, from `--depot`, or else the travel times, or else the middle of the city."""
    stations = city.stations.select(PLACE_COLUMNS)
    name = "" if given is None else str(given).strip()
    if name:
        return _named_depot(name, stations, matrix)
    if matrix is not None:
        if not matrix.has(DEPOT):
            raise InputError("The travel times have no row `depot`. Add one, or pass --depot with a station's id.")
        return _own_site(stations)
    located = stations.filter(city.active).drop_nulls("lat")
    if located.is_empty():
        return _own_site(stations)
    sites = points(located)
    from_middle = metres(sites, np.median(sites, axis=0))
    central = located[int(from_middle.argmin())]
    station = central["station_id"].item()
    ledger.warn(f"No --depot was given, so trucks start and end at the most central station, {station}.")
    return central


def _named_depot(name: str, stations: pl.DataFrame, matrix: Matrix | None) -> pl.DataFrame:
    (row,) = Matcher(stations).match([name]).rows
    if row >= 0:
        return stations[int(row)]
    degrees = _COORDINATES.fullmatch(name)
    if degrees:
        not_on_earth = InputError(f"--depot is {name!r}, which is not on Earth. Give LAT,LON in degrees.")
        try:
            lat = float(degrees["lat"])
            lon = float(degrees["lon"])
        except ValueError:
            raise not_on_earth from None
        if abs(lat) > 90 or abs(lon) > 180:
            raise not_on_earth
        return _own_site(stations, lat, lon)
    if name.casefold() == DEPOT and matrix is not None and matrix.has(DEPOT):
        return _own_site(stations)
    raise InputError(f"--depot is {name!r}, which is no planned station. Give a station's id, or LAT,LON.")


def _own_site(stations: pl.DataFrame, lat: float | None = None, lon: float | None = None) -> pl.DataFrame:
    """A depot that is not at a station."""
    return pl.DataFrame([{"station_id": DEPOT, "name": "Depot", "lat": lat, "lon": lon}], stations.schema)
