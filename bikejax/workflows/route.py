"""Tonight's truck routes."""

from __future__ import annotations

import re
from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax._requests import RouteRequest
from bikejax.decisions.stops import extended
from bikejax.io.geography import metres, metres_between, points
from bikejax.io.ids import KEYS, Matcher
from bikejax.io.matrix import Matrix
from bikejax.io.sources import Workspace
from bikejax.routing.routes import Routes, route_trucks
from bikejax.workflows.city import City, Tables
from bikejax.workflows.computing import Solved, solve_city
from bikejax.workflows.loading import load_city

_DEPOT = "depot"
_COLUMNS = (*KEYS, "lat", "lon")


class Streets(NamedTuple):
    city: City
    # The stations that a truck may visit, and `station_id, name, lat, lon` of the depot and then of those.
    rows: Int[np.ndarray, " station"]
    places: pl.DataFrame
    travel: Float[np.ndarray, "node node"]


class Night(NamedTuple):
    solved: Solved
    routes: Routes


def _depot(request: RouteRequest, city: City, matrix: Matrix | None, ledger: Ledger) -> pl.DataFrame:
    stations, given = city.stations.select(_COLUMNS), None if request.depot is None else str(request.depot).strip()

    def own(lat: object = None, lon: object = None) -> pl.DataFrame:
        return pl.DataFrame([{"station_id": _DEPOT, "name": "Depot", "lat": lat, "lon": lon}], stations.schema)

    if given and (row := Matcher(stations).match([given]).rows[0]) >= 0:
        return stations[int(row)]
    if degrees := re.fullmatch(r"\(?(-?[\d.]+) *, *(-?[\d.]+)\)?", given or ""):
        try:
            lat, lon = map(float, degrees.groups())
        except ValueError:
            lat = lon = np.nan
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            raise InputError(f"--depot is {given!r}, which is not on Earth. Give LAT,LON in degrees.")
        return own(lat, lon)
    if matrix and matrix.has(_DEPOT) and (given or _DEPOT).casefold() == _DEPOT:
        return own()
    if given:
        raise InputError(f"--depot is {given!r}, which is no planned station. Give a station's id, or LAT,LON.")
    if matrix:
        raise InputError("The travel times have no row `depot`. Add one, or pass --depot with a station's id.")
    located = stations.filter(city.active).drop_nulls("lat")
    if located.is_empty():
        return own()
    central = located[int(metres(points(located), np.median(points(located), axis=0)).argmin())]
    ledger.warn(
        f"No --depot was given, so trucks start and end at the most central station, {central['station_id'][0]}."
    )
    return central


def load(request: RouteRequest, space: Workspace) -> Streets:
    city, ledger = load_city(request, space, request.inputs, request.stations, request.status), space.ledger
    if len(city.demand.days or ()) > 1:
        raise InputError(f"Routes are for one kind of day. Pick one of {some(city.demand.days or (), 7)} with --day.")
    matrix = None if request.travel_times is None else Matrix(request.travel_times, space, "travel times")
    depot, ids = _depot(request, city, matrix, ledger), city.stations["station_id"]
    reachable = (city.stations["lat"].is_not_null() | (matrix is not None)).to_numpy()
    if not matrix and not (depot["lat"].count() and reachable[city.active].any()):
        raise InputError("Routes need the stations' lat and lon, or else --travel-times. Give one of them.")
    unknown, lost = ids.filter(city.active & ~city.movable), ids.filter(city.movable & ~reachable)
    ledger.leave_out("stations", "the stock is unknown, so not visited", len(unknown), unknown)
    if len(lost):
        ledger.warn(f"Stations with no coordinates are not visited: {some(lost, 8)}. Give them, or --travel-times.")
    rows = np.flatnonzero(city.movable & reachable)
    if not len(rows):
        raise InputError("No station has demand, a known stock and a place, so none can be visited. Check --status.")
    places = pl.concat([depot, city.stations.select(_COLUMNS)[rows]])
    if matrix:
        ledger.assumptions["Driving"] = "by the given travel times"
        return Streets(city, rows, places, matrix.between(places))
    ledger.assumptions["Driving"] = f"{request.speed:g} km/h as the crow flies"
    return Streets(city, rows, places, metres_between(places) * 3.6 / request.speed)


def decide(request: RouteRequest, streets: Streets) -> Night:
    solved, now = solve_city(request, streets.city), streets.city.now[streets.rows]
    routes = route_trucks(
        extended(np.asarray(solved.curves.penalty[0, streets.rows]), now),
        now,
        streets.travel,
        request.trucks,
        truck_capacity=request.truck_capacity,
        shift_seconds=60 * request.shift,
        stop_seconds=request.stop_seconds,
        pick_seconds=request.pick_seconds,
        drop_seconds=request.drop_seconds,
        driving_penalty=request.driving_cost / 3600,
        spare_bikes=request.spare_bikes,
        seconds=request.seconds,
        iterations=request.iterations,
        seed=request.seed,
        progress=request.progress,
    )
    return Night(solved, jax.tree.map(np.asarray, routes))


def tabulate(streets: Streets, night: Night) -> Tables:
    routes = night.routes
    calls = streets.places[np.asarray(routes.station) + 1].with_columns(
        truck=routes.truck + 1,
        arrive=np.round(routes.arrive / 60, 2),
        move=routes.move,
        load=routes.load,
        saving=routes.saving,
    )
    calls = calls.with_columns(stop=pl.int_range(pl.len()).over("truck"))
    table = calls.select("truck", "stop", "station_id", "name", "arrive", "move", "load", "saving")
    mapped = {"routes.geojson": table.hstack(calls.select("lat", "lon"))} if streets.places["lat"].count() else {}
    return {"routes.csv": table, **mapped}
