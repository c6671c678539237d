"""What a dispatcher reads of the routes."""

from __future__ import annotations

import datetime
import functools
from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted, distinct, some
from bikejax.city.city import Tables
from bikejax.demand.rates import clock_text
from bikejax.jobs.route.page import route_page
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.sheets import hours_and_minutes
from bikejax.jobs.route.steps import Night, Outcome, described_calls
from bikejax.jobs.route.streets import Crew, Streets
from bikejax.page.account import Account
from bikejax.page.remarks import method_lines, turned_away
from bikejax.page.stocks import lost_trips
from bikejax.page.wording import against, headed, types_line, work_line


def present(request: RouteRequest, streets: Streets, night: Night, tables: Tables) -> Account:
    city = streets.city
    outcome = night.routes
    assert isinstance(outcome, Outcome)
    calls = described_calls(streets, outcome)
    trucks = _totals_by_truck(calls)
    before = outcome.lost_before
    if before is None:
        before = lost_trips(night.solved.curves, city.now, city.known).item()
    after = before - float(calls["trips_saved"].sum())
    facts: dict[str, Any] = {"gain": outcome.gain, "bound": outcome.bound, "lost_before": before, "lost_after": after}
    if streets.clock is not None:
        facts["minutes_counted_after_leaving"] = streets.clock.until - streets.clock.departure.minute
    fleet = counted(request.trucks or len(streets.crews), "trucks")
    return Account(
        title=f"Routes for {fleet} among {counted(len(streets.rows), 'stations')}",
        conclusion=_conclusion(streets, calls, trucks, before - after),
        figures=_figures(streets, outcome, trucks, before, after),
        tables={"Trucks": headed(trucks.rename({"saving": "saves"}))},
        facts=facts | turned_away(city.demand, city.censoring).facts,
        page=functools.partial(route_page, streets, night, calls, trucks, request.device, datetime.date.today()),
        assumptions=method_lines(night.solved) | _assumptions(request, streets),
        warnings=_warnings(request, streets, has_routes=len(trucks) > 0),
    )


def _totals_by_truck(calls: pl.DataFrame) -> pl.DataFrame:
    totals = calls.group_by("truck", maintain_order=True).agg(
        stops=pl.col("row").count(),
        bikes=((pl.col("move") - pl.col("move_electric")).clip(0) + pl.col("move_electric").clip(0)).sum(),
        ebikes=pl.col("move_electric").clip(0).sum(),
        broken=pl.col("broken").sum(),
        leaves=pl.col("time").first(),
        hours=pl.col("arrive").max(),
        saving=pl.col("saving").sum(),
    )
    hours = [hours_and_minutes(minutes) for minutes in totals["hours"]]
    totals = totals.with_columns(hours=pl.Series(hours, dtype=pl.String))
    return totals.drop(column for column in ("ebikes", "broken") if not totals[column].sum())


def _conclusion(streets: Streets, calls: pl.DataFrame, trucks: pl.DataFrame, saved: float) -> str:
    if trucks.is_empty():
        return "Send no truck, since no route would save more than it costs."
    work = f"Send {counted(len(trucks), 'trucks')} to {counted(int(trucks['stops'].sum()), 'stations')}"
    broken = int(calls["broken"].sum())
    also = f" and collects {counted(broken, 'broken bikes')}" if broken else ""
    when = "a day" if streets.clock is None else streets.clock.span
    return f"{work}, which saves {saved:,.1f} trips {when}{also}, against leaving the bikes where they are."


def _figures(streets: Streets, outcome: Outcome, trucks: pl.DataFrame, before: float, after: float) -> dict[str, str]:
    city = streets.city
    gain = f"{outcome.gain:,.1f}"
    lost = "Lost trips a day after the routes" if streets.clock is None else "Lost trips with the routes, in simulation"
    if outcome.bound is None:
        gain += " (against no trucks)"
    else:
        gain += f" (no routes can gain over {outcome.bound:,.1f})"
    figures = {
        lost: f"{after:,.1f}",
        "If the bikes stayed where they are": against(None, [before], [after], who="the routes"),
        "Stops": f"{trucks['stops'].sum():,} (by {counted(len(trucks), 'trucks')})",
        "Bikes moved": f"{trucks['bikes'].sum():,}",
        "Bikes now": f"{city.now[city.known].sum():,}",
        "Gain, less the cost of driving": gain,
    }
    if streets.clock is not None and len(trucks):
        figures["Bikes by which the usual order is missed"] = (
            f"{outcome.calls['short'].drop_nulls().to_numpy().mean():.1f}"
        )
    return figures


def _assumptions(request: RouteRequest, streets: Streets) -> dict[str, str]:
    work = work_line(request.stop_seconds, request.pick_seconds, request.drop_seconds)
    budget = f"up to {request.seconds:g} seconds"
    if request.iterations is not None:
        budget = counted(request.iterations, "steps")
    kinds = [_described(streets, crew) for crew in streets.crews]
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


def _described(streets: Streets, crew: Crew) -> str:
    vehicle = crew.vehicle
    start = streets.places["station_id"][crew.start]
    text = f"of {vehicle.capacity} bikes for {vehicle.shift:g} minutes from {start}"
    if streets.clock is None:
        return text
    return f"{text} at {clock_text(streets.clock.departure.minute + int(crew.leave) // 60)}"


def _warnings(request: RouteRequest, streets: Streets, has_routes: bool) -> list[str]:
    warnings = []
    if not has_routes:
        warnings.append(f"There are no routes: {_why_none(request, streets)}")
    first = streets.terminals
    travel = streets.travel
    by_truck = [
        travel[crew.start, first:] + travel[first:, crew.end] > 60 * crew.vehicle.shift for crew in streets.crews
    ]
    too_far = streets.city.ids.gather(streets.rows[np.all(by_truck, axis=0)])
    if len(too_far):
        warnings.append(
            f"{counted(len(too_far), 'stations')} cannot be reached from the depot and back within the shift: "
            f"{some(too_far, 8)}. Plan them with another --depot, or a longer --shift."
        )
    if request.spare_bikes and streets.depot not in [crew.start for crew in streets.crews]:
        warnings.append("--spare-bikes are only for trucks that start at the depot.")
    return warnings


def _why_none(request: RouteRequest, streets: Streets) -> str:
    longest = max(streets.crews, key=lambda crew: crew.vehicle.shift)
    shift = longest.vehicle.shift
    shortest = _seconds_to_move_one_bike(request, streets, longest) / 60
    if np.isfinite(shortest) and shortest > shift:
        return f"the shift of {shift:g} minutes is too short. Moving one bike takes {shortest:,.0f} at least."
    return "none was found that saves more than its driving costs, with the bikes that are there."


def _seconds_to_move_one_bike(request: RouteRequest, streets: Streets, crew: Crew) -> float:
    """From the truck's start to its end, by the shortest route that could move one. Infinite if none could."""
    first = streets.terminals
    out = streets.travel[crew.start, first:]
    back = streets.travel[first:, crew.end]
    between = streets.travel[first:, first:].copy()
    np.fill_diagonal(between, np.inf)
    seconds = (out[:, None] + between + back).min() + 2 * request.stop_seconds
    if request.spare_bikes or crew.vehicle.load:
        seconds = min(seconds, (out + back).min() + request.stop_seconds)
    return seconds + request.pick_seconds + request.drop_seconds
