"""What a planner reads of a simulation."""

from __future__ import annotations

import functools
import itertools

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._ledger import counted
from bikejax._statistics import margin_of_mean
from bikejax.city.city import Tables
from bikejax.city.trucks.served import ServedCity
from bikejax.city.trucks.worth import POLICY, THRESHOLDS, FleetTrial, Worth
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.report.charts import Series, chart, demand_chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, GREY
from bikejax.report.summary import Summary
from bikejax.report.wording import against, fleet_line, work_line
from bikejax.time.clock import clock_text

# On the map: so many stops a day are regular, and so many lost trips a day are worth a look.
_REGULAR_STOPS = 1
_STILL_LOSING = 1


def worth_summary(request: DispatchRequest, served: ServedCity, worth: Worth, tables: Tables) -> Summary:
    by_policy, by_thresholds = (
        [trial for trial in worth.trials if trial.rule == rule] for rule in (POLICY, THRESHOLDS)
    )
    trucks = counted(len(served.trucks), "trucks")
    lost = by_policy[-1].lost.sum()

    def compared(trial: FleetTrial) -> str:
        return against(None, [trial.lost.sum()], [lost], who="these orders")

    hours = {f"from {clock_text(row.leave_at or 0)} for {row.shift:g} minutes" for row in served.fleet.rows}
    return Summary(
        title=f"What up to {trucks} would save at {counted(len(served.rows), 'stations')}",
        conclusion=(
            f"Send {trucks} by these orders, which saves {by_policy[0].lost.sum() - lost:z,.1f} trips a day against "
            f"none, and {by_thresholds[-1].lost.sum() - lost:z,.1f} against the usual rule. That "
            "assumes a free reset to the targets every night: bikejax simulate has days that follow one another."
        ),
        figures={
            f"Lost trips a day with {trucks}": _with_margin(by_policy[-1].lost_by_day),
            "If they went to the nearest station under 20% or over 80% full": compared(by_thresholds[-1]),
            "With no trucks": compared(by_policy[0]),
        },
        tables={"Lost trips a day": _by_fleet(by_policy, by_thresholds)},
        facts={"simulation": tables["simulation.csv"].to_dicts(), "exact_with_no_trucks": worth.exact},
        page=functools.partial(_page, served, by_policy, by_thresholds),
        assumptions={
            "Trucks": fleet_line([truck.capacity for truck in served.trucks]),
            "Shifts": " or ".join(sorted(hours)),
            "Work": work_line(*served.fleet.handling),
            "Simulation": (
                f"{request.simulate} days from seed {request.seed}, each from the plan's targets, with the same riders "
                f"for every fleet; margins are 95%; with no trucks the exact mean is {worth.exact:,.1f}"
            ),
        },
        warnings=_lack_of_bikes(served, worth) + _fines_not_counted(served),
    )


def _lack_of_bikes(served: ServedCity, worth: Worth) -> list[str]:
    city = served.city
    if "bikes_now" not in city.stations or city.now.sum() >= worth.bikes:
        return []
    return [
        f"Each simulated day starts from the targets, which need {counted(worth.bikes, 'bikes')}, and the status has "
        f"{city.now.sum():,}. With those, more trips are lost than this shows."
    ]


def _fines_not_counted(served: ServedCity) -> list[str]:
    if served.city.contract is None:
        return []
    return [
        "The targets and the orders weigh the contract's fines, but this simulation counts only lost trips. "
        "bikejax simulate counts the fines too."
    ]


def _with_margin(by_day: Float[np.ndarray, " day"]) -> str:
    return f"{by_day.mean():,.1f} ± {margin_of_mean(by_day):,.1f}"


def _by_fleet(by_policy: list[FleetTrial], by_thresholds: list[FleetTrial]) -> pl.DataFrame:
    added = [_with_margin(fewer.lost_by_day - more.lost_by_day) for fewer, more in itertools.pairwise(by_policy)]
    return pl.DataFrame(
        {
            "Trucks": [trial.trucks for trial in by_policy],
            "By these orders": [_with_margin(trial.lost_by_day) for trial in by_policy],
            "By thresholds": [_with_margin(trial.lost_by_day) for trial in by_thresholds],
            "The last truck saves": ["", *added],
            "Stops": [round(trial.stops.sum()) for trial in by_policy],
        }
    )


def _page(served: ServedCity, by_policy: list[FleetTrial], by_thresholds: list[FleetTrial]) -> Page:
    city = served.city.at(served.rows)
    whole_fleet = by_policy[-1]
    rows = city.table(
        name="name", capacity="capacity", alone=by_policy[0].lost, lost=whole_fleet.lost, stops=whole_fleet.stops
    )
    fleets = range(len(by_policy))

    def lines(by_station: bool) -> list[Series]:
        def lost(trials: list[FleetTrial]) -> np.ndarray:
            by_fleet = np.stack([trial.lost for trial in trials], axis=-1)
            return by_fleet if by_station else by_fleet.sum(axis=0)

        return [
            series("By these orders", BLUE, lost(by_policy), dots=True),
            series("By thresholds", GREY, lost(by_thresholds), dots=True, dash="dot"),
        ]

    return page_of(
        city,
        rows,
        sort_by="alone",
        leading=["alone", "lost", "stops"],
        groups={
            "A stop a day or more": pl.col("stops") >= _REGULAR_STOPS,
            "Losing trips, with fewer stops": pl.col("lost") >= _STILL_LOSING,
            "Others": True,
        },
        details=[
            chart("This station", fleets, "Trucks", "Lost trips a day", lines(by_station=True), whole=True),
            demand_chart(city),
        ],
        overview=[
            chart("What trucks are worth", fleets, "Trucks", "Lost trips a day", lines(by_station=False), whole=True)
        ],
        headings={"alone": "Lost with no trucks", "lost": "Lost with all", "stops": "Stops a day"},
    )
