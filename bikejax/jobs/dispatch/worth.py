"""What trucks are worth: the same simulated riders, with each number of trucks and under each rule."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.city import Tables
from bikejax.city.solving import solve_city
from bikejax.dispatching.choosing import Chooser
from bikejax.dispatching.scene import Rule, Scene
from bikejax.dispatching.simulation import Riders, Streets, one_day
from bikejax.dispatching.thresholds import nearest_past_threshold
from bikejax.dispatching.values import ValueTable
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.situation import Situation, hours_of, shifts_of, work_of
from bikejax.station.results import pick

POLICY = "policy"
THRESHOLDS = "thresholds"
# Margins hold the true mean with this chance.
_CONFIDENCE = 0.95


class Trial(NamedTuple):
    """So many trucks under one rule."""

    trucks: int
    rule: str
    lost_by_day: Float[np.ndarray, " day"]
    # The means of a day.
    lost: Float[np.ndarray, " station"]
    stops: Float[np.ndarray, " station"]


class Worth(NamedTuple):
    # By the number of trucks, from none, and then by rule.
    trials: list[Trial]
    # The expected lost trips with no trucks, by the chain.
    exact: float


def simulated(request: DispatchRequest, situation: Situation) -> Worth:
    """Each day starts from the plan's targets. A fleet of n trucks is the first n of those given."""
    assert request.simulate is not None
    city = situation.city
    rows = situation.rows
    solved = solve_city(request, city)
    (target,) = solved.target
    (lost_from_target,) = pick(solved.curves.lost_rentals + solved.curves.lost_returns, target)
    capacity = city.arrays.capacity
    day = situation.day(request, capacity)
    start = Scene(0, target[rows], capacity[rows], city.capacity[rows], city.may_stop[rows], hours_of(city, rows))
    streets = Streets(start, situation.roads.between, work_of(request))

    trials = []
    fleets = len(situation.crews) + 1
    for count in range(fleets):
        crews = situation.crews[:count]
        thresholds = functools.partial(nearest_past_threshold, streets.work)
        # With no trucks, no rule is ever asked.
        rules: dict[str, Rule] = {POLICY: thresholds, THRESHOLDS: thresholds}
        if crews:
            rules[POLICY] = Chooser(ValueTable(day, shifts_of(crews), streets.work), streets.between)
        own = [Trial(count, name, np.zeros(request.simulate), *np.zeros((2, len(rows)))) for name in rules]
        for number in range(request.simulate):
            riders = Riders(day, start, np.random.default_rng([request.seed, number]))
            for trial in own:
                outcome = one_day(streets, riders, [crew.truck for crew in crews], rules[trial.rule])
                trial.lost_by_day[number] = outcome.lost.sum()
                trial.lost[:] += outcome.lost / request.simulate
                trial.stops[:] += outcome.stops / request.simulate
            if request.progress:
                request.progress(count * request.simulate + number + 1, fleets * request.simulate)
        trials += own
    return Worth(trials, float(lost_from_target[rows].sum()))


def margin(by_day: Float[np.ndarray, " day"]) -> float:
    """Of the mean, by Student's t."""
    from scipy.special import stdtrit

    days = len(by_day)
    return float(stdtrit(days - 1, (1 + _CONFIDENCE) / 2) * by_day.std(ddof=1) / np.sqrt(days))


def worth_tables(worth: Worth) -> Tables:
    with_no_trucks = worth.trials[0].lost_by_day
    rows = []
    for trial in worth.trials:
        saved = with_no_trucks - trial.lost_by_day
        rows.append(
            {
                "trucks": trial.trucks,
                "rule": trial.rule,
                "lost": trial.lost_by_day.mean(),
                "lost_margin": margin(trial.lost_by_day),
                "saved": saved.mean(),
                "saved_margin": margin(saved),
                "stops": trial.stops.sum(),
            }
        )
    return {"simulation.csv": pl.DataFrame(rows)}
