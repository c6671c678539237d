"""The map, the list and the charts of a plan's report."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.city.city import City, Stocks
from bikejax.city.planning import Plan
from bikejax.jobs.plan.fines import trade_charts
from bikejax.jobs.plan.steps import IS_STOP, stops_table
from bikejax.report.charts import chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE
from bikejax.report.stocks import lost_trips, orders_page, station_charts, unit_of


def plan_page(city: City, plan: Plan, table: pl.DataFrame, device: str) -> Page:
    """`table` is `plan.csv`."""
    rows = table.drop("evidence")
    if plan.leave is None:
        page = _targets_page(city, plan, rows, device)
    else:
        page = orders_page(city, plan.solved, _with_stops(city, plan, plan.leave, rows), plan.leave, device)
    if plan.by_type is not None:
        page["groups"][-1]["name"] = page["groups"][-1]["name"].replace("No stop", "No stop, or as many bikes after")
        page["details"][1]["title"] += ", with the e-bikes that suit it"

    if plan.allocation is not None:
        unit = unit_of(plan.solved.curves)
        sizes = range(plan.allocation.by_fleet.shape[-1])
        line = series(unit, BLUE, plan.allocation.by_fleet)
        placed = int(plan.target[0, city.active].sum())
        title = "What the size of the fleet does"
        page["overview"].append(chart(title, sizes, "Bikes in the network", unit, [line], perDay=True, at=placed))
    if plan.trade is not None:
        page["overview"] += trade_charts(city, plan.trade, lost_trips(plan.solved.curves, plan.target, city.active))
    return page


def _targets_page(city: City, plan: Plan, rows: pl.DataFrame, device: str) -> Page:
    fullness = pl.col("target") / pl.col("capacity").clip(1)
    return page_of(
        city,
        rows,
        sort_by="penalty",
        leading=["target", "target_electric", "penalty", "capacity", "low", "high"],
        groups={
            "Start mostly full": fullness > 2 / 3,
            "Start mostly empty": fullness < 1 / 3,
            "Start about half full": True,
        },
        details=station_charts(
            city, plan.solved, plan.target, device, band=["low", "high"], marks={"target": "Target"}
        ),
        headings={"penalty": unit_of(plan.solved.curves)},
    )


def _with_stops(city: City, plan: Plan, leave: Stocks, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with tonight's order at each station, in place of the move to its target."""
    stops = stops_table(city, plan, leave)
    orders = stops.select(pl.when(IS_STOP).then(pl.col("^(leave|move|saving)(_electric)?$")))
    if plan.noise is not None and plan.noise.within_noise is not None:
        verdict = pl.Series(np.where(plan.noise.within_noise.ravel(), "Within the noise", "Clear"))
        orders = orders.with_columns(sure=pl.when(pl.col("move").is_not_null()).then(verdict))
    first = ["station_id", "name", "bikes_now", *orders.columns]
    return rows.drop("move", "move_electric", strict=False).hstack(orders).select(*first, pl.exclude(first))
