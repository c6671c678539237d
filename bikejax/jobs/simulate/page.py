"""The report of a simulated city."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.simulated.study import FleetStudy
from bikejax.city.simulated.trials import DISPATCH, ROUTES, THRESHOLDS
from bikejax.jobs.simulate.playback import playback_of
from bikejax.jobs.simulate.wording import NAMES
from bikejax.report.charts import Chart, Series, chart, demand_chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, GREY, ORANGE, RED

_LOOKS = {DISPATCH: (BLUE, "solid"), ROUTES: (ORANGE, "dash"), THRESHOLDS: (GREY, "dot")}
# On the map: so many stops a day are regular, and so many failed trips a day are worth a look.
_REGULAR_STOPS = 1
_STILL_FAILING = 1
_FAILED = "Failed trips a day"


def simulation_page(simulated: SimulatedCity, study: FleetStudy) -> Page:
    city = simulated.served.city.at(simulated.served.rows)
    no_trucks, *_, whole_fleet = (trial.outcome.by_station for trial in study.of(DISPATCH))
    rows = city.table(
        name="name",
        capacity="capacity",
        alone=no_trucks.failed,
        failed=whole_fleet.failed,
        stops=whole_fleet.stops,
        minutes_empty=whole_fleet.minutes_empty,
        minutes_full=whole_fleet.minutes_full,
    )
    page = page_of(
        city,
        rows,
        sort_by="alone",
        leading=["alone", "failed", "stops"],
        groups={
            "A stop a day or more": pl.col("stops") >= _REGULAR_STOPS,
            "Failing, with fewer stops": pl.col("failed") >= _STILL_FAILING,
            "Others": True,
        },
        details=[_by_trucks("This station", study, by_station=True), demand_chart(city)],
        overview=[_by_trucks("What trucks are worth", study, by_station=False), _by_day(study)],
        headings={"alone": "Failed with no trucks", "failed": "Failed with dispatch", "stops": "Stops a day"},
    )
    premise = (
        "Bikes are neither made nor lost. A rider who is turned away counts once, at the station that they wanted."
    )
    return page | {"playback": playback_of(simulated, study), "premise": premise}


def _by_trucks(title: str, study: FleetStudy, *, by_station: bool) -> Chart:
    def line(policy: str, colour: str, dash: str) -> Series:
        failed = np.stack([trial.outcome.by_station.failed for trial in study.of(policy)], axis=-1)
        return series(NAMES[policy], colour, failed if by_station else failed.sum(axis=0), dots=True, dash=dash)

    trucks = [trial.scenario.trucks for trial in study.of(DISPATCH)]
    return chart(title, trucks, "Trucks", _FAILED, [line(policy, *look) for policy, look in _LOOKS.items()], whole=True)


def _by_day(study: FleetStudy) -> Chart:
    """It shows whether the city had settled."""
    no_trucks = study.fleets[0]
    trials = [(study.of(policy)[-1], look) for policy, look in _LOOKS.items()] + [(no_trucks, (RED, "dashdot"))]
    lines = [
        series(NAMES[trial.scenario.policy], colour, trial.outcome.by_day.failed, dash=dash)
        for trial, (colour, dash) in trials
    ]
    days = range(1, len(no_trucks.cost) + 1)
    return chart("Day by day, with the whole fleet", days, "Day", "Failed trips", lines, whole=True)
