"""What a person reads of a plan."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax.city.bike_allocation import spread_evenly
from bikejax.city.city import City, Stocks, Tables
from bikejax.city.ebikes import mix_now, reaching
from bikejax.city.planning import Plan
from bikejax.city.pooling import COSTLY_POOLING
from bikejax.ebikes.stocks import Mix
from bikejax.jobs.plan.fines import minutes_facts, minutes_figures, trade_facts, trade_table
from bikejax.jobs.plan.page import plan_page
from bikejax.jobs.plan.request import PlanRequest
from bikejax.report.noise import noise_line, range_facts, range_figure
from bikejax.report.remarks import allocation_remarks, method_lines, stations_covered, turned_away
from bikejax.report.stocks import counts_trips, lost_trips, total_at, unit_of
from bikejax.report.summary import Summary
from bikejax.report.wording import (
    SHOWN_ROWS,
    against,
    amounts_by_day,
    by_day,
    headed,
    per_day,
    reset_line,
    top,
    types_line,
)
from bikejax.station.results import pick


def present(request: PlanRequest, city: City, plan: Plan, tables: Tables) -> Summary:
    notes, warnings = allocation_remarks(city, plan.target, request.bikes)
    if plan.leave is not None:
        warnings += _lack_of_bikes(request, city, plan.target, plan.leave)
    if plan.pooling_cost >= COSTLY_POOLING:
        warnings.append(
            "Working days and days off are pooled, though they differ. Planning each apart would lose about "
            f"{plan.pooling_cost:.0%} fewer trips. Pass --for tomorrow, or --by-day weekend."
        )
    hidden = turned_away(city.demand, city.censoring, city.stations.select("station_id", "name"))
    return Summary(
        title=f"Plan for {stations_covered(city)}",
        conclusion=_conclusion(city, plan),
        figures=_figures(city, plan) | hidden.figures,
        tables=_short_tables(request, city, plan, tables) | hidden.tables,
        facts=_facts(city, plan) | hidden.facts,
        page=functools.partial(plan_page, city, plan, tables["plan.csv"], request.device),
        assumptions=_assumptions(request, city, plan),
        notes=notes,
        warnings=warnings,
    )


def _conclusion(city: City, plan: Plan) -> str:
    days = city.demand.days
    measure, unit = (_lost, "trips a day") if plan.fines is None else (_cost, "a day in fines and lost trips")
    if plan.leave is None:
        even = _same_bikes_evenly(city, _target(plan), city.active)
        saved = measure(city, plan, even, city.active) - measure(city, plan, _target(plan), city.active)
        return (
            f"Start each station at its target, which saves {amounts_by_day(days, saved, unit)} against the "
            "same bikes spread evenly."
        )
    stops = _moves(city, plan).any(axis=0).sum(axis=-1)
    if not stops.any():
        return "Leave the bikes where they are, since no stop would save more than it costs."
    saved = measure(city, plan, _now(city, plan), city.known) - measure(city, plan, _leave(plan), city.known)
    work = amounts_by_day(days, stops, "stop" if stops.tolist() == [1] else "stops", ",")
    return (
        f"Make {work} before the day starts, which saves {amounts_by_day(days, saved, unit)} against leaving "
        "the bikes where they are."
    )


def _figures(city: City, plan: Plan) -> dict[str, str]:
    curves = plan.solved.curves
    days = city.demand.days
    figures = _figures_at_targets(city, plan) if plan.leave is None else _figures_after_stops(city, plan)
    # What the user asked for with an option follows the first figure, so that it is among the headlines.
    first, *others = figures.items()
    figures = dict([first]) | _fines_figures(city, plan) | _noise_figures(city, plan) | dict(others)
    if plan.allocation is not None and np.isfinite(plan.allocation.bike_value).all():
        figures["Penalty that one more bike would save"] = by_day(days, plan.allocation.bike_value, ".3f")
    if curves.rental_wait is not None and curves.return_wait is not None:
        waiting = total_at(curves.rental_wait + curves.return_wait, plan.target, city.active)
        figures["Minutes that riders wait a day"] = by_day(days, waiting)
    if plan.by_type is not None:
        figures["E-bikes at the targets"] = by_day(days, plan.by_type.target.electric[:, city.active].sum(axis=-1), ",")
    if not counts_trips(curves):
        figures["Penalty a day at the targets"] = by_day(days, _penalty(plan)[:, city.active].sum(axis=-1))
    if plan.minutes is not None:
        figures |= minutes_figures(city, plan.minutes)
    return figures


def _fines_figures(city: City, plan: Plan) -> dict[str, str]:
    if plan.fines is None:
        return {}
    days = city.demand.days
    if plan.leave is None:
        return {"Fines a day at the targets": by_day(days, total_at(plan.fines, plan.target, city.active))}
    before, after = (total_at(plan.fines, stock, city.known) for stock in (city.now, plan.leave))
    changes = (f"{new:,.1f} ({old:,.1f} with none)" for old, new in zip(before, after, strict=True))
    return {"Fines a day after the stops": per_day(days, changes)}


def _noise_figures(city: City, plan: Plan) -> dict[str, str]:
    if plan.noise is None:
        return {}
    figures = range_figure(city, plan.noise, f"{unit_of(plan.solved.curves)} at the targets")
    if plan.noise.within_noise is not None:
        figures["Stops that are within the noise"] = by_day(city.demand.days, plan.noise.within_noise.sum(axis=-1), ",")
    return figures


def _figures_at_targets(city: City, plan: Plan) -> dict[str, str]:
    days = city.demand.days
    active = city.active
    planned = _lost(city, plan, _target(plan), active)
    even = _lost(city, plan, _same_bikes_evenly(city, _target(plan), active), active)
    return {
        "Lost trips a day at the targets": by_day(days, planned),
        "With the same bikes spread evenly": against(days, even, planned),
        "Bikes at the targets": f"{_bikes_at_targets(city, plan)} (in {city.capacity[active].sum():,} docks)",
    }


def _figures_after_stops(city: City, plan: Plan) -> dict[str, str]:
    days = city.demand.days
    known = city.known
    before = _lost(city, plan, _now(city, plan), known)
    after = _lost(city, plan, _leave(plan), known)
    even = _lost(city, plan, _same_bikes_evenly(city, _leave(plan), known), known)
    at_targets = _lost(city, plan, _target(plan), city.active)
    move = _moves(city, plan)
    added = move.clip(0).sum(axis=(0, -1))
    taken = (-move).clip(0).sum(axis=(0, -1))
    # The report starts a new line at each semicolon, which must not happen inside a bracket.
    bikes_at_targets = _bikes_at_targets(city, plan).replace(";", ",")
    return {
        "Lost trips a day after the stops": by_day(days, after),
        "If the bikes stayed where they are": against(days, before, after, who="the stops"),
        "Stops tonight": by_day(days, move.any(axis=0).sum(axis=-1), ","),
        "Bikes moved": by_day(days, np.maximum(added, taken), ","),
        "Bikes now": f"{city.now[known].sum():,} (in {city.capacity[known].sum():,} docks)",
        "With the same bikes spread evenly": by_day(days, even),
        "With every station at its target": f"{by_day(days, at_targets)} (with {bikes_at_targets} bikes)",
    }


def _bikes_at_targets(city: City, plan: Plan) -> str:
    return by_day(city.demand.days, plan.target[:, city.active].sum(axis=-1), ",")


def _penalty(plan: Plan) -> Float[np.ndarray, "day station"]:
    """At the targets."""
    if plan.by_type is None:
        return np.asarray(pick(plan.solved.curves.penalty, plan.target))
    return plan.by_type.curves.penalty.at(plan.by_type.target)


def _now(city: City, plan: Plan) -> Mix:
    return Mix(city.now, 0 * city.now) if plan.by_type is None else mix_now(city)


def _target(plan: Plan) -> Mix:
    return Mix(plan.target, 0 * plan.target) if plan.by_type is None else plan.by_type.target


def _leave(plan: Plan) -> Mix:
    assert plan.leave is not None
    if plan.by_type is None or plan.by_type.leave is None:
        return Mix(plan.leave, 0 * plan.leave)
    return plan.by_type.leave


def _moves(city: City, plan: Plan) -> Int[np.ndarray, "2 day station"]:
    """Tonight's, of the classic bikes and of the e-bikes."""
    now = _now(city, plan)
    leave = _leave(plan)
    return np.stack([leave.classic - now.classic, leave.electric - now.electric])


def _lost(city: City, plan: Plan, stock: Mix, counted: Bool[np.ndarray, " station"]) -> Float[np.ndarray, " day"]:
    if plan.by_type is None:
        return lost_trips(plan.solved.curves, stock.total, counted)
    return plan.by_type.lost_trips(city, stock, counted)


def _cost(city: City, plan: Plan, stock: Mix, counted: Bool[np.ndarray, " station"]) -> Float[np.ndarray, " day"]:
    if plan.by_type is None:
        return total_at(plan.solved.curves.penalty, stock.total, counted)
    return reaching(plan.by_type.curves.penalty, city).at(stock)[:, counted].sum(axis=-1)


def _same_bikes_evenly(city: City, stock: Mix, counted: Bool[np.ndarray, " station"]) -> Mix:
    bikes, ebikes = (part[:, counted].sum(axis=-1, keepdims=True) for part in stock)
    total = spread_evenly(np.where(counted, city.capacity, 0), bikes)
    return Mix(total, np.stack([spread_evenly(*day) for day in zip(total, ebikes, strict=True)]))


def _lack_of_bikes(request: PlanRequest, city: City, target: Stocks, leave: Stocks) -> list[str]:
    """A warning if the plan needs more bikes than the status shows, on any kind of day."""
    movable = city.movable
    now = city.now[movable].sum()
    if request.bikes is not None:
        missing = leave[:, movable].sum(axis=-1).max() - now
        if missing > 0:
            return [f"--bikes {request.bikes} needs {missing:,} more bikes than the stations hold now."]
        return []
    wanted = target[:, movable].sum(axis=-1).max()
    available = now + request.spare_bikes
    if wanted > available:
        return [
            f"The targets in plan.csv need {wanted:,} bikes, and the city has {available:,}. "
            "Follow stops.csv for what to change, since it uses only the bikes that are there."
        ]
    return []


def _short_tables(request: PlanRequest, city: City, plan: Plan, tables: Tables) -> dict[str, pl.DataFrame]:
    shown = {}
    if "stops.csv" in tables:
        shown["Tonight's best stops"] = headed(
            tables["stops.csv"].drop("ebikes_now", "leave_electric", strict=False).head(SHOWN_ROWS)
        )
    worst = top(tables["plan.csv"].drop_nulls("target"), "penalty")
    worst = worst.with_columns(range=pl.format("{}-{}", "low", "high"))
    columns = [
        "station_id",
        "name",
        "day",
        "capacity",
        "target",
        "target_electric",
        "range" if plan.fines is None else "fines",
        "lost_rentals",
        "lost_returns",
    ]
    shown["Stations that lose most a day, at their targets"] = headed(worst, *columns)
    if plan.trade is not None:
        shown |= trade_table(city, plan.trade, request.money_a_trip)
    if "visits.csv" in tables:
        shown["Daytime visits that save most"] = headed(tables["visits.csv"].head(SHOWN_ROWS))
    return shown


def _assumptions(request: PlanRequest, city: City, plan: Plan) -> dict[str, str]:
    assumed = method_lines(plan.solved) | reset_line("the stocks that are compared")
    assumed["Range"] = f"stocks whose penalty is within {request.tolerance * request.unit_of_costs:g} of the best"
    if plan.leave is not None:
        assumed["Range"] += ", which is also the price of a stop"
    assumed["Evenly"] = "like half full, but with the plan's own number of bikes"
    if plan.by_type is not None:
        assumed["Types"] = types_line(request.switch, request.switch_penalty)
    if plan.noise is not None:
        assumed |= noise_line(city)
    cut_error = plan.solved.curves.cut_error
    if cut_error is not None:
        assumed["Patience"] = (
            f"{request.patience:g} minutes on average; a minute's wait costs {request.rental_wait_penalty:g} for a "
            f"renter and {request.return_wait_penalty:g} for a returner; cutting queues errs by "
            f"{pick(cut_error, plan.target).max():.0e} at most"
        )
    return assumed


def _facts(city: City, plan: Plan) -> dict[str, Any]:
    penalty = _penalty(plan).sum(axis=-1)
    facts: dict[str, Any] = {"stations": len(city.stations), "penalty": penalty.tolist()}
    if city.status_time is not None:
        facts["status_time"] = city.status_time.isoformat()
    if plan.leave is not None:
        facts["lost_before"] = _lost(city, plan, _now(city, plan), city.known).tolist()
        facts["lost_after"] = _lost(city, plan, _leave(plan), city.known).tolist()
    if plan.allocation is not None:
        facts["bike_value"] = [None if np.isnan(value) else value for value in plan.allocation.bike_value.tolist()]
    if plan.minutes is not None:
        facts |= minutes_facts(plan.minutes)
    if plan.trade is not None:
        facts |= trade_facts(plan.trade)
    if plan.noise is not None:
        facts |= range_facts(plan.noise)
        if plan.noise.within_noise is not None:
            facts["within_noise"] = [city.ids.filter(day).to_list() for day in plan.noise.within_noise]
    return facts
