"""What a person reads of a plan."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from bikejax._requests import PlanRequest
from bikejax.decisions.stops import extended
from bikejax.report.pages import Groups, Page, chart, demand_chart, page_of, series, through_the_day
from bikejax.report.palette import BLUE, RED
from bikejax.report.remarks import fleet_remarks, method_line, stations_covered, turned_away
from bikejax.report.summary import Account, against, by_day, headed, top
from bikejax.station.results import Curves, pick
from bikejax.workflows.city import City, Stocks, Tables
from bikejax.workflows.computing import Solved
from bikejax.workflows.fleet import spread_evenly
from bikejax.workflows.plan import Plan, stops_table

_COSTLY_POOLING = 0.03
_ByDay = Float[np.ndarray, " day"]


def _total(curve: Any, stock: np.ndarray, counted: Bool[np.ndarray, " station"]) -> _ByDay:
    return np.asarray(pick(extended(curve, np.atleast_2d(stock).max(axis=0)), stock))[:, counted].sum(axis=-1)


def lost_trips(curves: Curves, stock: np.ndarray, counted: Bool[np.ndarray, " station"]) -> _ByDay:
    return _total(curves.lost_rentals + curves.lost_returns, stock, counted)


def _unit(curves: Curves) -> str:
    return (
        "Lost trips a day"
        if np.allclose(curves.penalty, curves.lost_rentals + curves.lost_returns)
        else "Penalty a day"
    )


def _details(city: City, solved: Solved, stock: Stocks, device: str, **marks: Any) -> list[Page]:
    penalty, day, unit = (
        solved.curves.penalty,
        solved.outlook(np.minimum(stock, city.capacity), device),
        _unit(solved.curves),
    )
    curve = range(penalty.shape[-1]), "Bikes at the start", unit, [series(unit, BLUE, penalty)]
    chances = [series("Empty", RED, 100 * day.empty), series("Full", BLUE, 100 * day.full, dash="dot")]
    return [
        demand_chart(city),
        chart("What the starting stock does", *curve, **marks),
        through_the_day("Empty or full, under this plan", city.demand, "Chance (%)", chances),
    ]


def orders_page(
    city: City, solved: Solved, rows: pl.DataFrame, leave: Stocks, device: str, marks: Mapping[str, str]
) -> Page:
    """A page whose list opens on tonight's stops. `rows` have `move` and `saving`, which are null with no stop."""
    groups: Groups = {"Add bikes": pl.col("move") > 0, "Take bikes": pl.col("move") < 0, "No stop": True}
    details = _details(city, solved, leave, device, marks=marks, band=["low", "high"] if "low" in rows else None)
    return page_of(
        city,
        rows,
        "saving",
        groups,
        [],
        details,
        {"penalty": _unit(solved.curves)},
        ("move", "saving", "leave", "bikes_now", "truck"),
    )


def _page(city: City, plan: Plan, table: pl.DataFrame, device: str) -> Page:
    unit, table = _unit(plan.solved.curves), table.drop("evidence")
    if plan.leave is not None:
        stops = stops_table(city, plan.solved.curves, plan.leave)
        orders = stops.select(pl.when(pl.col("move") != 0).then(pl.col("leave", "move", "saving")))
        rows = (
            table.drop("move")
            .hstack(orders)
            .select(
                "station_id",
                "name",
                "bikes_now",
                *orders.columns,
                pl.exclude("station_id", "name", "bikes_now", *orders.columns),
            )
        )
        page = orders_page(city, plan.solved, rows, plan.leave, device, {"bikes_now": "Now", "leave": "After"})
    else:
        share = pl.col("target") / pl.col("capacity").clip(1)
        groups: Groups = {
            "Start mostly full": share > 2 / 3,
            "Start mostly empty": share < 1 / 3,
            "Start about half full": True,
        }
        details = _details(city, plan.solved, plan.target, device, band=["low", "high"], marks={"target": "Target"})
        page = page_of(
            city,
            table,
            "penalty",
            groups,
            [],
            details,
            {"penalty": unit},
            ("target", "penalty", "capacity", "low", "high"),
        )
    if plan.fleet is not None:
        lines, placed = plan.fleet.by_fleet, int(plan.target[0, city.active].sum())
        axes = range(lines.shape[1]), "Bikes in the network", unit, [series(unit, BLUE, lines)]
        page["overview"].append(chart("What the size of the fleet does", *axes, perDay=True, at=placed))
    return page


def _spread_evenly(city: City, stock: Stocks, counted: np.ndarray) -> Stocks:
    return spread_evenly(city.capacity * counted, stock[:, counted].sum(axis=-1, keepdims=True))


def _figures(city: City, plan: Plan) -> dict[str, str]:
    curves, days, target, active = plan.solved.curves, city.demand.days, plan.target, city.active
    planned, bikes = lost_trips(curves, target, active), by_day(days, target[:, active].sum(axis=-1), ",")
    if plan.leave is None:
        even = lost_trips(curves, _spread_evenly(city, target, active), active)
        figures = {
            "Lost trips a day at the targets": by_day(days, planned),
            "With the same bikes spread evenly": against(days, even, planned),
            "Bikes at the targets": f"{bikes} (in {city.capacity[active].sum():,} docks)",
        }
    else:
        move, stocks = plan.leave - city.now, (city.now, plan.leave, _spread_evenly(city, plan.leave, city.movable))
        before, after, even = (lost_trips(curves, stock, city.movable) for stock in stocks)
        figures = {
            "Lost trips a day after the stops": by_day(days, after),
            "If the bikes stayed where they are": against(days, before, after, who="the stops"),
            "Stops tonight": by_day(days, np.count_nonzero(move, axis=-1), ","),
            "Bikes moved": by_day(days, np.maximum(move.clip(0).sum(axis=-1), (-move).clip(0).sum(axis=-1)), ","),
            "Bikes now": f"{city.now[city.movable].sum():,} (in {city.capacity[city.movable].sum():,} docks)",
            "With the same bikes spread evenly": by_day(days, even),
            "With every station at its target": f"{by_day(days, planned)} (with {bikes.replace(';', ',')} bikes)",
        }
    if plan.fleet is not None and np.isfinite(plan.fleet.bike_value).all():
        figures["Penalty that one more bike would save"] = by_day(days, plan.fleet.bike_value, ".3f")
    if curves.rental_wait is not None and curves.return_wait is not None:
        figures["Minutes that riders wait a day"] = by_day(
            days, _total(curves.rental_wait + curves.return_wait, target, active)
        )
    if _unit(curves).startswith("Penalty"):
        figures["Penalty a day at the targets"] = by_day(days, _total(curves.penalty, target, active))
    return figures


def _warnings(request: PlanRequest, city: City, plan: Plan) -> list[str]:
    warnings = []
    if plan.leave is not None:
        now, after, wanted = (
            np.atleast_2d(s)[:, city.movable].sum(axis=-1).max() for s in (city.now, plan.leave, plan.target)
        )
        if request.bikes is None and wanted > now + request.spare_bikes:
            warnings.append(
                f"The targets in plan.csv need {wanted:,} bikes, and the city has {now + request.spare_bikes:,}. "
                "Follow stops.csv, which uses only the bikes that are there."
            )
        elif request.bikes is not None and after > now:
            warnings.append(f"--bikes {request.bikes} needs {after - now:,} more bikes than the stations hold now.")
    if plan.pooling_cost >= _COSTLY_POOLING:
        warnings.append(
            "Working days and days off are pooled, though they differ. Planning each apart would lose about "
            f"{plan.pooling_cost:.0%} fewer trips. Pass --for tomorrow, or --by-day weekend."
        )
    return warnings


def present(request: PlanRequest, city: City, plan: Plan, tables: Tables) -> Account:
    table, curves, shown = tables["plan.csv"], plan.solved.curves, {}
    if "stops.csv" in tables:
        shown["Tonight's best stops"] = headed(tables["stops.csv"].head(5), *tables["stops.csv"].columns)
    worst = top(table.drop_nulls("target"), "penalty").with_columns(range=pl.format("{}-{}", "low", "high"))
    columns = "station_id", "name", "day", "capacity", "target", "range", "lost_rentals", "lost_returns"
    shown["Stations that lose most a day, at their targets"] = headed(worst, *columns)
    if "visits.csv" in tables:
        shown["Daytime visits that save most"] = headed(tables["visits.csv"].head(5), *tables["visits.csv"].columns)
    assumed = method_line(plan.solved) | {
        "Range": f"stocks whose penalty is within {request.tolerance:g} of the best"
        + ", which is also the price of a stop" * (plan.leave is not None),
        "Evenly": "like half full, but with the plan's own number of bikes",
    }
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
    if plan.leave is not None:
        for name, stock in (("lost_before", city.now), ("lost_after", plan.leave)):
            facts[name] = lost_trips(curves, stock, city.movable).tolist()
    if plan.fleet is not None:
        facts["bike_value"] = [None if np.isnan(value) else value for value in plan.fleet.bike_value.tolist()]
    title, page = f"Plan for {stations_covered(city)}", functools.partial(_page, city, plan, table, request.device)
    notes, warnings = fleet_remarks(city, plan.target, request.bikes)
    hidden = turned_away(city.demand, city.censoring, city.stations.select("station_id", "name"))
    figures, warnings = _figures(city, plan) | hidden.figures, warnings + _warnings(request, city, plan)
    return Account(title, figures, shown | hidden.tables, facts | hidden.facts, page, assumed, notes, warnings)
