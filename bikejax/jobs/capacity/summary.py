"""What a person reads of a choice of docks."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted, distinct, some
from bikejax.city.arrays import arrays_of
from bikejax.city.city import Tables
from bikejax.city.docks.design import DockDesign
from bikejax.city.docks.rules import DockRules
from bikejax.city.noise import RANGE_CHANCE
from bikejax.city.pooling import COSTLY_POOLING
from bikejax.jobs.capacity.council import council_of
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.report.charts import chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.noise import noise_line, range_facts, range_figure
from bikejax.report.palette import BLUE
from bikejax.report.remarks import allocation_remarks, method_lines
from bikejax.report.summary import Summary
from bikejax.report.wording import headed, reset_line, top, works_text
from bikejax.station.results import pick

_NOTHING_TO_DECIDE = (
    "There is nothing to decide, so the docks stay as they are. "
    "Pass --add-docks, --move-docks, --dock-cost, --cost-table or --service to choose them."
)
# A day, in the whole city.
_NEXT_TO_NO_TRIPS = 0.01


def present(request: CapacityRequest, rules: DockRules, design: DockDesign, tables: Tables) -> Summary:
    city = rules.city
    noun = "lost trips" if arrays_of(request, city).counts_trips else "penalty"
    decides = rules.decides
    changes = _changes(rules, design)
    largest = top(changes.filter(pl.col("change") != 0), pl.col("change").abs())
    facts: dict[str, Any] = {"penalty": float((rules.shares @ design.penalty).sum())}
    notes, warnings = allocation_remarks(city, design.target, request.bikes)

    on_edge = [] if design.choice.on_edge is None else city.ids.filter(design.choice.on_edge).to_list()
    if on_edge and rules.cost is not None:
        facts["on_edge"] = on_edge
        warnings.append(
            f"At {counted(len(on_edge), 'stations')} the best capacity is on the edge of the allowed range, "
            f"so a wider one may do better: {some(on_edge)}."
        )
    elif on_edge:
        notes.append(f"{counted(len(on_edge), 'stations')} stopped on the edge of the allowed range of capacities.")
    warnings += _caveats(design, noun) + _idle_docks(rules, design, request.unit_of_costs)
    figures = _figures(rules, design, noun, decides)
    assumptions = method_lines(design.solved) | reset_line("the targets")
    if design.noise is not None:
        figures |= _noise_figures(rules, design, noun, decides)
        facts |= range_facts(design.noise)
        assumptions |= noise_line(city)
        if not decides:
            warnings.append("Docks have no cost here, so chance_more is high wherever one more would save anything.")

    short_tables = {"Largest changes": headed(largest.drop("penalty"))}
    if design.shortfalls:
        facts["short_of_service"] = distinct(tables["service.csv"]["station_id"])
        warnings.insert(0, _short_of_service(rules, tables["service.csv"]))
        most_visits = top(tables["service.csv"], pl.col("visits").fill_null(np.inf))
        short_tables["Stations that need visits"] = headed(most_visits)
    council = None if design.benefit is None else functools.partial(council_of, request, rules, design, tables)
    unit = f"{noun.capitalize()} a day"

    return Summary(
        title=f"Docks for {counted(city.active.sum(), 'stations')}",
        conclusion=_conclusion(rules, design, noun),
        figures=figures,
        tables=short_tables,
        facts=facts,
        page=functools.partial(
            _page, rules, design, changes, tables.get("moves.csv"), unit, tables.get("budget.csv"), council
        ),
        assumptions=assumptions,
        notes=notes,
        warnings=warnings,
        settled={"min_capacity": rules.limits[0], "max_capacity": rules.limits[1]},
        lead=[] if decides else [_NOTHING_TO_DECIDE],
    )


def _conclusion(rules: DockRules, design: DockDesign, noun: str) -> str:
    city = rules.city
    change = design.choice.docks - city.capacity
    if not change.any():
        return "Keep the docks as they are."
    saved = (rules.shares @ (design.penalty_now - design.penalty))[city.active].sum()
    effect = f"saves {saved:,.1f}" if saved >= 0 else f"costs {-saved:,.1f}"
    unit = "trips" if noun == "lost trips" else "in penalty"
    return f"{works_text(change)}, which {effect} {unit} a day against today's docks at their best stocks."


def _short_of_service(rules: DockRules, short: pl.DataFrame) -> str:
    def cure(visits: int | None) -> str:
        return "no number of visits is enough" if visits is None else f"{counted(visits, 'visits')} a day"

    hardest_day = short.sort("visits", descending=True, maintain_order=True).unique(
        "station_id", keep="first", maintain_order=True
    )
    stations = [f"{station} ({cure(visits)})" for station, visits in hardest_day["station_id", "visits"].rows()]
    return (
        f"No allowed size serves {100 * (rules.service or 0):g}% at {counted(len(stations), 'stations')}, "
        f"so each has its largest. A truck's visits would do the rest, as service.csv shows: {some(stations, 8)}."
    )


def _idle_docks(rules: DockRules, design: DockDesign, unit_of_costs: float) -> list[str]:
    by_added = design.choice.by_added
    if by_added is None:
        return []
    idle_modules = int((by_added[:-1] - by_added[-1] < _NEXT_TO_NO_TRIPS * unit_of_costs).sum())
    if not idle_modules:
        return []
    return [f"The last {counted(rules.module * idle_modules, 'docks')} of the budget would save next to nothing."]


def _caveats(design: DockDesign, noun: str) -> list[str]:
    warnings = [
        f"The limit {limit.flags} holds back {counted(len(limit.stations), 'stations')}, and costs "
        f"{limit.cost:,.1f} {noun} a day: {some(limit.stations)}. Widen it if they can be rebuilt so."
        for limit in design.limits
    ]
    if design.choice.gap >= _NEXT_TO_NO_TRIPS:
        warnings.append(f"The search stopped short of proof. Other docks may save up to {design.choice.gap:,.2f} more.")
    if design.pooling_cost >= COSTLY_POOLING:
        warnings.append(
            "Working days and days off are pooled, though they differ. That hides the peaks that docks are needed for, "
            f"and costs about {design.pooling_cost:.0%} of the {noun}. Pass --by-day weekend."
        )
    return warnings


def _changes(rules: DockRules, design: DockDesign) -> pl.DataFrame:
    """A row for each station, with the kinds of day weighted together."""
    before = rules.shares @ design.penalty_now
    after = rules.shares @ design.penalty
    changes = rules.city.stations.select(
        "station_id",
        "name",
        capacity_now="capacity",
        capacity=design.choice.docks,
        change=design.choice.docks - rules.city.capacity,
        saving=before - after,
        penalty=after,
    )
    if design.chance_more is None:
        return changes
    return changes.with_columns(chance_more=pl.Series(design.chance_more, nan_to_null=True))


def _figures(rules: DockRules, design: DockDesign, noun: str, decides: bool) -> dict[str, str]:
    city = rules.city
    before = (rules.shares @ design.penalty_now)[city.active].sum()
    if not decides:
        return {f"{noun.capitalize()} a day, with the docks as they are": f"{before:,.1f}"}
    after = (rules.shares @ design.penalty)[city.active].sum()
    change = design.choice.docks - city.capacity
    figures = {
        f"{noun.capitalize()} a day with the new docks": f"{after:,.1f}",
        "With the docks as they are": f"{before:,.1f}",
        "Docks added": f"{change[change > 0].sum():,}",
        "Docks removed": f"{-change[change < 0].sum():,}",
    }
    if rules.cost is not None:
        spent = pick(rules.cost, design.choice.docks)[city.rebuildable].sum()
        figures[f"Cost of the docks plus {noun}, a day"] = f"{spent + after:,.1f}"
    by_added = design.choice.by_added
    if by_added is not None and np.isfinite(by_added).sum() > 1:
        savings = -np.diff(by_added[np.isfinite(by_added)])
        piece = "dock" if rules.module == 1 else f"{rules.module} docks"
        figures[f"Saved a day by the first {piece}, and by the last"] = f"{savings[0]:,.2f} and {savings[-1]:,.2f}"
    return figures


def _noise_figures(rules: DockRules, design: DockDesign, noun: str, decides: bool) -> dict[str, str]:
    assert design.noise is not None
    assert design.chance_more is not None
    figures = range_figure(rules.city, design.noise, f"{noun.capitalize()} a day")
    if decides:
        grows = design.choice.docks > rules.city.capacity
        in_doubt = grows & (design.chance_more < RANGE_CHANCE)
        label = f"Stations that get docks with a chance under {RANGE_CHANCE:.0%} that those pay"
        figures[label] = f"{in_doubt.sum():,} (of {grows.sum():,})"
    return figures


def _page(
    rules: DockRules,
    design: DockDesign,
    changes: pl.DataFrame,
    moves: pl.DataFrame | None,
    unit: str,
    budget: pl.DataFrame | None = None,
    council: Callable[[], Page] | None = None,
) -> Page:
    overview = []
    if budget is not None:
        line = series(unit, BLUE, budget["penalty"].to_numpy())
        overview.append(chart("What each further dock buys", budget["docks_added"], "Docks added", unit, [line]))
    if moves is not None:
        line = series(unit, BLUE, moves["penalty"].to_numpy())
        overview.append(chart("What moving more docks does", moves["docks_moved"], "Docks moved", unit, [line]))
    frontier = chart(
        "What the number of docks does, at the best stock",
        rules.capacities.tolist(),
        "Docks",
        unit,
        [series(unit, BLUE, np.tensordot(rules.shares, design.frontier.penalty, 1))],
        marks={"capacity_now": "Now", "capacity": "Proposed"},
    )
    page = page_of(
        rules.city,
        changes,
        sort_by="saving",
        leading=["change", "saving", "chance_more", "capacity_now", "capacity"],
        groups={"Add docks": pl.col("change") > 0, "Remove docks": pl.col("change") < 0, "No change": True},
        more_and_fewer=True,
        overview=overview,
        details=[frontier],
        headings={"capacity": "Docks proposed", "penalty": unit},
    )
    return page if council is None else page | {"council": council()}
