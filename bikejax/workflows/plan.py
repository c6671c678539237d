"""Tonight's stock targets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._ledger import counted
from bikejax._options import check_amount
from bikejax.decisions.visits import best_visit
from bikejax.io.demand_table import with_day
from bikejax.io.tables import Source
from bikejax.report import pages
from bikejax.report.summary import Summary, against, by_day, headed
from bikejax.station.patience import Patience
from bikejax.station.results import Curves, pick
from bikejax.station.stations import check_stations
from bikejax.station.timeline import outlook
from bikejax.workflows.city import City
from bikejax.workflows.curves import city_curves
from bikejax.workflows.fleet import Fleet, split_fleet
from bikejax.workflows.job import Output, running
from bikejax.workflows.result import Result, finish

_Stocks = Int[np.ndarray, "day station"]


def _ranges(curves: Curves, target: _Stocks, fleet: Fleet | None, tolerance: float) -> tuple[_Stocks, _Stocks]:
    if fleet is not None:
        # With a fixed fleet, a bike left here is a bike missing elsewhere, so each is charged at its value.
        price = np.nan_to_num(fleet.bike_value)[:, None, None] * np.arange(curves.penalty.shape[-1])
        curves = Curves(curves.lost_rentals, curves.lost_returns, curves.penalty + price)
    low, high = map(np.asarray, curves.stock_range(tolerance))
    outside = (target < low) | (target > high)
    return np.where(outside, target, low), np.where(outside, target, high)


def _measures(curves: Curves) -> dict[str, Any]:
    names = ("lost_rentals", "lost_returns", "penalty", "rental_wait", "return_wait")
    return {name: getattr(curves, name) for name in names if getattr(curves, name) is not None}


def _curves_table(city: City, curves: Curves) -> pl.DataFrame:
    day, station, stock = real = np.nonzero(np.isfinite(curves.penalty))
    columns = {name: values[real] for name, values in _measures(curves).items()}
    table = pl.DataFrame({"station_id": city.stations["station_id"].gather(station), "stock": stock, **columns})
    return with_day(table, city.demand, day)


def _fleet_table(city: City, fleet: Fleet) -> pl.DataFrame:
    day, bikes = np.indices(fleet.by_fleet.shape).reshape(2, -1)
    table = pl.DataFrame({"bikes": bikes, "penalty": fleet.by_fleet.ravel()})
    return with_day(table, city.demand, day)


def _visits_table(city: City, target: _Stocks, model: dict[str, Any]) -> pl.DataFrame:
    visit = jax.tree.map(np.asarray, best_visit(*city.arrays, target, **model))
    times = np.array(city.demand.starts)[visit.interval]
    table = city.table(name="name", time=times, stock=visit.stock, saving=visit.saving)
    return table.sort("saving", descending=True, maintain_order=True)


def _summary(city: City, curves: Curves, files: dict[str, pl.DataFrame], fleet: Fleet | None) -> Summary:
    plan, days = files["plan.csv"], city.demand.days
    target = plan["target"].to_numpy().reshape(curves.penalty.shape[:2])
    lost = curves.lost_rentals + curves.lost_returns

    def total(values: Any, stock: Any) -> np.ndarray:
        return np.asarray(pick(values, stock)).sum(axis=-1)

    planned = total(lost, target)
    figures = {
        "Expected lost trips at the targets": by_day(days, planned),
        "If every station started half full": against(days, total(lost, city.capacity // 2), planned),
    }
    if "move" in plan.columns:
        now = city.stations["bikes_now"].cast(pl.Float64).to_numpy()
        figures["If the bikes stayed where they are"] = against(
            days, total(lost, np.where(np.isnan(now), target, np.minimum(now, city.capacity))), planned
        )
        outside = ~plan["bikes_now"].is_between(plan["low"], plan["high"]).fill_null(True)
        figures["Stations outside their range now"] = by_day(
            days, outside.to_numpy().reshape(target.shape).sum(axis=-1), ","
        )
    figures["Bikes at the targets"] = f"{by_day(days, target.sum(axis=-1), ',')} (in {city.capacity.sum():,} docks)"
    if fleet is not None and np.isfinite(fleet.bike_value).all():
        figures["Penalty that one more bike would save"] = by_day(days, fleet.bike_value, ".3f")
    if curves.rental_wait is not None and curves.return_wait is not None:
        figures["Minutes that riders wait"] = by_day(days, total(curves.rental_wait + curves.return_wait, target))
    if not np.allclose(curves.penalty, lost):
        figures["Expected penalty at the targets"] = by_day(days, total(curves.penalty, target))

    worst = (
        plan.sort("penalty", descending=True, maintain_order=True)
        .head(5)
        .with_columns(range=pl.format("{}-{}", "low", "high"))
    )
    tables = {
        "Stations that lose most": headed(
            worst, "station_id", "name", "day", "capacity", "target", "range", "lost_rentals", "lost_returns"
        )
    }
    if "visits.csv" in files:
        tables["Daytime visits that save most"] = headed(
            files["visits.csv"].head(5), "station_id", "name", "day", "time", "stock", "saving"
        )
    return Summary(f"Plan for {counted(len(city.stations), 'stations')}", figures, tables)


def plan(
    inputs: Source | Sequence[Source],
    stations: Source,
    *,
    status: Source | None = None,
    bikes: int | None = None,
    tolerance: float = 0.5,
    patience: float | None = None,
    rental_wait_penalty: float = 1.0,
    return_wait_penalty: float = 1.0,
    visits: bool = False,
    output: Output = None,
    report: bool = True,
    **options: Any,
) -> Result:
    """The best starting stock for each station, as `result["plan"]`, and each curve, as `result["curves"]`.

    Args:
        inputs: Trips or a demand table: paths, globs, folders, or Polars or pandas frames.
        stations: A station list, or a GBFS feed as a file, a folder or the URL of `gbfs.json`.
        status: The stations' status now. It adds `bikes_now` and `move`.
        bikes: Place exactly this many bikes. It adds `result["fleet"]`.
        tolerance: `low` to `high` are the stocks within this penalty of the best.
        patience: Riders' mean patience in minutes, or `math.inf`. By default nobody waits.
        rental_wait_penalty: With `patience`, the penalty for each minute that a renter waits.
        return_wait_penalty: The same for a returner.
        visits: Adds `result["visits"]`, the best single daytime visit to each station.
        output: A folder to write to.
        report: Whether to write `report.html` there.
        **options: The shared options, such as `from_date`, `days`, `start` and `end`.

    Example:
        >>> import bikejax, polars as pl
        >>> hours = {"start": ["08:00", "09:00"], "rentals": [6, 1], "returns": [1, 4]}
        >>> demand = pl.DataFrame({"station_id": "a", **hours})
        >>> result = bikejax.plan(demand, pl.DataFrame({"station_id": ["a"], "capacity": [10]}))
        >>> result["plan"].select("low", "target", "high").row(0)
        (6, 8, 10)
    """
    waits = {"rental_wait_penalty": rental_wait_penalty, "return_wait_penalty": return_wait_penalty}
    for name, amount in (waits | {"tolerance": tolerance}).items():
        check_amount("--" + name.replace("_", "-"), amount)
    if patience is not None:
        check_amount("--patience", patience, math.inf)
    with running("plan", options, bikes=bikes, tolerance=tolerance, patience=patience, visits=visits, **waits) as job:
        city = job.city(inputs, stations, status)
        waiting: dict[str, Any] = {}
        if patience is not None:
            waiting = {"patience": Patience(float(patience), **waits), "minutes": city.demand.minutes}  # type: ignore[arg-type]
        curves = city_curves(job, city, **waiting)
        fleet = (
            None
            if bikes is None
            else split_fleet(np.asarray(curves.penalty), city.capacity, city.demand.seen, bikes, job.ledger)
        )
        target = np.asarray(curves.target, np.int64) if fleet is None else fleet.stock
        low, high = _ranges(curves, target, fleet, tolerance)
        job.assumptions["Range"] = f"stocks whose penalty is within {tolerance:g} of the best"
        if curves.cut_error is not None:
            job.assumptions["Patience"] = (
                f"{patience:g} minutes on average; a minute's wait costs {rental_wait_penalty:g} for a renter and "
                f"{return_wait_penalty:g} for a returner; cutting queues errs by "
                f"{pick(curves.cut_error, target).max():.0e} at most"
            )

        at_target = {name: pick(values, target) for name, values in _measures(curves).items()}
        now = {} if status is None else {"bikes_now": "bikes_now", "move": "bikes_now"}
        losses = {name: at_target.pop(name) for name in ("lost_rentals", "lost_returns", "penalty")}
        table = city.table(
            name="name", capacity="capacity", target=target, low=low, high=high, **losses, **now, **at_target
        )
        files = {
            "plan.csv": table.with_columns(move=pl.col("target") - pl.col("bikes_now")) if now else table,
            "curves.parquet": _curves_table(city, curves),
        }
        if fleet is not None:
            files["fleet.csv"] = _fleet_table(city, fleet)
        if visits:
            files["visits.csv"] = _visits_table(city, target, job.prices | waiting)

        def page() -> pages.Page:
            with job.computing():
                day = outlook(check_stations(*city.arrays, **(job.prices | waiting)), target.ravel())
            return pages.plan_page(
                city.stations,
                city.demand,
                files,
                np.asarray(curves.penalty),
                np.asarray(day.empty),
                np.asarray(day.full),
            )

        job.facts |= {"stations": len(city.stations), "penalty": losses["penalty"].sum(axis=-1).tolist()}
        if fleet is not None:
            job.facts["bike_value"] = [None if np.isnan(value) else value for value in fleet.bike_value.tolist()]
        return finish(job, files, _summary(city, curves, files, fleet), page, output, report)
