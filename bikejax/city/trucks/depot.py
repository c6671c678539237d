"""Where the trucks start and end."""

from __future__ import annotations

import re

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._geography import seconds_as_the_crow_flies
from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.city.trucks.driving import Driving
from bikejax.io.inputs.ids import KEYS, Matcher
from bikejax.io.inputs.matrix import DEPOT, Matrix

# What a route needs to know of a place.
PLACE_COLUMNS = (*KEYS, "lat", "lon")

# The share of its riders that even a balanced station loses. It places the depot when no station is plainly short.
_LOST_BY_CHANCE = 0.01

_COORDINATES = re.compile(r"\(?(?P<lat>-?[\d.]+) *, *(?P<lon>-?[\d.]+)\)?")


def depot_of(driving: Driving, city: City, ledger: Ledger) -> pl.DataFrame:
    """One row of `PLACE_COLUMNS`, from `--depot`, or else the travel times, or else where the work is."""
    stations = city.stations.select(PLACE_COLUMNS)
    matrix = driving.matrix
    name = "" if driving.depot is None else str(driving.depot).strip()
    if name:
        return _named_depot(name, stations, matrix)
    if matrix is not None:
        if not matrix.has(DEPOT):
            raise InputError("The travel times have no row `depot`. Add one, or pass --depot with a station's id.")
        return own_site(stations)
    candidates = city.active & stations["lat"].is_not_null().to_numpy()
    if not candidates.any():
        return own_site(stations)
    located = stations.filter(candidates)
    # Work that is beyond half of the shift is out of reach, however much further it is.
    seconds = seconds_as_the_crow_flies(located, driving.speed).clip(max=60 * driving.shift / 2)
    depot = located[int((seconds @ _work(city)[candidates]).argmin())]
    station = depot["station_id"].item()
    ledger.warn(
        f"No --depot was given, so the depot is the most central station, {station}, as judged by where the work is."
    )
    return depot


def _work(city: City) -> Float[np.ndarray, " station"]:
    """Roughly the trips that each station would lose from its stock now, or else from half full."""
    (rentals,), (returns,) = city.demand.rates
    has_status = "bikes_now" in city.stations
    start = city.now if has_status else city.capacity / 2
    is_known = city.movable if has_status else city.active
    stock = start[:, None] + np.cumsum(returns - rentals, axis=-1)
    bikes_short = (-stock.min(axis=-1)).clip(0)
    docks_short = (stock.max(axis=-1) - city.capacity).clip(0) * ~city.unlimited
    by_chance = _LOST_BY_CHANCE * (rentals + returns).sum(axis=-1)
    return (bikes_short + docks_short) * is_known + by_chance


def _named_depot(name: str, stations: pl.DataFrame, matrix: Matrix | None) -> pl.DataFrame:
    (row,) = Matcher(stations).match([name]).rows
    if row >= 0:
        return stations[int(row)]
    degrees = coordinates("--depot", name)
    if degrees:
        return own_site(stations, *degrees)
    if name.casefold() == DEPOT and matrix is not None and matrix.has(DEPOT):
        return own_site(stations)
    raise InputError(f"--depot is {name!r}, which is no planned station. Give a station's id, or LAT,LON.")


def coordinates(what: str, text: str) -> tuple[float, float] | None:
    """From `LAT,LON`. None if the text has another form. `what` names it in a message."""
    degrees = _COORDINATES.fullmatch(text)
    if degrees is None:
        return None
    not_on_earth = InputError(f"{what} is {text!r}, which is not on Earth. Give LAT,LON in degrees.")
    try:
        lat = float(degrees["lat"])
        lon = float(degrees["lon"])
    except ValueError:
        raise not_on_earth from None
    if abs(lat) > 90 or abs(lon) > 180:
        raise not_on_earth
    return lat, lon


def own_site(stations: pl.DataFrame, lat: float | None = None, lon: float | None = None) -> pl.DataFrame:
    """A depot that is not at a station."""
    return pl.DataFrame([{"station_id": DEPOT, "name": "Depot", "lat": lat, "lon": lon}], stations.schema)
