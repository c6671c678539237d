"""From a city to its targets, and with a status to tonight's stops."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.city.bike_allocation import BikeSupply, CityAllocation
from bikejax.city.city import City, Stocks, Tables
from bikejax.city.ebike_planning import EbikePlan
from bikejax.city.ebikes import mix_now, reaching
from bikejax.city.loading import load_city
from bikejax.city.planning import Plan, plan_city
from bikejax.decisions.stops import saving_of_stops
from bikejax.decisions.visits import Visit
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.demand_table import censoring_frame
from bikejax.io.stored.intervals import with_day
from bikejax.jobs.plan.request import PlanRequest
from bikejax.station.patience import Patience
from bikejax.station.results import Curves, pick

# The curves that are written. The waits are there only with patience.
_LOSSES = ("lost_rentals", "lost_returns", "penalty")
_WAITS = ("rental_wait", "return_wait")
# A stop may change one type for the other, and leave as many bikes as it found.
IS_STOP = pl.any_horizontal(pl.col("^move(_electric)?$") != 0)


def load(request: PlanRequest, space: Workspace) -> City:
    return load_city(request, space, request.inputs, request.stations, request.status)


def decide(request: PlanRequest, city: City) -> Plan:
    supply = BikeSupply(request.bikes, request.spare_bikes, request.ebikes_given, request.status is not None)
    tolerance = request.tolerance * request.unit_of_costs
    return plan_city(request, city, supply, tolerance, _patience(request), with_visits=request.visits)


def _patience(request: PlanRequest) -> Patience | None:
    if request.patience is None:
        return None
    return Patience(
        request.patience,
        rental_wait_penalty=request.rental_wait_penalty * request.money_a_trip,
        return_wait_penalty=request.return_wait_penalty * request.money_a_trip,
    )


def tabulate(city: City, plan: Plan) -> Tables:
    tables = {"plan.csv": _plan_table(city, plan), "curves.parquet": _curves_table(city, plan.solved.curves)}
    if plan.leave is not None:
        stops = stops_table(city, plan, plan.leave).filter(IS_STOP)
        tables["stops.csv"] = stops.sort("saving", descending=True, maintain_order=True)
    if city.censoring is not None:
        tables["censoring.csv"] = censoring_frame(city.demand, city.censoring)
    if plan.allocation is not None:
        tables["fleet.csv"] = _allocation_table(city, plan.allocation)
    if plan.visit is not None:
        tables["visits.csv"] = _visits_table(city, plan.visit)
    return tables


def _named(curves: Curves, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Those of the named curves that were computed."""
    return {name: getattr(curves, name) for name in names if getattr(curves, name) is not None}


def _plan_table(city: City, plan: Plan) -> pl.DataFrame:
    # A station with too little evidence gets no target, unless a fixed fleet has to be placed from nothing.
    places_all_bikes = plan.allocation is not None and plan.leave is None
    has_target = city.active | places_all_bikes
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
    if plan.by_type is not None:
        table = _with_types(table, city, plan.by_type)
    if plan.minutes is not None:
        computed = {name: values for name, values in plan.minutes._asdict().items() if values is not None}
        table = city.with_columns(table, **computed)
    if plan.noise is not None:
        low, high = plan.noise.by_station
        table = city.with_columns(table, penalty_low=low, penalty_high=high)
    return table


def _with_types(table: pl.DataFrame, city: City, by_type: EbikePlan) -> pl.DataFrame:
    curves = by_type.curves
    electric = pl.Series(by_type.target.electric.ravel())
    table = table.with_columns(
        lost_rentals=curves.lost_rentals.at(by_type.target).ravel(),
        penalty=curves.penalty.at(by_type.target).ravel(),
        target_electric=pl.when(pl.col("target").is_not_null()).then(electric),
    )
    if by_type.leave is None:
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
    if plan.by_type is None or plan.by_type.leave is None:
        saving = saving_of_stops(np.asarray(plan.solved.curves.penalty), city.now, leave)
        return table.with_columns(saving=saving.ravel())
    now = mix_now(city)
    after = plan.by_type.leave
    by_type = reaching(plan.by_type.curves.penalty, city)
    return table.with_columns(
        saving=np.ravel(by_type.at(now) - by_type.at(after)),
        ebikes_now=np.tile(now.electric, city.demand.kinds),
        leave_electric=after.electric.ravel(),
        move_electric=np.ravel(after.electric - now.electric),
    )


def _allocation_table(city: City, allocation: CityAllocation) -> pl.DataFrame:
    day, bikes = np.indices(allocation.by_fleet.shape).reshape(2, -1)
    table = pl.DataFrame({"bikes": bikes, "penalty": allocation.by_fleet.ravel()})
    return with_day(table, city.demand, day)


def _visits_table(city: City, visit: Visit) -> pl.DataFrame:
    time = np.array(city.demand.starts)[visit.interval]
    stock = np.minimum(visit.stock, city.capacity)
    visits = city.table(name="name", time=time, stock=stock, saving=visit.saving)
    active = np.tile(city.active, city.demand.kinds)
    return visits.filter(active).sort("saving", descending=True, maintain_order=True)
