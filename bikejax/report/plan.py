"""What a person reads of a plan."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted
from bikejax._requests import PlanRequest
from bikejax.report.pages import Groups, Page, chart, demand_chart, page_of, series, through_the_day
from bikejax.report.palette import BLUE, RED
from bikejax.report.remarks import fleet_remarks, method_line, turned_away
from bikejax.report.summary import Account, against, by_day, headed, top
from bikejax.station.results import pick
from bikejax.workflows.city import City, Tables
from bikejax.workflows.plan import Plan

_COSTLY_POOLING = 0.03


def _page(city: City, decided: Plan, files: Tables, device: str) -> Page:
    plan, demand, penalty, day = files["plan.csv"], city.demand, decided.solved.curves.penalty, decided.outlook(device)
    lost = pl.col("lost_rentals") + pl.col("lost_returns")
    alike = plan.select((lost - pl.col("penalty")).abs().max()).item() < 1e-9
    unit = "Expected lost trips" if alike else "Expected penalty"
    groups: Groups
    if "move" in plan.columns:
        now = pl.col("bikes_now")
        groups = {"Bring bikes": now < pl.col("low"), "Take bikes away": now > pl.col("high"), "No need to stop": True}
    else:
        share = pl.col("target") / pl.col("capacity").clip(1)
        groups = {
            "Start mostly full": share > 2 / 3,
            "Start mostly empty": share < 1 / 3,
            "Start about half full": True,
        }
    overview = []
    if decided.fleet is not None:
        lines, placed = decided.fleet.by_fleet, int(decided.target[0].sum())
        axes = range(lines.shape[1]), "Bikes in the network", unit
        overview.append(
            chart("What the size of the fleet does", *axes, [series(unit, BLUE, lines)], perDay=True, at=placed)
        )
    curve = range(penalty.shape[-1]), "Bikes at the start", unit, [series(unit, BLUE, penalty)]
    chances = [series("Empty", RED, 100 * day.empty), series("Full", BLUE, 100 * day.full, dash="dot")]
    details = [
        demand_chart(city),
        chart("What the starting stock does", *curve, band=["low", "high"], marks={"target": "Target"}),
        through_the_day("Empty or full, starting from the target", demand, "Chance (%)", chances),
    ]
    first = [c for c in ("station_id", "name", "bikes_now", "target", "move", "low", "high", "capacity") if c in plan]
    headings = {"low": "Fine from", "high": "Fine to", "penalty": unit}
    return page_of(
        city.stations, plan.select(*first, pl.exclude(first)), "penalty", groups, overview, details, headings
    )


def _figures(city: City, plan: Plan, table: pl.DataFrame) -> dict[str, str]:
    curves, days, target = plan.solved.curves, city.demand.days, plan.target
    lost = curves.lost_rentals + curves.lost_returns

    def total(values: Any, stock: Any) -> np.ndarray:
        return np.asarray(pick(values, stock)).sum(axis=-1)

    planned = total(lost, target)
    figures = {
        "Expected lost trips at the targets": by_day(days, planned),
        "If every station started half full": against(days, total(lost, city.capacity // 2), planned),
    }
    if "move" in table.columns:
        now = city.stations["bikes_now"].cast(pl.Float64).to_numpy()
        unmoved = total(lost, np.where(np.isnan(now), target, np.minimum(now, city.capacity)))
        figures["If the bikes stayed where they are"] = against(days, unmoved, planned)
        figures["Stations outside their range now"] = by_day(days, ((now < plan.low) | (now > plan.high)).sum(-1), ",")
    figures["Bikes at the targets"] = f"{by_day(days, target.sum(axis=-1), ',')} (in {city.capacity.sum():,} docks)"
    if plan.fleet is not None and np.isfinite(plan.fleet.bike_value).all():
        figures["Penalty that one more bike would save"] = by_day(days, plan.fleet.bike_value, ".3f")
    if curves.rental_wait is not None and curves.return_wait is not None:
        figures["Minutes that riders wait"] = by_day(days, total(curves.rental_wait + curves.return_wait, target))
    if not np.allclose(curves.penalty, lost):
        figures["Expected penalty at the targets"] = by_day(days, total(curves.penalty, target))
    return figures


def present(request: PlanRequest, city: City, plan: Plan, tables: Tables) -> Account:
    table, curves = tables["plan.csv"], plan.solved.curves
    worst = top(table, "penalty").with_columns(range=pl.format("{}-{}", "low", "high"))
    columns = "station_id", "name", "day", "capacity", "target", "range", "lost_rentals", "lost_returns"
    shown = {"Stations that lose most": headed(worst, *columns)}
    if "visits.csv" in tables:
        visits = headed(tables["visits.csv"].head(5), "station_id", "name", "day", "time", "stock", "saving")
        shown["Daytime visits that save most"] = visits
    assumed = method_line(plan.solved) | {"Range": f"stocks whose penalty is within {request.tolerance:g} of the best"}
    if curves.cut_error is not None:
        assumed["Patience"] = (
            f"{request.patience:g} minutes on average; a minute's wait costs {request.rental_wait_penalty:g} for a "
            f"renter and {request.return_wait_penalty:g} for a returner; cutting queues errs by "
            f"{pick(curves.cut_error, plan.target).max():.0e} at most"
        )
    facts: dict[str, Any] = {
        "stations": len(city.stations),
        "penalty": pick(curves.penalty, plan.target).sum(axis=-1).tolist(),
    }
    if city.status_time is not None:
        facts["status_time"] = city.status_time.isoformat()
    if plan.fleet is not None:
        facts["bike_value"] = [None if np.isnan(value) else value for value in plan.fleet.bike_value.tolist()]
    title, page = (
        f"Plan for {counted(len(city.stations), 'stations')}",
        functools.partial(_page, city, plan, tables, request.device),
    )
    notes, warnings = fleet_remarks(city, plan.target, request.bikes)
    if plan.pooling_cost >= _COSTLY_POOLING:
        warnings.append(
            f"Working days and days off are pooled, though they differ. Planning each apart would lose about "
            f"{plan.pooling_cost:.0%} fewer trips. Pass --for tomorrow, or --by-day weekend."
        )
    hidden = turned_away(city.demand, city.censoring, city.stations.select("station_id", "name"))
    return Account(
        title,
        _figures(city, plan, table) | hidden.figures,
        shown | hidden.tables,
        facts | hidden.facts,
        page,
        assumed,
        notes,
        warnings,
    )
