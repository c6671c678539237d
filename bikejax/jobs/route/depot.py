"""Where the trucks start and end."""

from __future__ import annotations

import re

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.inputs.geography import seconds_as_the_crow_flies
from bikejax.inputs.ids import KEYS, Matcher
from bikejax.inputs.matrix import DEPOT, Matrix
from bikejax.jobs.route.request import RouteRequest

# What a route needs to know of a place.
PLACE_COLUMNS = (*KEYS, "lat", "lon")

# The share of its riders that even a balanced station loses. It places the depot when no station is plainly short.
_LOST_BY_CHANCE = 0.01

_COORDINATES = re.compile(r"\(?(?P<lat>-?[\d.]+) *, *(?P<lon>-?[\d.]+)\)?")


def depot_of(request: RouteRequest, city: City, matrix: Matrix | None, ledger: Ledger) -> pl.DataFrame:
    """One row of `PLACE_COLUMNS`, from `--depot`, or else the travel times, or else where the work is."""
    stations = city.stations.select(PLACE_COLUMNS)
    name = "" if request.depot is None else str(request.depot).strip()
    if name:
        return _named_depot(name, stations, matrix)
    if matrix is not None:
        if not matrix.has(DEPOT):
            raise InputError("The travel times have no row `depot`. Add one, or pass --depot with a station's id.")
        return _own_site(stations)
    candidates = city.active & stations["lat"].is_not_null().to_numpy()
    if not candidates.any():
        return _own_site(stations)
    located = stations.filter(candidates)
    # Work that is beyond half of the shift is out of reach, however much further it is.
    seconds = seconds_as_the_crow_flies(located, request.speed).clip(max=60 * request.shift / 2)
    depot = located[int((seconds @ _work(city)[candidates]).argmin())]
    station = depot["station_id"].item()
    ledger.warn(
        f"No --depot was given, so trucks start and end at the most central station, {station}, "
        "as judged by where the work is."
    )
    return depot


def _work(city: City) -> Float[np.ndarray, " station"]:
    """Roughly the trips that each station would lose from its stock now, by its expected flows and by chance."""
    (rentals,), (returns,) = city.demand.rates
    stock = city.now[:, None] + np.cumsum(returns - rentals, axis=-1)
    bikes_short = (-stock.min(axis=-1)).clip(0)
    docks_short = (stock.max(axis=-1) - city.capacity).clip(0) * ~city.unlimited
    by_chance = _LOST_BY_CHANCE * (rentals + returns).sum(axis=-1)
    return (bikes_short + docks_short) * city.movable + by_chance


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
