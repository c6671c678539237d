"""From a city to its targets, and with a status to tonight's stops."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

from bikejax.city.city import City, Stocks, Tables
from bikejax.city.fleet import Fleet, split_fleet
from bikejax.city.loading import load_city
from bikejax.city.mixing import mix_now, reaching, solve_mixed
from bikejax.city.pooling import pooling_cost
from bikejax.city.solving import Solved, solve_city
from bikejax.decisions.stops import best_stops, extended
from bikejax.decisions.visits import Visit, visit_from
from bikejax.files.workspace import Workspace
from bikejax.jobs.plan.mixing import Mixed, mixed_plan
from bikejax.jobs.plan.request import PlanRequest
from bikejax.station.patience import Patience
from bikejax.station.results import Curves, pick
from bikejax.stored.demand_table import censoring_frame
from bikejax.stored.intervals import with_day

# The curves that are written. The waits are there only with patience.
_LOSSES = ("lost_rentals", "lost_returns", "penalty")
_WAITS = ("rental_wait", "return_wait")
# A stop may change one type for the other, and leave as many bikes as it found.
IS_STOP = pl.any_horizontal(pl.col("^move(_electric)?$") != 0)


class Plan(NamedTuple):
    solved: Solved
    target: Stocks
    # The ends of the range of stocks that are nearly as good.
    low: Stocks
    high: Stocks
    fleet: Fleet | None
    visit: Visit | None
    # With a status, the stocks after tonight's stops.
    leave: Stocks | None
    # The share of the penalty that planning working days and days off apart would save.
    pooling_cost: float
    # With two types of bike. `solved` then has the curves by the total stock, with the e-bikes that suit each.
    mixed: Mixed | None = None


def load(request: PlanRequest, space: Workspace) -> City:
    return load_city(request, space, request.inputs, request.stations, request.status)


def decide(request: PlanRequest, city: City) -> Plan:
    solved = solve_city(request, city, _patience(request))
    by_type = None
    if request.needs_types:
        by_type = solve_mixed(request, city, solved.curves)
        solved = solved._replace(curves=by_type.along_best_splits())
    fleet = None
    target = solved.target
    if request.bikes is not None:
        fleet = split_fleet(solved.curves, city, request.bikes)
        target = fleet.stock
    if by_type is not None:
        mixed = mixed_plan(request, city, by_type, fleet)
        low, high = _good_stocks(solved.curves, mixed.target.total, fleet, request.tolerance)
        after = None if mixed.leave is None else mixed.leave.total
        return Plan(solved, mixed.target.total, low, high, fleet, None, after, pooling_cost(request, city), mixed)
    low, high = _good_stocks(solved.curves, target, fleet, request.tolerance)
    visit = None
    if request.visits:
        visit = jax.tree.map(np.asarray, visit_from(solved.stations, target))
    leave = None
    if request.status is not None:
        leave = _after_stops(request, city, solved.curves)
    return Plan(solved, target, low, high, fleet, visit, leave, pooling_cost(request, city))


def _patience(request: PlanRequest) -> Patience | None:
    if request.patience is None:
        return None
    return Patience(
        request.patience,
        rental_wait_penalty=request.rental_wait_penalty,
        return_wait_penalty=request.return_wait_penalty,
    )


def _good_stocks(curves: Curves, target: Stocks, fleet: Fleet | None, tolerance: float) -> tuple[Stocks, Stocks]:
    """The lowest and the highest stock whose penalty is within `tolerance` of the target's."""
    if fleet is not None:
        # With a fixed fleet, a bike left here is a bike missing elsewhere, so each is charged at its value.
        bike_value = np.nan_to_num(fleet.bike_value)[:, None, None]
        stock = np.arange(curves.penalty.shape[-1])
        curves = dataclasses.replace(curves, penalty=curves.penalty + bike_value * stock)
    low, high = map(np.asarray, curves.stock_range(tolerance))
    outside = (target < low) | (target > high)
    return np.where(outside, target, low), np.where(outside, target, high)


def _after_stops(request: PlanRequest, city: City, curves: Curves) -> Stocks:
    """The stocks after the stops that are worth making, with the bikes that the city has."""
    leave = np.tile(city.now, (city.demand.kinds, 1))
    movable = city.movable
    if not movable.any():
        return leave
    now = city.now[movable]
    if request.bikes is None:
        fewest_bikes = now.sum()
        most_bikes = fewest_bikes + request.spare_bikes
    else:
        fewest_bikes = most_bikes = request.bikes
    for day, penalty in enumerate(np.asarray(curves.penalty)):
        reaching_now = extended(penalty[movable], now)
        leave[day, movable] = best_stops(reaching_now, now, request.tolerance, fewest_bikes, most_bikes)
    return leave


def tabulate(city: City, plan: Plan) -> Tables:
    tables = {"plan.csv": _plan_table(city, plan), "curves.parquet": _curves_table(city, plan.solved.curves)}
    if plan.leave is not None:
        stops = stops_table(city, plan, plan.leave).filter(IS_STOP)
        tables["stops.csv"] = stops.sort("saving", descending=True, maintain_order=True)
    if city.censoring is not None:
        tables["censoring.csv"] = censoring_frame(city.demand, city.censoring)
    if plan.fleet is not None:
        tables["fleet.csv"] = _fleet_table(city, plan.fleet)
    if plan.visit is not None:
        tables["visits.csv"] = _visits_table(city, plan.visit)
    return tables


def _named(curves: Curves, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Those of the named curves that were computed."""
    return {name: getattr(curves, name) for name in names if getattr(curves, name) is not None}


def _plan_table(city: City, plan: Plan) -> pl.DataFrame:
    # A station with too little evidence gets no target, unless a fixed fleet has to be placed from nothing.
    places_whole_fleet = plan.fleet is not None and plan.leave is None
    has_target = city.active | places_whole_fleet
    stocks = {"target": plan.target, "low": plan.low, "high": plan.high}
    stocks = {name: np.where(has_target, stock, np.nan) for name, stock in stocks.items()}

    def at_target(names: tuple[str, ...]) -> dict[str, np.ndarray]:
        return {name: np.asarray(pick(curve, plan.target)) for name, curve in _named(plan.solved.curves, names).items()}

    # `move` is filled in below. It is named here for its place among the columns.
    status = {} if plan.leave is None else {"bikes_now": "bikes_now", "move": 0}
    table = city.table(name="name", capacity="capacity", **stocks, **at_target(_LOSSES), **status, **at_target(_WAITS))
    table = table.cast(dict.fromkeys(stocks, pl.Int64))
    if status:
        in_service = pl.Series(np.tile(city.in_service, city.demand.kinds))
        table = table.with_columns(move=pl.when(in_service).then(pl.col("target") - pl.col("bikes_now")))
    table = city.with_evidence(table)
    if plan.mixed is None:
        return table
    return _with_types(table, city, plan.mixed)


def _with_types(table: pl.DataFrame, city: City, mixed: Mixed) -> pl.DataFrame:
    curves = mixed.curves
    electric = pl.Series(mixed.target.electric.ravel())
    table = table.with_columns(
        lost_rentals=curves.lost_rentals.at(mixed.target).ravel(),
        penalty=curves.penalty.at(mixed.target).ravel(),
        target_electric=pl.when(pl.col("target").is_not_null()).then(electric),
    )
    if mixed.leave is None:
        return table
    ebikes = pl.Series(np.tile(mix_now(city).electric, city.demand.kinds))
    table = table.with_columns(ebikes_now=pl.when(pl.col("bikes_now").is_not_null()).then(ebikes))
    move = pl.col("target_electric") - pl.col("ebikes_now")
    return table.with_columns(move_electric=pl.when(pl.col("move").is_not_null()).then(move))


def _curves_table(city: City, curves: Curves) -> pl.DataFrame:
    day, station, stock = np.nonzero(np.isfinite(curves.penalty))
    points = {name: curve[day, station, stock] for name, curve in _named(curves, _LOSSES + _WAITS).items()}
    table = pl.DataFrame({"station_id": city.ids.gather(station), "stock": stock, **points})
    return with_day(table, city.demand, day)


def stops_table(city: City, plan: Plan, leave: Stocks) -> pl.DataFrame:
    """The columns of `stops.csv`, with a row for every station."""
    table = city.table(name="name", bikes_now="bikes_now", leave=leave, move=leave - city.now, saving=0.0)
    if plan.mixed is None or plan.mixed.leave is None:
        penalty = extended(np.asarray(plan.solved.curves.penalty), city.now)
        return table.with_columns(saving=np.ravel(pick(penalty, city.now) - pick(penalty, leave)))
    now = mix_now(city)
    after = plan.mixed.leave
    by_type = reaching(plan.mixed.curves.penalty, city)
    return table.with_columns(
        saving=np.ravel(by_type.at(now) - by_type.at(after)),
        ebikes_now=np.tile(now.electric, city.demand.kinds),
        leave_electric=after.electric.ravel(),
        move_electric=np.ravel(after.electric - now.electric),
    )


def _fleet_table(city: City, fleet: Fleet) -> pl.DataFrame:
    day, bikes = np.indices(fleet.by_fleet.shape).reshape(2, -1)
    table = pl.DataFrame({"bikes": bikes, "penalty": fleet.by_fleet.ravel()})
    return with_day(table, city.demand, day)


def _visits_table(city: City, visit: Visit) -> pl.DataFrame:
    time = np.array(city.demand.starts)[visit.interval]
    stock = np.minimum(visit.stock, city.capacity)
    visits = city.table(name="name", time=time, stock=stock, saving=visit.saving)
    active = np.tile(city.active, city.demand.kinds)
    return visits.filter(active).sort("saving", descending=True, maintain_order=True)
