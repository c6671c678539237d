"""The routes on the report's map, and a sheet for each driver."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted
from bikejax.inputs.matrix import DEPOT
from bikejax.jobs.route.steps import Night, Streets
from bikejax.page.layout import Page
from bikejax.page.palette import truck_colour
from bikejax.page.stocks import orders_page
from bikejax.page.wording import order_text


def hours_and_minutes(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours}:{rest:02d}"


def route_page(streets: Streets, night: Night, calls: pl.DataFrame, trucks: pl.DataFrame, device: str) -> Page:
    """`calls` is `routes.csv` with `lat, lon, row, bikes_now`, and `trucks` has the totals of each truck."""
    city = streets.city
    stops = calls.drop_nulls("row").with_columns(leave=pl.col("bikes_now") + pl.col("move"))
    orders = stops.select("station_id", "truck", "leave", "move", "saving")
    rows = city.table(name="name", bikes_now="bikes_now").join(orders, "station_id", "left", maintain_order="left")
    rows = rows.select("station_id", "name", "truck", "bikes_now", "leave", "move", "saving")
    unvisited = pl.Series(np.minimum(city.now, city.capacity))
    leave = rows["leave"].fill_null(unvisited).to_numpy()
    page = orders_page(city, night.solved, rows, leave[None], device)

    page["sheets"] = []
    page["routes"] = []
    for totals in trucks.iter_rows(named=True):
        own_calls = calls.filter(truck=totals["truck"])
        sheet = _sheet(own_calls, totals)
        path = own_calls.drop_nulls("lat").select("lat", "lon", "stop").to_dict(as_series=False)
        page["sheets"].append(sheet)
        page["routes"].append({"name": sheet["title"], "colour": sheet["colour"], **path})
    page["depot"] = streets.places.select("lat", "lon").row(0, named=True)
    return page


def _sheet(calls: pl.DataFrame, totals: dict[str, Any]) -> dict[str, Any]:
    truck = totals["truck"]
    return {
        "title": f"Truck {truck}",
        "colour": truck_colour(truck - 1),
        "facts": f"{counted(totals['stops'], 'stops')}, {counted(totals['bikes'], 'bikes')}, {totals['hours']} hours",
        "lines": [_line(call) for call in calls.iter_rows(named=True)],
    }


def _line(call: dict[str, Any]) -> dict[str, Any]:
    place = call["name"] or f"Station {call['station_id']}"
    line = {"time": hours_and_minutes(call["arrive"]), "order": _order(call), "load": call["load"]}
    is_depot = call["row"] is None
    if is_depot:
        if call["station_id"] != DEPOT:
            place = f"Depot: {place}"
        return line | {"stop": "", "place": place, "detail": ""}
    before = call["bikes_now"]
    detail = f"Id {call['station_id']}. From {before} to {before + call['move']} bikes."
    return line | {"stop": call["stop"], "place": place, "detail": detail}


def _order(call: dict[str, Any]) -> str:
    if call["move"]:
        return order_text(call["move"])
    return "Finish" if call["stop"] else "Start"
