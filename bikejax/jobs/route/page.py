"""The routes on the report's map, with the drivers' sheets."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.city.city import City
from bikejax.city.solving import Solved
from bikejax.jobs.route.sheets import Sheet, SheetStyle
from bikejax.report.charts import demand_chart
from bikejax.report.layout import Page, page_of
from bikejax.report.stocks import ORDER_GROUPS, orders_page


def route_page(
    city: City,
    solved: Solved,
    calls: pl.DataFrame,
    sheets: list[Sheet],
    style: SheetStyle,
    depot: pl.DataFrame | None,
    device: str,
) -> Page:
    """`calls` are as `calls_of` gives them, and `depot` is one row with `lat` and `lon`."""
    timed = ["time"] if style.on_the_clock else []
    typed = ["move_electric", "leave_electric"] if style.by_type else []
    orders = calls.drop_nulls("row").select("station_id", "truck", *timed, "leave", "move", *typed, "saving")
    rows = city.table(name="name", bikes_now="bikes_now").join(orders, "station_id", "left", maintain_order="left")
    rows = rows.select("station_id", "name", "truck", *timed, "bikes_now", "leave", "move", *typed, "saving")
    if not (timed or typed):
        unvisited = pl.Series(np.minimum(city.now, city.capacity))
        page = orders_page(city, solved, rows, rows["leave"].fill_null(unvisited).to_numpy()[None], device)
    else:
        # The curves are for one stock at the start of the day, which says nothing of such a stop.
        leading = ["move", "move_electric", "saving", "leave", "time", "truck"]
        headings = {"move": "Likely move", "saving": "Saves"}
        details = [demand_chart(city)]
        page = page_of(
            city,
            rows,
            sort_by="saving",
            leading=leading,
            groups=ORDER_GROUPS,
            more_and_fewer=True,
            details=details,
            headings=headings,
        )

    if (orders["move"] == 0).any():
        page["groups"][-1]["name"] = "No stop, or as many bikes after"
    page["sheets"] = sheets
    page["routes"] = []
    for truck, sheet in zip(calls["truck"].unique(maintain_order=True), sheets, strict=True):
        path = calls.filter(truck=pl.lit(truck)).drop_nulls("lat").select("lat", "lon", "stop").to_dict(as_series=False)
        page["routes"].append({"name": sheet["title"], "colour": sheet["colour"], **path})
    if depot is not None:
        page["depot"] = depot.select("lat", "lon").row(0, named=True)
    return page
