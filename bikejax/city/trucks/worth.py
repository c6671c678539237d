"""What trucks are worth: the same simulated riders, with each number of trucks and under each rule."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax._memory import must_fit
from bikejax.city.arrays import arrays_of
from bikejax.city.solving import solve_city
from bikejax.city.trucks.orders import stepped_day
from bikejax.city.trucks.served import ServedCity
from bikejax.options.shared import Options
from bikejax.station.results import pick
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, DispatchRule, TruckState
from bikejax.trucks.dispatch.simulation import DrawnRiders, SimulatedCity, one_day
from bikejax.trucks.dispatch.thresholds import nearest_past_threshold
from bikejax.trucks.dispatch.values import ValueTable

POLICY = "policy"
THRESHOLDS = "thresholds"


class FleetTrial(NamedTuple):
    """So many trucks under one rule."""

    trucks: int
    rule: str
    lost_by_day: Float[np.ndarray, " day"]
    # The means of a day.
    lost: Float[np.ndarray, " station"]
    stops: Float[np.ndarray, " station"]


class Worth(NamedTuple):
    # By the number of trucks, from none, and then by rule.
    trials: list[FleetTrial]
    # The expected lost trips with no trucks, by the chain.
    exact: float
    # The bikes that each day starts with.
    bikes: int


def worth_of_trucks(
    options: Options, served: ServedCity, days: int, seed: int, progress: Callable[[int, int], None] | None
) -> Worth:
    """Each of so many `days` starts from the plan's targets. A fleet of n trucks is the first n of those given."""
    must_fit("days and fleets", "Lower --simulate.", days, len(served.trucks) + 1, bytes_each=16)
    city = served.city
    rows = served.rows
    handling = served.fleet.handling
    solved = solve_city(options, city)
    (target,) = solved.target
    (lost_from_target,) = pick(solved.curves.lost_rentals + solved.curves.lost_returns, target)
    arrays = arrays_of(options, city).of_its_one_day()
    day = stepped_day(served, arrays)
    start = CityState(0, target[rows], arrays.capacity[rows], city.capacity[rows], served.may_visit, served.hours)
    simulated = SimulatedCity(start, served.roads.between / 60, handling)
    all_trucks = [TruckState.at_its_start(truck, served.roads, ready=0) for truck in served.trucks]

    trials = []
    fleets = len(all_trucks) + 1
    for count in range(fleets):
        trucks = all_trucks[:count]
        thresholds = functools.partial(nearest_past_threshold, handling)
        # With no trucks, no rule is ever asked.
        rules: dict[str, DispatchRule] = {POLICY: thresholds, THRESHOLDS: thresholds}
        if trucks:
            timetables = [truck.timetable for truck in trucks]
            rules[POLICY] = Chooser(ValueTable(day, timetables, handling), simulated.between)
        own = [FleetTrial(count, name, np.zeros(days), *np.zeros((2, len(rows)))) for name in rules]
        for number in range(days):
            riders = DrawnRiders(day, start, np.random.default_rng([seed, number]))
            for trial in own:
                outcome = one_day(simulated, riders, trucks, rules[trial.rule])
                trial.lost_by_day[number] = outcome.lost.sum()
                trial.lost[:] += outcome.lost / days
                trial.stops[:] += outcome.stops / days
            if progress:
                progress(count * days + number + 1, fleets * days)
        trials += own
    return Worth(trials, float(lost_from_target[rows].sum()), int(target[rows].sum()))
