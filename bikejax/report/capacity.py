"""What a person reads of a choice of docks."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import polars as pl

from bikejax._ledger import counted, some
from bikejax._requests import CapacityRequest
from bikejax.report.pages import Groups, Page, chart, page_of, series
from bikejax.report.palette import BLUE
from bikejax.report.remarks import fleet_remarks, method_line
from bikejax.report.summary import Account, headed, top
from bikejax.station.results import pick
from bikejax.workflows.capacity import Brief, Design
from bikejax.workflows.city import Tables


def _page(brief: Brief, design: Design, changes: pl.DataFrame, moves: pl.DataFrame | None, unit: str) -> Page:
    overview, lowest = [], [series(unit, BLUE, np.tensordot(brief.shares, design.frontier.penalty, 1))]
    if moves is not None:
        line = series(unit, BLUE, moves["penalty"].to_numpy())
        overview.append(chart("What moving more docks does", moves["docks_moved"], "Docks moved", unit, [line]))
    title, marks = "What the number of docks does, at the best stock", {"capacity_now": "Now", "capacity": "Proposed"}
    details = [chart(title, brief.capacities.tolist(), "Docks", unit, lowest, marks=marks)]
    groups: Groups = {"Add docks": pl.col("change") > 0, "Remove docks": pl.col("change") < 0, "No change": True}
    headings = {"capacity": "Docks proposed", "penalty": unit}
    return page_of(
        brief.city,
        changes,
        "saving",
        groups,
        overview,
        details,
        headings,
        ("change", "saving", "capacity_now", "capacity"),
    )


def present(request: CapacityRequest, brief: Brief, design: Design, tables: Tables) -> Account:
    city, choice = brief.city, design.choice
    change, penalty, before = (
        choice.docks - city.capacity,
        brief.shares @ design.penalty,
        brief.shares @ design.penalty_now,
    )
    noun = "lost trips" if set(request.prices.values()) == {1} else "penalty"
    figures = {
        f"{noun.capitalize()} a day with the new docks": f"{penalty[city.active].sum():,.1f}",
        "With the docks as they are": f"{before[city.active].sum():,.1f}",
        "Docks added": f"{change[change > 0].sum():,}",
        "Docks removed": f"{-change[change < 0].sum():,}",
    }
    facts: dict[str, Any] = {"penalty": float(penalty.sum())}
    notes, warnings = fleet_remarks(city, design.target, request.bikes)
    lead: list[str] = []
    edge = [] if choice.on_edge is None else city.stations["station_id"].filter(choice.on_edge).to_list()
    if brief.cost is not None:
        spent = pick(brief.cost, choice.docks)[city.rebuildable].sum()
        figures[f"Cost of the docks plus {noun}, a day"] = f"{spent + penalty[city.active].sum():,.1f}"
        if edge:
            facts["on_edge"] = edge
            warnings.append(
                f"At {counted(len(edge), 'stations')} the best capacity is on the edge of the allowed range, "
                f"so a wider one may do better: {some(edge)}."
            )
    elif request.move_docks is None:
        cure = "Pass --dock-cost, --cost-table or --move-docks to choose them."
        lead.append(f"There is nothing to decide, so the docks stay as they are. {cure}")
        figures = {f"{noun.capitalize()} a day, with the docks as they are": f"{before[city.active].sum():,.1f}"}
    elif edge:
        notes.append(f"{counted(len(edge), 'stations')} stopped on the edge of the allowed range of capacities.")
    columns = {"capacity": choice.docks, "change": change, "saving": before - penalty, "penalty": penalty}
    changes = city.stations.select("station_id", "name", capacity_now="capacity", **columns)
    largest = headed(top(changes.filter(change != 0), pl.col("change").abs()), *changes.drop("penalty").columns)
    title, shown = f"Docks for {counted(city.active.sum(), 'stations')}", {"Largest changes": largest}
    page = functools.partial(_page, brief, design, changes, tables.get("moves.csv"), f"{noun.capitalize()} a day")
    settled = {"min_capacity": brief.capacities[0], "max_capacity": brief.capacities[-1]}
    return Account(
        title, figures, shown, facts, page, method_line(design.solved), notes, warnings, settled=settled, lead=lead
    )
