"""What a dispatcher reads of the routes."""

from __future__ import annotations

import datetime
import functools
from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted, distinct, some
from bikejax.city.city import Tables
from bikejax.city.trucks.route_setting import RouteSetting
from bikejax.city.trucks.served import ServedCity
from bikejax.jobs.route.page import route_page
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.sheets import Pause, SheetStyle, hours_and_minutes, sheets_of, with_files
from bikejax.jobs.route.steps import Routed
from bikejax.report.layout import Page
from bikejax.report.orders import ends_loaded
from bikejax.report.remarks import method_lines, turned_away
from bikejax.report.stocks import lost_trips
from bikejax.report.summary import Summary
from bikejax.report.wording import against, headed, reset_line, types_line, work_line
from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.planning import RoutePlan


def present(request: RouteRequest, setting: RouteSetting, routed: Routed, tables: Tables) -> Summary:
    city = setting.city
    calls = routed.calls
    plan, solved, before = routed.routes
    # Every saving that the summary states is in the one measure of its conclusion.
    trucks = _totals_by_truck(calls, "trips_saved" if city.contract is None else "saving")
    if before is None:
        before = lost_trips(solved.curves, city.now, city.known).item()
    after = before - float(calls["trips_saved"].sum())
    facts: dict[str, Any] = {"gain": plan.gain, "bound": plan.bound, "lost_before": before, "lost_after": after}
    if setting.clock is not None:
        facts["minutes_counted_after_leaving"] = round(setting.clock.until)
    fleet = counted(request.trucks or len(setting.served.trucks), "trucks")
    return Summary(
        title=f"Routes for {fleet} among {counted(len(setting.served.rows), 'stations')}",
        conclusion=_conclusion(setting, calls, trucks, before - after),
        figures=_figures(setting, routed, trucks, before, after),
        tables={"Trucks": headed(trucks.rename({"saving": "saves"}))},
        facts=facts | turned_away(city.demand, city.censoring).facts,
        page=functools.partial(_page, setting, routed, trucks, request.device, datetime.date.today()),
        assumptions=method_lines(solved) | reset_line("these stocks") | _assumptions(request, setting.served),
        warnings=_warnings(request, setting.served, has_routes=len(trucks) > 0) + _with_no_route(setting, plan),
    )


def _page(setting: RouteSetting, routed: Routed, trucks: pl.DataFrame, device: str, made: datetime.date) -> Page:
    served = setting.served
    style = SheetStyle(on_the_clock=setting.clock is not None, by_type=setting.city.demand.electric is not None)

    def date_of_shift(seconds: float) -> str:
        if served.origin is not None and served.origin.is_dated:
            return f"{served.origin.after(seconds / 60).shown:%A %Y-%m-%d}"
        if setting.planned is not None:
            return f"For {setting.planned:%A %Y-%m-%d}"
        return f"Made on {made:%A %Y-%m-%d}"

    fleet = [row.name for row in served.fleet.rows]
    sheets = with_files(sheets_of(routed.calls, trucks, style, _pauses(served)), routed.calls, fleet, date_of_shift)
    depot = None if served.depot is None else served.terminals[served.depot]
    return route_page(setting.city, routed.routes.solved, routed.calls, sheets, style, depot, device)


def _pauses(served: ServedCity) -> dict[int, Pause]:
    origin = served.origin
    if origin is None:
        return {}
    return {
        number: Pause(60 * start, f"from {origin.text_after(start)} to {origin.text_after(end)}")
        for number, truck in enumerate(served.trucks)
        for start, end in truck.timetable.breaks
    }


def _totals_by_truck(calls: pl.DataFrame, saving: str) -> pl.DataFrame:
    totals = calls.group_by("truck", maintain_order=True).agg(
        stops=pl.col("row").count(),
        bikes=((pl.col("move") - pl.col("move_electric")).clip(0) + pl.col("move_electric").clip(0)).sum(),
        ebikes=pl.col("move_electric").clip(0).sum(),
        broken=pl.col("broken").sum(),
        leaves=pl.col("time").first(),
        hours=pl.col("arrive").max(),
        ends_with=pl.col("load").last() + pl.col("broken").sum(),
        saving=pl.col(saving).sum(),
    )
    hours = [hours_and_minutes(minutes) for minutes in totals["hours"]]
    totals = totals.with_columns(hours=pl.Series(hours, dtype=pl.String))
    return totals.drop(column for column in ("ebikes", "broken", "ends_with") if not totals[column].sum())


def _conclusion(setting: RouteSetting, calls: pl.DataFrame, trucks: pl.DataFrame, saved: float) -> str:
    if trucks.is_empty():
        return "Send no truck, since no route would save more than it costs."
    work = f"Send {counted(len(trucks), 'trucks')} to {counted(int(trucks['stops'].sum()), 'stations')}"
    broken = int(calls["broken"].sum())
    also = f" and collects {counted(broken, 'broken bikes')}" if broken else ""
    when = "a day" if setting.clock is None else setting.clock.described
    amount = f"{saved:,.1f} trips {when}"
    if setting.city.contract is not None:
        amount = f"{calls['saving'].sum():,.1f} in fines and lost trips {when}"
    return f"{work}, which saves {amount}{also}, against leaving the bikes where they are."


def _figures(
    setting: RouteSetting, routed: Routed, trucks: pl.DataFrame, before: float, after: float
) -> dict[str, str]:
    city = setting.city
    plan = routed.routes.plan
    driving_hours = sum(route.driving for route in plan.routes.values()) / 3600
    lost = "Lost trips a day after the routes" if setting.clock is None else "Lost trips with the routes, in simulation"
    figures = {
        lost: f"{after:,.1f}",
        "If the bikes stayed where they are": against(None, [before], [after], who="the routes"),
        "Stops": f"{trucks['stops'].sum():,} (by {counted(len(trucks), 'trucks')})",
        "Bikes moved": f"{trucks['bikes'].sum():,}",
        "Bikes now": f"{city.now[city.known].sum():,}",
        "Hours of driving": f"{driving_hours:,.1f}",
    }
    if plan.bound is not None and plan.gain > 0:
        figures["The best possible routes are better by at most"] = f"{plan.bound / plan.gain - 1:.1%}"
    if setting.clock is not None and len(trucks):
        missed_by = routed.calls["short"].drop_nulls().to_numpy().mean()
        figures["Bikes by which the usual order is missed"] = f"{missed_by:.1f}"
    return figures


def _assumptions(request: RouteRequest, served: ServedCity) -> dict[str, str]:
    work = work_line(*served.fleet.handling)
    budget = f"up to {request.seconds:g} seconds"
    if request.iterations is not None:
        budget = counted(request.iterations, "steps")
    kinds = [_described(served, truck) for truck in served.trucks]
    trucks = some((f"{kinds.count(kind)} {kind}" for kind in distinct(kinds)), 6)
    assumed = {
        "Trucks": f"{trucks}; the depot has {counted(request.spare_bikes, 'spare bikes')}",
        "Work": f"{work}; an hour's driving costs {request.driving_cost:g} lost trips",
        "Search": f"{budget}, from seed {request.seed}",
    }
    if request.needs_types:
        assumed["Types"] = types_line(request.switch, request.switch_penalty)
    if request.broken_value is not None:
        assumed["Broken bikes"] = f"each counts for {request.broken_value:g} in lost trips, and frees its dock"
    return assumed


def _described(served: ServedCity, truck: Truck) -> str:
    (shift,) = truck.timetable.shifts
    start = served.terminals["station_id"][truck.start]
    text = f"of {truck.capacity} bikes for {shift.end - shift.start:g} minutes from {start}"
    if served.origin is None:
        return text
    return f"{text} at {served.origin.text_after(shift.start)}"


def _warnings(request: RouteRequest, served: ServedCity, has_routes: bool) -> list[str]:
    warnings = []
    if not has_routes:
        warnings.append(f"There are no routes: {_why_none(served, request.spare_bikes)}")
    warnings += served.warnings_of_distance()
    if request.spare_bikes and not any(truck.at_depot for truck in served.trucks):
        warnings.append("--spare-bikes are only for trucks that start at the depot.")
    return warnings


def _why_none(served: ServedCity, spare_bikes: int) -> str:
    longest = max(served.trucks, key=lambda truck: truck.back - truck.leave)
    shift = (longest.back - longest.leave) / 60
    has_bikes = spare_bikes + longest.load > 0
    shortest = served.roads.seconds_to_move_a_bike(longest, served.fleet.handling, has_bikes=has_bikes) / 60
    if np.isfinite(shortest) and shortest > shift:
        return f"the shift of {shift:g} minutes is too short. Moving one bike takes {shortest:,.0f} at least."
    return "none was found that saves more than its driving costs, with the bikes that are there."


def _with_no_route(setting: RouteSetting, plan: RoutePlan) -> list[str]:
    """A truck that is on the road still has to be told where to go."""
    served = setting.served
    return [
        f"Truck {row.name} has no more stops, and should finish at {served.name_of_terminal(truck.route_end)}. "
        f"{ends_loaded(truck.load)}".strip()
        for number, (row, truck) in enumerate(zip(served.fleet.rows, served.trucks, strict=True))
        if row.name in setting.under_way and number not in plan.routes
    ]
