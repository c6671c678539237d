"""What a manager reads of a simulated city."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._ledger import counted, distinct, some
from bikejax._statistics import margin_of_run
from bikejax.city.city import Tables
from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.simulated.sheets import steps_a_truck
from bikejax.city.simulated.study import FleetStudy
from bikejax.city.simulated.trials import DISPATCH, POLICIES, ROUTES, THRESHOLDS, Trial
from bikejax.jobs.simulate.page import simulation_page
from bikejax.jobs.simulate.request import SimulateRequest
from bikejax.jobs.simulate.wording import NAMES, figure, hours_text, with_margin
from bikejax.report.summary import Summary
from bikejax.report.wording import fleet_line, work_line
from bikejax.simulation.riding import BROKEN

_ADVICE = {THRESHOLDS: "by the usual rule", ROUTES: "on planned routes", DISPATCH: "by live dispatch"}


class _Unit(NamedTuple):
    """What policies are compared by. With a contract that is money, and otherwise failed trips."""

    is_money: bool

    def of(self, trial: Trial) -> np.ndarray:
        return trial.cost if self.is_money else trial.outcome.by_day.failed

    def saved(self, by: Trial, against: Trial) -> np.ndarray:
        return self.of(against) - self.of(by)

    @property
    def words(self) -> str:
        return "a day in fines and failed trips" if self.is_money else "failed trips a day"


def present(request: SimulateRequest, city: SimulatedCity, study: FleetStudy, tables: Tables) -> Summary:
    unit = _Unit(is_money=request.contract is not None)
    trucks = counted(len(city.fleet.rows), "trucks")
    calendar = city.calendars.for_results
    stations = counted(len(city.world.capacity), "stations")
    return Summary(
        title=f"Up to {trucks} at {stations}, over {calendar.counted:,} days that follow one another",
        conclusion=" ".join([_on_policies(study, unit), _on_growth(study, unit), *_on_shifts(study, unit)]),
        figures=_figures(study, unit, trucks),
        tables={
            "Failed trips a day": _by_fleet(study),
            f"A day with {trucks}": _work(request, study),
            "Changes, under live dispatch": _changes(study, unit),
            **_shift_table(city, study),
        },
        facts={
            "days": calendar.counted,
            "simulation": tables["simulation.csv"].to_dicts(),
            "choices": tables["choices.csv"].to_dicts(),
        },
        page=functools.partial(simulation_page, city, study),
        assumptions=_assumptions(request, city),
        warnings=_warnings(request, city),
        settled={"length": calendar.counted},
    )


def _whole_fleet(study: FleetStudy) -> dict[str, Trial]:
    return {policy: study.of(policy)[-1] for policy in POLICIES}


def _is_clear(saved: np.ndarray) -> bool:
    return bool(saved.mean() > margin_of_run(saved))


def _on_policies(study: FleetStudy, unit: _Unit) -> str:
    whole_fleet = _whole_fleet(study)
    best = min(reversed(whole_fleet.values()), key=lambda trial: unit.of(trial).mean())
    trucks = counted(best.scenario.trucks, "trucks")
    against_none = unit.saved(best, study.fleets[0])
    if not _is_clear(against_none):
        return f"No policy for {trucks} saves anything beyond the margin."
    text = f"Run {trucks} {_ADVICE[best.scenario.policy]}, which saves {with_margin(against_none)} {unit.words}"
    if best.scenario.policy == THRESHOLDS:
        return f"{text} against no trucks."
    against_rule = unit.saved(best, whole_fleet[THRESHOLDS])
    return f"{text} against no trucks, and {with_margin(against_rule)} against the usual rule."


def _more_bikes_text(study: FleetStudy) -> str:
    assert study.more_bikes is not None
    more = study.more_bikes.scenario.bike_count.total - study.of(DISPATCH)[-1].scenario.bike_count.total
    return f"{more:,.0f} more {'bike' if more == 1 else 'bikes'}"


def _on_growth(study: FleetStudy, unit: _Unit) -> str:
    present = study.of(DISPATCH)[-1]
    by_truck = unit.saved(study.another_truck, present)
    if study.more_bikes is None:
        return f"Another truck would save {with_margin(by_truck)}, and no more bikes fit."
    by_bikes = unit.saved(study.more_bikes, present)
    bikes = _more_bikes_text(study)
    of_truck = with_margin(by_truck)
    of_bikes = with_margin(by_bikes)
    if _is_clear(by_truck - by_bikes):
        return f"Another truck is worth more than {bikes}: it would save {of_truck}, against {of_bikes}."
    if _is_clear(by_bikes - by_truck):
        return f"Having {bikes} is worth more than another truck: it would save {of_bikes}, against {of_truck}."
    return f"Another truck and {bikes} cannot be told apart: they would save {of_truck} and {of_bikes}."


def _on_shifts(study: FleetStudy, unit: _Unit) -> list[str]:
    if study.best_shifts is None:
        return []
    present = study.of(DISPATCH)[-1]
    if list(study.best_shifts.scenario.rows) == list(present.scenario.rows):
        return ["No better hours were found, so fleet.csv has the present ones."]
    saved = unit.saved(study.best_shifts, present)
    if not _is_clear(saved):
        return [f"The hours in fleet.csv are not clearly better than the present ones: they save {with_margin(saved)}."]
    return [f"The same hours of work, at the times in fleet.csv, would save {with_margin(saved)} more."]


def _figures(study: FleetStudy, unit: _Unit, trucks: str) -> dict[str, str]:
    trials = [*reversed(_whole_fleet(study).values()), study.fleets[0]]
    figures = {}
    for trial in trials:
        policy = trial.scenario.policy
        label = f"Failed trips a day with {trucks} {_ADVICE[policy]}" if policy == DISPATCH else NAMES[policy]
        figures[label] = with_margin(trial.outcome.by_day.failed)
        if unit.is_money:
            figures[label] += f" (and {figure(trial.outcome.by_day.fines.mean())} in fines)"
    return figures


def _by_fleet(study: FleetStudy) -> pl.DataFrame:
    by_dispatch = study.of(DISPATCH)
    columns = {"Trucks": [trial.scenario.trucks for trial in by_dispatch]}
    texts = {
        NAMES[policy]: [with_margin(each.outcome.by_day.failed) for each in study.of(policy)] for policy in POLICIES
    }
    each_saves = []
    for fewer, more in itertools.pairwise(by_dispatch):
        added = more.scenario.trucks - fewer.scenario.trucks
        each_saves.append(with_margin((fewer.outcome.by_day.failed - more.outcome.by_day.failed) / added))
    return pl.DataFrame({**columns, **texts, "Each added truck saves": ["", *each_saves]})


def _work(request: SimulateRequest, study: FleetStudy) -> pl.DataFrame:
    rows = []
    for trial in [study.fleets[0], *_whole_fleet(study).values()]:
        days = trial.outcome.by_day
        means = {"No bike": days.no_bike, "No dock": days.no_dock}
        if request.walk:
            means["Gave up"] = days.gave_up
        if request.needs_types:
            means["Other type"] = days.switched
        means |= {"Hours empty": days.minutes_empty / 60, "Hours full": days.minutes_full / 60}
        if request.contract is not None:
            means["Fines"] = days.fines
        means |= {"Stops": days.stops, "Minutes driven": days.driving_minutes}
        rows.append(
            {"Policy": NAMES[trial.scenario.policy]} | {name: round(each.mean()) for name, each in means.items()}
        )
    return pl.DataFrame(rows)


def _changes(study: FleetStudy, unit: _Unit) -> pl.DataFrame:
    present = study.of(DISPATCH)[-1]
    changes = {"Another truck": study.another_truck}
    if study.more_bikes is not None:
        changes[_more_bikes_text(study)] = study.more_bikes
    if study.best_shifts is not None:
        changes["The hours in fleet.csv"] = study.best_shifts
    return pl.DataFrame(
        {
            "Change": list(changes),
            "Failed trips a day": [with_margin(trial.outcome.by_day.failed) for trial in changes.values()],
            "Saves, with fines" if unit.is_money else "Saves": [
                with_margin(unit.saved(trial, present)) for trial in changes.values()
            ],
        }
    )


def _shift_table(city: SimulatedCity, study: FleetStudy) -> dict[str, pl.DataFrame]:
    if study.best_shifts is None:
        return {}
    hours = {
        "Truck": [row.name for row in city.fleet.rows],
        "Now": [hours_text(row) for row in city.fleet.rows],
        "Best found": [hours_text(row) for row in study.best_shifts.scenario.rows],
    }
    return {"Shifts": pl.DataFrame(hours)}


def _assumptions(request: SimulateRequest, city: SimulatedCity) -> dict[str, str]:
    rows = city.fleet.rows
    calendar = city.calendars.for_results
    work = work_line(*city.fleet.handling)
    if any(row.handling for row in rows):
        work += ", unless a truck has its own times"
    walking = f"walk up to {request.walk:g} minutes to another, or else give up" if request.walk else "give up"
    assumptions = {
        "Trucks": f"{fleet_line([row.capacity for row in rows])}, working {some(distinct(map(hours_text, rows)), 3)}",
        "Work": work,
        "Failures": f"renters who find no bike {walking}, and returners who find no dock ride on to the nearest one",
        "Policies": (
            "the usual rule brings the nearest station under 20% or over 80% full to half; routes are planned once a "
            "day, as the first shift starts, by a short search; live dispatch chooses each stop"
        ),
        "Simulation": (
            f"{calendar.counted:,} days after {calendar.warm_up:,} to warm up, from seed {request.seed}, with nothing "
            "reset at night; every fleet meets the same riders; margins are 95%"
        ),
    }
    if request.needs_types:
        assumptions["Types"] = (
            f"where their type is out, {request.switch:.0%} of renters take the other, and the rest fail"
        )
    broken = int(city.bikes[BROKEN:].sum())
    if broken or request.breakdowns:
        fate = "drivers collect them at their stops" if request.collect_broken else "they stay in their docks"
        more = f", and one after {100 * request.breakdowns:g}% of the rides" if request.breakdowns else ""
        assumptions["Broken bikes"] = f"{broken:,} at the start{more}; {fate}"
    return assumptions


def _warnings(request: SimulateRequest, city: SimulatedCity) -> list[str]:
    warnings = []
    if request.breakdowns and not request.collect_broken:
        warnings.append(
            "Bikes break and nobody mends them, so the city gets worse each day, and the figures depend on --length. "
            "Pass --collect-broken."
        )
    if request.collect_broken and not (request.breakdowns or city.bikes[BROKEN:].any()):
        warnings.append("--collect-broken had no effect, since no bike is broken. See --breakdowns.")
    if not steps_a_truck():
        warnings.append(
            "With no compiled code, the planned routes are only a first guess, and save much less than those of "
            "bikejax route would."
        )
    return warnings
