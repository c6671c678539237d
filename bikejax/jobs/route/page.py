"""The routes on the report's map, with the drivers' sheets."""

from __future__ import annotations

import datetime

import numpy as np
import polars as pl

from bikejax.jobs.route.sheets import sheets_of
from bikejax.jobs.route.steps import Night
from bikejax.jobs.route.streets import Streets
from bikejax.page.charts import demand_chart
from bikejax.page.layout import Page, page_of
from bikejax.page.stocks import ORDER_GROUPS, orders_page


def route_page(
    streets: Streets,
    night: Night,
    calls: pl.DataFrame,
    trucks: pl.DataFrame,
    device: str,
    made: datetime.date | None = None,
) -> Page:
    """`calls` are as `described_calls` gives them, and `trucks` has the totals of each truck."""
    city = streets.city
    if "leave" not in calls:
        # They are from a pickle of format 1.
        calls = calls.with_columns(leave=pl.col("bikes_now") + pl.col("move"))
    timed = [] if streets.clock is None else ["time"]
    typed = [] if city.demand.electric is None else ["move_electric", "leave_electric"]
    orders = calls.drop_nulls("row").select("station_id", "truck", *timed, "leave", "move", *typed, "saving")
    rows = city.table(name="name", bikes_now="bikes_now").join(orders, "station_id", "left", maintain_order="left")
    rows = rows.select("station_id", "name", "truck", *timed, "bikes_now", "leave", "move", *typed, "saving")
    if streets.clock is None and not typed:
        unvisited = pl.Series(np.minimum(city.now, city.capacity))
        page = orders_page(city, night.solved, rows, rows["leave"].fill_null(unvisited).to_numpy()[None], device)
    else:
        # The curves are for one stock at the start of the day, which says nothing of such a stop.
        leading = ["move", "move_electric", "saving", "leave", "time", "truck"]
        headings = {"move": "Likely move", "saving": "Saves"}
        details = [demand_chart(city)]
        page = page_of(
            city, rows, sort_by="saving", leading=leading, groups=ORDER_GROUPS, details=details, headings=headings
        )

    if (orders["move"] == 0).any():
        page["groups"][-1]["name"] = "No stop, or as many bikes after"
    page["sheets"] = sheets_of(streets, calls, trucks, made)
    page["routes"] = []
    for truck, sheet in zip(trucks["truck"], page["sheets"], strict=True):
        path = calls.filter(truck=pl.lit(truck)).drop_nulls("lat").select("lat", "lon", "stop").to_dict(as_series=False)
        page["routes"].append({"name": sheet["title"], "colour": sheet["colour"], **path})
    if streets.depot is not None:
        page["depot"] = streets.places.select("lat", "lon").row(streets.depot, named=True)
    return page
