"""From a city and its status to the trucks' routes."""

from __future__ import annotations

import datetime
from typing import NamedTuple, cast

import polars as pl

from bikejax._ledger import Ledger
from bikejax.city.city import City, Tables
from bikejax.city.trucks.route_setting import RouteSetting, load_route_setting
from bikejax.city.trucks.routes import CityRoutes, route_city
from bikejax.io.files.workspace import Workspace
from bikejax.jobs.route.calls import calls_of
from bikejax.jobs.route.request import RouteRequest
from bikejax.trucks.routing.solving import Effort

_FIRST_COLUMNS = ("truck", "stop", "station_id", "name", "arrive", "move", "load", "saving")


class Routed(NamedTuple):
    routes: CityRoutes
    # As `calls_of` gives them.
    calls: pl.DataFrame
    # Those of `routes.csv`.
    columns: list[str]


def load(request: RouteRequest, space: Workspace) -> RouteSetting:
    at = cast(datetime.datetime | None, request.at)
    sources = request.inputs, request.stations, request.status
    setting = load_route_setting(request, request, space, *sources, at=at, orders=request.orders)
    if request.broken_value is not None:
        _remark_on_broken_bikes(setting.city, space.ledger)
    return setting


def _remark_on_broken_bikes(city: City, ledger: Ledger) -> None:
    broken = city.stations["bikes_disabled"]
    if not broken.count():
        ledger.warn("--broken-value had no effect, since the status does not count disabled bikes.")
    out_of_reach = city.ids.filter(~city.movable & (broken > 0).fill_null(False).to_numpy())
    ledger.leave_out_each("stations", "not visited, so their broken bikes stay", out_of_reach)


def decide(request: RouteRequest, setting: RouteSetting) -> Routed:
    routes = route_city(
        request,
        setting,
        Effort(request.seconds, request.iterations, request.seed, request.progress),
        driving_cost=request.driving_cost,
        spare_bikes=request.spare_bikes,
        broken_value=request.broken_value,
    )
    return Routed(routes, calls_of(setting.served, routes.plan, by_name=request.fleet is not None), _columns(request))


def _columns(request: RouteRequest) -> list[str]:
    """A column is there only if an option gives it a meaning."""
    columns = list(_FIRST_COLUMNS)
    if any(option is not None for option in (request.leave, request.fleet, request.broken_value, request.ebikes)):
        columns += ["time", "leave"]
    if request.broken_value is not None:
        columns.append("broken")
    if request.needs_types:
        columns += ["move_electric", "leave_electric"]
    return columns


def tabulate(setting: RouteSetting, routed: Routed) -> Tables:
    served = setting.served
    tables = {"routes.csv": routed.calls.select(routed.columns)}
    if served.terminals["lat"].count() or served.stations["lat"].count():
        tables["routes.geojson"] = routed.calls.select(*routed.columns, "lat", "lon")
    return tables
