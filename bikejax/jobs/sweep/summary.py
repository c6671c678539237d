"""What a person reads of a sweep."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import polars as pl

from bikejax._ledger import counted, some
from bikejax.city.city import Tables
from bikejax.city.docks.regrets import Regrets, SweptCity
from bikejax.jobs.sweep.request import SweepRequest
from bikejax.jobs.sweep.steps import SweepTask, Swept
from bikejax.report.charts import chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, RED
from bikejax.report.remarks import stencil_line
from bikejax.report.summary import Summary
from bikejax.report.wording import headed, reset_line, top, works_text

_CHANGE = pl.col("capacity") - pl.col("capacity_now")


def present(request: SweepRequest, task: SweepTask, swept: Swept, tables: Tables) -> Summary:
    shards = f"{len(swept.shards):,} in {swept.shards[0].parent}"
    if swept.resumed:
        shards += f", {swept.resumed:,} of them from an earlier run"
    if task.city is None:
        assert task.work is not None
        stations = len(task.work.city.stations)
        each_station = f"{counted(len(task.work.scenarios), 'scenarios')}, at its own capacity"
    else:
        layout = task.city.layout
        stations = len(layout.ids)
        docks = f"capacities {layout.capacities[0]} to {layout.capacities[-1]}"
        each_station = f"{counted(layout.scenarios, 'scenarios')}, at {docks}"
    summary = Summary(
        title=f"Sweep of {counted(stations, 'stations')}",
        conclusion="Each station kept its docks, so there is nothing to choose. Pass --min and --max to try others.",
        figures={"Each station": each_station, "Shards": shards},
        tables={},
        facts={"shards": len(swept.shards), "resumed": swept.resumed}
        | ({"swept": task.made_from} if task.made_from else {}),
        assumptions={} if task.work is None else stencil_line(swept.native),
    )
    if task.city is None or swept.regrets is None:
        return summary
    return _with_conclusion(request, summary, task.city, swept.regrets, tables["conclusion.csv"])


def _with_conclusion(
    request: SweepRequest, summary: Summary, city: SweptCity, regrets: Regrets, conclusion: pl.DataFrame
) -> Summary:
    rows = conclusion.with_columns(change=_CHANGE)
    concluded = rows.filter(regrets.concluded)
    comparable = concluded.drop_nulls("regret_now")
    gain = (comparable["regret_now"] - comparable["expected_regret"]).sum()
    agreeing = (concluded["lowest_best"] == concluded["highest_best"]).sum()
    figures = {
        "Expected regret a day, of the best on average": f"{concluded['expected_regret'].sum():,.1f}",
        "Worst regret a day, of the safest": f"{concluded['worst_regret'].sum():,.1f}",
        "Docks": f"{rows['capacity'].sum():,} (now {rows['capacity_now'].sum():,})",
        "Stations on which all scenarios agree": f"{agreeing:,} (of {len(concluded):,})",
    }
    sentence = "Keep the docks as they are."
    if (rows["change"] != 0).any():
        sentence = f"{works_text(rows['change'].to_numpy())}, which is best on average over the scenarios."
        if len(comparable):
            where = "" if len(comparable) == len(concluded) else f" at the {len(comparable):,} whose size now was tried"
            sentence += f" After the cost of docks, it saves {gain:,.1f} trips a day{where}."

    cost = f"{regrets.dock_cost:.3g} for a dock, in lost trips a day"
    if request.dock_cost is None:
        cost += ", at which the city keeps about today's total; --dock-cost sets another"
    if city.stations["dock_cost"].count():
        cost += "; some stations have their own"
    regret = "the penalty plus the cost of docks, above that of the best capacity for the scenario; each is as likely"
    largest = top(rows.filter(pl.col("change") != 0), pl.col("change").abs())
    shown = "station_id", "name", "capacity_now", "capacity", "safest_capacity", "lowest_best", "highest_best"
    return dataclasses.replace(
        summary,
        conclusion=sentence,
        figures=figures | dict(summary.figures),
        tables={"Largest changes": headed(largest, *shown)},
        facts={**summary.facts, "dock_cost": regrets.dock_cost},
        assumptions={"Cost": cost, "Regret": regret, **summary.assumptions, **reset_line("the best stocks")},
        warnings=_at_the_ends(city, concluded),
        settled={"dock_cost": regrets.dock_cost},
        page=functools.partial(_page, city, regrets, rows),
    )


def _at_the_ends(city: SweptCity, concluded: pl.DataFrame) -> list[str]:
    largest = city.layout.capacities[-1]
    may_have_more = city.stations.filter(pl.col("max_capacity").fill_null(np.inf) > largest)["station_id"]
    held = concluded.filter(pl.col("capacity") == largest, pl.col("station_id").is_in(may_have_more.to_list()))
    if held.is_empty():
        return []
    return [
        f"At {counted(len(held), 'stations')} the best capacity is the largest that was swept, so a larger one may do "
        f"better: {some(held['station_id'])}."
    ]


def _page(city: SweptCity, regrets: Regrets, rows: pl.DataFrame) -> Page:
    lines = [series("Expected", BLUE, regrets.expected), series("At worst", RED, regrets.worst, dash="dot")]
    marks = {"capacity_now": "Now", "capacity": "Best on average"}
    by_docks = chart(
        "The regret of each size", city.layout.capacities.tolist(), "Docks", "Trips a day", lines, marks=marks
    )
    return page_of(
        city._replace(active=regrets.concluded),
        rows,
        sort_by="regret_now",
        leading=["change", "regret_now", "capacity_now", "capacity", "safest_capacity"],
        groups={"Add docks": pl.col("change") > 0, "Remove docks": pl.col("change") < 0, "No change": True},
        more_and_fewer=True,
        details=[by_docks],
        headings={"capacity": "Best on average"},
    )
