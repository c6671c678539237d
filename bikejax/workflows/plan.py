"""Tonight's stock targets."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

from bikejax._requests import PlanRequest
from bikejax.decisions.stops import best_stops, extended
from bikejax.decisions.visits import Visit, visit_from
from bikejax.demand.rates import Demand
from bikejax.io.demand_table import censoring_frame, with_day
from bikejax.io.sources import Workspace
from bikejax.station.patience import Patience
from bikejax.station.results import Curves, pick
from bikejax.workflows.city import City, Stocks, Tables
from bikejax.workflows.computing import Solved, solve_city
from bikejax.workflows.fleet import Fleet, split_fleet
from bikejax.workflows.loading import load_city

_POOLING_STATIONS = 300


class Plan(NamedTuple):
    solved: Solved
    target: Stocks
    low: Stocks
    high: Stocks
    fleet: Fleet | None
    visit: Visit | None
    # With a status, the stocks after tonight's stops.
    leave: Stocks | None
    # The share of the penalty that planning working days and days off apart would save.
    pooling_cost: float


def load(request: PlanRequest, space: Workspace) -> City:
    return load_city(request, space, request.inputs, request.stations, request.status)


def _ranges(curves: Curves, target: Stocks, fleet: Fleet | None, tolerance: float) -> tuple[Stocks, Stocks]:
    if fleet is not None:
        # With a fixed fleet, a bike left here is a bike missing elsewhere, so each is charged at its value.
        price = np.nan_to_num(fleet.bike_value)[:, None, None] * np.arange(curves.penalty.shape[-1])
        curves = dataclasses.replace(curves, penalty=curves.penalty + price)
    low, high = map(np.asarray, curves.stock_range(tolerance))
    outside = (target < low) | (target > high)
    return np.where(outside, target, low), np.where(outside, target, high)


def _pooling_cost(request: PlanRequest, city: City, halves: Demand) -> float:
    """Targets from half of the days are judged on the other half, so that noise is not taken for a difference."""
    # The tallest station keeps the kernel's shape that of the plan, so nothing more compiles.
    seen = np.flatnonzero(city.active)
    rows = np.union1d(seen[:: len(seen) // _POOLING_STATIONS + 1], [city.capacity.argmax()])
    apart, week = halves.rates[:, :, rows].reshape(2, 2, 2, len(rows), -1), np.array([5, 2])[:, None] / 7
    rates = np.concatenate([apart, (week[..., None] * apart).sum(axis=2, keepdims=True)], axis=2)
    some = city.at(rows)
    curves = solve_city(
        request, some._replace(demand=dataclasses.replace(some.demand, rates=rates.reshape(2, 6, len(rows), -1)))
    ).curves
    judge, target = curves.penalty.reshape(2, 3, len(rows), -1)[::-1, :2], np.reshape(curves.target, (2, 3, -1))
    own, pooled = (float((week * pick(judge, stock)).sum()) / 2 for stock in (target[:, :2], target[:, 2:]))
    # A saving of a fraction of a trip is no reason to change anything.
    return 1 - own / pooled if (pooled - own) * len(seen) / len(rows) >= 0.5 else 0.0


def _after_stops(request: PlanRequest, city: City, curves: Curves) -> Stocks:
    movable, leave = city.movable, np.tile(city.now, (len(curves.penalty), 1))
    bikes = city.now[movable].sum()
    total = (bikes, bikes + request.spare_bikes) if request.bikes is None else (request.bikes, request.bikes)
    for stock, penalty in zip(leave, np.asarray(curves.penalty), strict=True) if movable.any() else ():
        stock[movable] = best_stops(
            extended(penalty[movable], stock[movable]), stock[movable], request.tolerance, *total
        )
    return leave


def decide(request: PlanRequest, city: City) -> Plan:
    patience = Patience(
        request.patience,
        rental_wait_penalty=request.rental_wait_penalty,
        return_wait_penalty=request.return_wait_penalty,
    )
    solved = solve_city(request, city, None if request.patience is None else patience)
    fleet = None if request.bikes is None else split_fleet(solved.curves, city, request.bikes)
    target = np.asarray(solved.curves.target, np.int64) if fleet is None else fleet.stock
    visit = jax.tree.map(np.asarray, visit_from(solved.stations, target)) if request.visits else None
    leave = None if request.status is None else _after_stops(request, city, solved.curves)
    pooling_cost = _pooling_cost(request, city, city.halves) if city.halves else 0
    return Plan(
        solved, target, *_ranges(solved.curves, target, fleet, request.tolerance), fleet, visit, leave, pooling_cost
    )


def stops_table(city: City, curves: Curves, leave: Stocks) -> pl.DataFrame:
    """With a row for every station."""
    penalty = extended(np.asarray(curves.penalty), city.now)
    saving = pick(penalty, city.now) - pick(penalty, leave)
    return city.table(name="name", bikes_now="bikes_now", leave=leave, move=leave - city.now, saving=saving)


def tabulate(city: City, plan: Plan) -> Tables:
    measures = {name: curve for name, curve in vars(plan.solved.curves).items() if curve is not None}
    measures.pop("cut_error", None)
    waits = {name: pick(curve, plan.target) for name, curve in measures.items()}
    losses = {name: waits.pop(name) for name in ("lost_rentals", "lost_returns", "penalty")}
    # A station with too little evidence gets no target, unless a fixed fleet has to be placed from nothing.
    ordered = city.active | (plan.fleet is not None and plan.leave is None)
    stocks = {name: np.where(ordered, getattr(plan, name), np.nan) for name in ("target", "low", "high")}
    now = {"bikes_now": "bikes_now", "move": "bikes_now"} if "bikes_now" in city.stations else {}
    table = city.table(name="name", capacity="capacity", **stocks, **losses, **now, **waits).cast(
        dict.fromkeys(stocks, pl.Int64)
    )
    table = table.hstack(city.table(evidence="evidence").select("evidence"))

    day, station, stock = real = np.nonzero(np.isfinite(measures["penalty"]))
    points = {name: curve[real] for name, curve in measures.items()}
    curves = pl.DataFrame({"station_id": city.stations["station_id"].gather(station), "stock": stock, **points})
    tables = {
        "plan.csv": table.with_columns(move=pl.col("target") - pl.col("bikes_now")) if now else table,
        "curves.parquet": with_day(curves, city.demand, day),
    }
    if plan.leave is not None:
        stops = stops_table(city, plan.solved.curves, plan.leave).filter(pl.col("move") != 0)
        tables["stops.csv"] = stops.sort("saving", descending=True, maintain_order=True)
    if city.censoring is not None:
        tables["censoring.csv"] = censoring_frame(city.demand, city.censoring)
    if plan.fleet is not None:
        day, bikes = np.indices(plan.fleet.by_fleet.shape).reshape(2, -1)
        sizes = pl.DataFrame({"bikes": bikes, "penalty": plan.fleet.by_fleet.ravel()})
        tables["fleet.csv"] = with_day(sizes, city.demand, day)
    if plan.visit is not None:
        times = np.array(city.demand.starts)[plan.visit.interval]
        visits = city.table(
            name="name", time=times, stock=np.minimum(plan.visit.stock, city.capacity), saving=plan.visit.saving
        )
        visits = visits.filter(np.tile(city.active, len(plan.target)))
        tables["visits.csv"] = visits.sort("saving", descending=True, maintain_order=True)
    return tables
