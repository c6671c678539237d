"""From a city and its status to tonight's truck routes."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City, Tables
from bikejax.city.depot import PLACE_COLUMNS, Driving, depot_of
from bikejax.city.loading import load_city
from bikejax.city.solving import Solved, solve_city
from bikejax.decisions.stops import extended
from bikejax.files.workspace import Workspace
from bikejax.inputs.geography import seconds_as_the_crow_flies
from bikejax.inputs.matrix import FASTEST_DRIVE, Matrix
from bikejax.jobs.route.request import RouteRequest
from bikejax.routing.routes import Routes, route_trucks


class Streets(NamedTuple):
    city: City
    # The stations that a truck may visit.
    rows: Int[np.ndarray, " station"]
    # The depot, and then those stations.
    places: pl.DataFrame
    # The seconds of driving between the places.
    travel: Float[np.ndarray, "place place"]

    def places_of(self, routes: Routes) -> pl.DataFrame:
        """The place of each call. Routes count the depot as station -1."""
        return self.places[np.asarray(routes.station) + 1]


class Night(NamedTuple):
    solved: Solved
    routes: Routes


def load(request: RouteRequest, space: Workspace) -> Streets:
    ledger = space.ledger
    city = load_city(request, space, request.inputs, request.stations, request.status)
    if city.demand.kinds > 1:
        raise InputError(f"Routes are for one kind of day. Pick one of {some(city.demand.days or (), 7)} with --day.")
    matrix = (
        None if request.travel_times is None else Matrix(request.travel_times, space, "travel times", FASTEST_DRIVE)
    )
    depot = depot_of(Driving(request.depot, request.speed, request.shift, matrix), city, ledger)
    rows = _stations_to_visit(city, depot, has_times=matrix is not None, ledger=ledger)
    places = pl.concat([depot, city.stations.select(PLACE_COLUMNS)[rows]])
    if matrix is None:
        ledger.assumptions["Driving"] = f"{request.speed:g} km/h as the crow flies"
        travel = seconds_as_the_crow_flies(places, request.speed)
    else:
        ledger.assumptions["Driving"] = "by the given travel times"
        travel = matrix.between(places)
    return _with_roads_only(Streets(city, rows, places, travel), ledger)


def _with_roads_only(streets: Streets, ledger: Ledger) -> Streets:
    """Without the stations that no road joins to the depot. Any two of the others are joined through it."""
    joined = np.isfinite(streets.travel[0] + streets.travel[:, 0])
    if joined.all():
        return streets
    if joined.sum() == 1:
        raise InputError("The travel times have no road from the depot to any station and back. Fill them in.")
    cut_off = streets.places["station_id"].filter(~joined)
    ledger.warn(f"Stations with no road from the depot and back are not visited: {some(cut_off, 8)}.")
    travel = streets.travel[np.ix_(joined, joined)]
    return Streets(streets.city, streets.rows[joined[1:]], streets.places.filter(joined), travel)


def _stations_to_visit(city: City, depot: pl.DataFrame, has_times: bool, ledger: Ledger) -> Int[np.ndarray, " station"]:
    """Those with demand, a known stock and a way to get there."""
    reachable = city.stations["lat"].is_not_null().to_numpy() | has_times
    depot_is_reachable = has_times or depot["lat"].item() is not None
    if not (depot_is_reachable and reachable[city.active].any()):
        raise InputError("Routes need the stations' lat and lon, or else --travel-times. Give one of them.")
    unknown = city.active & city.in_service & ~city.movable
    ledger.leave_out_each("stations", "the stock is unknown, so not visited", city.ids.filter(unknown))
    unplaced = city.ids.filter(city.movable & ~reachable)
    if len(unplaced):
        ledger.warn(f"Stations with no coordinates are not visited: {some(unplaced, 8)}. Give them, or --travel-times.")
    rows = np.flatnonzero(city.movable & reachable)
    if not len(rows):
        raise InputError("No station has demand, a known stock and a place, so none can be visited. Check --status.")
    return rows


def decide(request: RouteRequest, streets: Streets) -> Night:
    solved = solve_city(request, streets.city)
    (penalty,) = np.asarray(solved.curves.penalty)
    now = streets.city.now[streets.rows]
    routes = route_trucks(
        extended(penalty[streets.rows], now),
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
    calls = streets.places_of(routes).with_columns(
        truck=np.asarray(routes.truck) + 1,
        arrive=np.round(routes.arrive / 60, 2),
        move=np.asarray(routes.move),
        load=np.asarray(routes.load),
        saving=np.asarray(routes.saving),
    )
    calls = calls.with_columns(stop=pl.int_range(pl.len()).over("truck"))
    columns = ["truck", "stop", "station_id", "name", "arrive", "move", "load", "saving"]
    tables = {"routes.csv": calls.select(columns)}
    if streets.places["lat"].count():
        tables["routes.geojson"] = calls.select(*columns, "lat", "lon")
    return tables
