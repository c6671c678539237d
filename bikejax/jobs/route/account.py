"""What a dispatcher reads of the routes."""

from __future__ import annotations

import functools

import numpy as np
import polars as pl

from bikejax._ledger import counted, some
from bikejax.city.city import Tables
from bikejax.jobs.route.page import hours_and_minutes, route_page
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.steps import Night, Streets
from bikejax.page.account import Account
from bikejax.page.remarks import method_lines, turned_away
from bikejax.page.stocks import lost_trips
from bikejax.page.wording import against, headed, work_line


def present(request: RouteRequest, streets: Streets, night: Night, tables: Tables) -> Account:
    city = streets.city
    calls = _calls(streets, night, tables["routes.csv"])
    stops = calls.drop_nulls("row")
    trucks = _totals_by_truck(calls)
    leave = city.now.copy()
    leave[stops["row"].to_numpy()] += stops["move"].to_numpy()
    before = lost_trips(night.solved.curves, city.now, city.movable).item()
    after = lost_trips(night.solved.curves, leave, city.movable).item()
    gain = float(night.routes.gain)
    bound = float(night.routes.bound)
    hidden = turned_away(city.demand, city.censoring)
    return Account(
        title=f"Routes for {counted(request.trucks, 'trucks')} among {counted(len(streets.rows), 'stations')}",
        figures={
            "Lost trips a day after the routes": f"{after:,.1f}",
            "If the bikes stayed where they are": against(None, [before], [after], who="the routes"),
            "Stops": f"{len(stops):,} (by {counted(len(trucks), 'trucks')})",
            "Bikes moved": f"{trucks['bikes'].sum():,}",
            "Bikes now": f"{city.now[city.movable].sum():,}",
            "Gain, less the cost of driving": f"{gain:,.1f} (no routes can gain over {bound:,.1f})",
        },
        tables={"Trucks": headed(trucks)},
        facts={"gain": gain, "bound": bound, "lost_before": before, "lost_after": after, **hidden.facts},
        page=functools.partial(route_page, streets, night, calls, trucks, request.device),
        assumptions=method_lines(night.solved) | _assumptions(request, streets),
        warnings=_warnings(request, streets, has_routes=len(trucks) > 0),
    )


def _calls(streets: Streets, night: Night, table: pl.DataFrame) -> pl.DataFrame:
    """The table of routes, with each place's coordinates, its `row` in the city (null at the depot), and its bikes."""
    station = np.asarray(night.routes.station)
    at_depot = pl.Series(station < 0)
    row = pl.Series(streets.rows[station]).set(at_depot, None)
    coordinates = streets.places_of(night.routes).select("lat", "lon")
    return table.hstack(coordinates).with_columns(row=row, bikes_now=streets.city.stations["bikes_now"].gather(row))


def _totals_by_truck(calls: pl.DataFrame) -> pl.DataFrame:
    totals = calls.group_by("truck", maintain_order=True).agg(
        stops=pl.col("row").count(),
        bikes=pl.col("move").clip(0).sum(),
        hours=pl.col("arrive").max(),
        saving=pl.col("saving").sum(),
    )
    hours = [hours_and_minutes(minutes) for minutes in totals["hours"]]
    return totals.with_columns(hours=pl.Series(hours, dtype=pl.String))


def _assumptions(request: RouteRequest, streets: Streets) -> dict[str, str]:
    depot = streets.places["station_id"][0]
    work = work_line(request.stop_seconds, request.pick_seconds, request.drop_seconds)
    budget = f"up to {request.seconds:g} seconds"
    if request.iterations is not None:
        budget = counted(request.iterations, "steps")
    return {
        "Trucks": (
            f"{request.trucks} of {request.truck_capacity} bikes, for {request.shift:g} minutes from {depot}, "
            f"which has {counted(request.spare_bikes, 'spare bikes')}"
        ),
        "Work": f"{work}; an hour's driving costs {request.driving_cost:g} lost trips",
        "Search": f"{budget}, from seed {request.seed}",
    }


def _warnings(request: RouteRequest, streets: Streets, has_routes: bool) -> list[str]:
    warnings = []
    if not has_routes:
        warnings.append(f"There are no routes: {_why_none(request, streets)}")
    there_and_back = streets.travel[0, 1:] + streets.travel[1:, 0]
    too_far = streets.city.ids.gather(streets.rows[there_and_back > 60 * request.shift])
    if len(too_far):
        warnings.append(
            f"{counted(len(too_far), 'stations')} cannot be reached from the depot and back within the shift: "
            f"{some(too_far, 8)}. Plan them with another --depot, or a longer --shift."
        )
    return warnings


def _why_none(request: RouteRequest, streets: Streets) -> str:
    shortest = _seconds_to_move_one_bike(request, streets) / 60
    if np.isfinite(shortest) and shortest > request.shift:
        return f"the shift of {request.shift:g} minutes is too short. Moving one bike takes {shortest:,.0f} at least."
    return "none was found that saves more than its driving costs, with the bikes that are there."


def _seconds_to_move_one_bike(request: RouteRequest, streets: Streets) -> float:
    """From the depot and back, by the shortest route that could move one. Infinite if none could."""
    from_depot = streets.travel[0, 1:]
    to_depot = streets.travel[1:, 0]
    between = streets.travel[1:, 1:].copy()
    np.fill_diagonal(between, np.inf)
    by_two_stations = from_depot[:, None] + between + to_depot
    seconds = by_two_stations.min() + 2 * request.stop_seconds
    if request.spare_bikes:
        seconds = min(seconds, (from_depot + to_depot).min() + request.stop_seconds)
    return seconds + request.pick_seconds + request.drop_seconds
