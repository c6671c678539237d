"""From the user's files to the trials of a simulated city, and their tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import polars as pl

from bikejax._statistics import margin_of_run
from bikejax.city.city import Tables
from bikejax.city.simulated.setting import SimulatedCity, load_simulated_city
from bikejax.city.simulated.study import FleetStudy, study_of
from bikejax.city.simulated.trials import DISPATCH, Trial
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.fleet_table import fleet_frame
from bikejax.jobs.simulate.request import SimulateRequest

_AFTER_THE_MARGIN = ("gave_up", "minutes_lost", "minutes_empty", "minutes_full", "fines", "stops", "driving_minutes")
AS_IT_IS = "as_it_is"
ANOTHER_TRUCK = "another_truck"
MORE_BIKES = "more_bikes"
BEST_SHIFTS = "best_shifts"


def load(request: SimulateRequest, space: Workspace) -> SimulatedCity:
    return load_simulated_city(request, request, space)


def decide(request: SimulateRequest, city: SimulatedCity) -> FleetStudy:
    return study_of(
        request, request, city, best_shifts=request.best_shifts, max_hours=request.max_hours, progress=request.progress
    )


def tabulate(city: SimulatedCity, study: FleetStudy) -> Tables:
    tables = {"simulation.csv": _simulation_table(study.fleets, city.has_types), "choices.csv": _choices_table(study)}
    if study.best_shifts is not None:
        tables["fleet.csv"] = fleet_frame(study.best_shifts.scenario.rows, city.fleet.handling)
    return tables


def _simulation_table(trials: Sequence[Trial], has_types: bool) -> pl.DataFrame:
    rows = []
    for scenario, outcome, _ in trials:
        mean = {name: float(by_day.mean()) for name, by_day in outcome.by_day._asdict().items()}
        row: dict[str, Any] = {"policy": scenario.policy, "trucks": scenario.trucks}
        row |= {"no_bike": mean["no_bike"], "no_dock": mean["no_dock"]}
        row |= {"failed": outcome.failed, "failed_margin": outcome.margin}
        row |= {name: mean[name] for name in _AFTER_THE_MARGIN}
        if has_types:
            row["switched"] = mean["switched"]
        rows.append(row)
    return pl.DataFrame(rows)


def _choices_table(study: FleetStudy) -> pl.DataFrame:
    """Each choice is compared day by day with the whole fleet as it is, under dispatch."""
    present = study.of(DISPATCH)[-1]
    choices = {
        AS_IT_IS: present,
        ANOTHER_TRUCK: study.another_truck,
        MORE_BIKES: study.more_bikes,
        BEST_SHIFTS: study.best_shifts,
    }
    rows = []
    for name, trial in choices.items():
        if trial is None:
            continue
        saved = present.outcome.by_day.failed - trial.outcome.by_day.failed
        rows.append(
            {
                "choice": name,
                "trucks": trial.scenario.trucks,
                "bikes": trial.scenario.bike_count.total,
                "failed": trial.outcome.failed,
                "saved": saved.mean(),
                "saved_margin": margin_of_run(saved),
                "fines": trial.outcome.by_day.fines.mean(),
            }
        )
    return pl.DataFrame(rows)
