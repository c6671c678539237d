"""What a dispatcher and the drivers read of the routes."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted
from bikejax._requests import RouteRequest
from bikejax.report.pages import Page
from bikejax.report.palette import BLUE, GREEN, ORANGE, PINK, RED
from bikejax.report.plan import lost_trips, orders_page
from bikejax.report.remarks import method_line, turned_away
from bikejax.report.summary import Account, against, headed
from bikejax.workflows.city import Tables
from bikejax.workflows.route import Night, Streets

_COLOURS = GREEN, ORANGE, PINK, BLUE, RED, "#1C2430"


def _hours(minutes: float) -> str:
    return "{}:{:02d}".format(*divmod(round(minutes), 60))


def _calls(streets: Streets, night: Night, table: pl.DataFrame) -> pl.DataFrame:
    """The table of routes, with each place's coordinates, its row in the city, and its bikes."""
    station = np.asarray(night.routes.station)
    row = pl.Series(streets.rows[station]).set(pl.Series(station < 0), None)
    placed = table.hstack(streets.places.select("lat", "lon")[station + 1])
    return placed.with_columns(row=row, bikes_now=streets.city.stations["bikes_now"].gather(row))


def _sheet(truck: int, calls: pl.DataFrame, totals: dict[str, Any]) -> Page:
    lines = []
    for call in calls.iter_rows(named=True):
        depot, move = call["row"] is None, call["move"]
        place = call["name"] or f"Station {call['station_id']}"
        lines.append(
            {
                "stop": "" if depot else call["stop"],
                "time": _hours(call["arrive"]),
                "place": place if not depot or call["station_id"] == "depot" else f"Depot: {place}",
                "detail": ""
                if depot
                else f"Id {call['station_id']}. From {call['bikes_now']} to {call['bikes_now'] + move} bikes.",
                "order": f"Take {-move}"
                if move < 0
                else f"Add {move}"
                if move
                else "Finish"
                if call["stop"]
                else "Start",
                "load": call["load"],
            }
        )
    facts = f"{counted(totals['stops'], 'stops')}, {counted(totals['bikes'], 'bikes')}, {totals['hours']} hours"
    return {"title": f"Truck {truck}", "colour": _COLOURS[(truck - 1) % len(_COLOURS)], "facts": facts, "lines": lines}


def _page(streets: Streets, night: Night, calls: pl.DataFrame, trucks: pl.DataFrame, device: str) -> Page:
    city, stops = streets.city, calls.drop_nulls("row")
    visits = stops.select("station_id", "truck", "move", "saving", leave=pl.col("bikes_now") + pl.col("move"))
    rows = city.table(name="name", bikes_now="bikes_now").join(visits, "station_id", "left", maintain_order="left")
    leave = rows["leave"].fill_null(pl.Series(np.minimum(city.now, city.capacity))).to_numpy()
    rows = rows.select("station_id", "name", "truck", "bikes_now", "leave", "move", "saving")
    page = orders_page(city, night.solved, rows, leave[None], device, {"bikes_now": "Now", "leave": "After"})
    each = [(totals, calls.filter(truck=totals["truck"])) for totals in trucks.iter_rows(named=True)]
    sheets = [_sheet(totals["truck"], own, totals) for totals, own in each]
    lines = (own.drop_nulls("lat").select("lat", "lon", "stop").to_dict(as_series=False) for _, own in each)
    routes = [
        {"name": sheet["title"], "colour": sheet["colour"], **line} for sheet, line in zip(sheets, lines, strict=True)
    ]
    return page | {"sheets": sheets, "routes": routes, "depot": streets.places.select("lat", "lon").row(0, named=True)}


def _why_none(request: RouteRequest, streets: Streets) -> str:
    travel, work = streets.travel, request.stop_seconds + request.pick_seconds + request.drop_seconds
    out, back = travel[0, 1:], travel[1:, 0]
    pairs = out[:, None] + travel[1:, 1:] + back + request.stop_seconds + np.where(np.eye(len(out)), np.inf, 0)
    shortest = (work + min(pairs.min(), (out + back).min() if request.spare_bikes else np.inf)) / 60
    if np.isfinite(shortest) and shortest > request.shift:
        return f"the shift of {request.shift:g} minutes is too short. Moving one bike takes {shortest:,.0f} at least."
    return "none was found that saves more than its driving costs, with the bikes that are there."


def present(request: RouteRequest, streets: Streets, night: Night, tables: Tables) -> Account:
    city, routes, calls = streets.city, night.routes, _calls(streets, night, tables["routes.csv"])
    trucks = calls.group_by("truck", maintain_order=True).agg(
        stops=pl.col("row").count(),
        bikes=pl.col("move").clip(0).sum(),
        hours=pl.col("arrive").max(),
        saving=pl.col("saving").sum(),
    )
    trucks = trucks.with_columns(hours=pl.Series(map(_hours, trucks["hours"]), dtype=pl.String))
    leave, stops = city.now.copy(), calls.drop_nulls("row")
    leave[stops["row"].to_numpy()] += stops["move"].to_numpy()
    before, after = (lost_trips(night.solved.curves, stock, city.movable) for stock in (city.now, leave))
    gain, bound = float(routes.gain), float(routes.bound)
    figures = {
        "Lost trips a day after the routes": f"{after[0]:,.1f}",
        "If the bikes stayed where they are": against(None, before, after, who="the routes"),
        "Stops": f"{len(stops):,} (by {counted(len(trucks), 'trucks')})",
        "Bikes moved": f"{trucks['bikes'].sum():,}",
        "Bikes now": f"{city.now[city.movable].sum():,}",
        "Gain, less the cost of driving": f"{gain:,.1f} (no routes can gain over {bound:,.1f})",
    }
    budget = (
        f"up to {request.seconds:g} seconds" if request.iterations is None else counted(request.iterations, "steps")
    )
    assumed = method_line(night.solved) | {
        "Trucks": f"{request.trucks} of {request.truck_capacity} bikes, for {request.shift:g} minutes from "
        f"{streets.places['station_id'][0]}, which has {counted(request.spare_bikes, 'spare bikes')}",
        "Work": f"{request.stop_seconds:g} s a stop, {request.pick_seconds:g} s to take a bike and "
        f"{request.drop_seconds:g} s to leave it; an hour's driving costs {request.driving_cost:g} lost trips",
        "Search": f"{budget}, from seed {request.seed}",
    }
    facts = {"gain": gain, "bound": bound, "lost_before": float(before[0]), "lost_after": float(after[0])}
    facts |= turned_away(city.demand, city.censoring).facts
    title = f"Routes for {counted(request.trucks, 'trucks')} among {counted(len(streets.rows), 'stations')}"
    page = functools.partial(_page, streets, night, calls, trucks, request.device)
    warnings = [] if len(trucks) else [f"There are no routes: {_why_none(request, streets)}"]
    return Account(title, figures, {"Trucks": headed(trucks, *trucks.columns)}, facts, page, assumed, warnings=warnings)
