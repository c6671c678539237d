"""A manager's questions: what each truck saves under each policy, and whether bikes would save more."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from bikejax.city.simulated import shifts
from bikejax.city.simulated.duration import check_duration, likely_seconds
from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.simulated.start import with_more
from bikejax.city.simulated.trials import DISPATCH, NONE, POLICIES, ProvingGround, Scenario, Trial
from bikejax.city.solving import computing
from bikejax.options.shared import Options
from bikejax.options.simulation import SimulationOptions
from bikejax.simulation.riding import BROKEN
from bikejax.simulation.trials import TrialCalendar, counting

# Every fleet up to this size is tried. Above it only some are, so that the work grows no faster than the fleet.
_EVERY_FLEET_UP_TO = 4
# The trial with more bikes has this share more.
_MORE_BIKES = 0.1
# Compiling, solving a policy and the search for routes run without Python's lock. A third thread gains nothing.
_THREADS = 2


class FleetStudy(NamedTuple):
    """All trials met the same riders.

    Attributes:
        fleets: With no trucks, and then by policy and by the number of trucks.
        another_truck: The whole fleet under dispatch, with one more truck like its last.
        more_bikes: The whole fleet under dispatch, with more bikes. None if none fit.
        best_shifts: The whole fleet under dispatch, at the best hours that were found.
    """

    fleets: list[Trial]
    another_truck: Trial
    more_bikes: Trial | None
    best_shifts: Trial | None

    def of(self, policy: str) -> list[Trial]:
        """By the number of trucks, from none."""
        return [trial for trial in self.fleets if trial.scenario.policy in (NONE, policy)]


def fleet_sizes(trucks: int) -> list[int]:
    """The small fleets, the whole one, and between those each half of the next."""
    halved = {trucks >> times for times in range(trucks.bit_length())}
    return sorted(halved.union(range(1, min(trucks, _EVERY_FLEET_UP_TO) + 1)))


def study_of(
    options: Options,
    simulation: SimulationOptions,
    city: SimulatedCity,
    *,
    best_shifts: bool,
    max_hours: float,
    progress: Callable[[int, int], None] | None,
) -> FleetStudy:
    rows = city.fleet.rows
    calendar, for_search = city.calendars
    whole_fleet = Scenario(DISPATCH, rows, city.bikes)
    fleets = [Scenario(NONE, [], city.bikes)]
    fleets += [Scenario(policy, rows[:size], city.bikes) for policy in POLICIES for size in fleet_sizes(len(rows))]
    another_truck = whole_fleet._replace(rows=[*rows, rows[-1]._replace(load=0, ebikes=0)])
    scenarios = [*fleets, another_truck, *_with_more_bikes(city, whole_fleet)]
    of_search = [whole_fleet] * (shifts.MOST_TRIALS + 1) * best_shifts
    check_duration(city, scenarios + of_search, max_hours)

    all_days = calendar.days * len(scenarios + of_search)
    after_day = counting(progress, all_days)
    ground = ProvingGround(options, simulation, city)

    def try_all(scenarios: Sequence[Scenario], calendar: TrialCalendar) -> list[Trial]:
        return _side_by_side(options, ground, scenarios, calendar, after_day)

    trials = try_all(scenarios, calendar)
    at_best_hours = None
    if best_shifts:
        best = shifts.best_shifts(ground, whole_fleet, lambda candidates: try_all(candidates, for_search))
        (at_best_hours,) = try_all([best], calendar)
        # The search may have needed fewer trials than were allowed for.
        if progress:
            progress(all_days, all_days)
    with_truck, *with_bikes = trials[len(fleets) :]
    return FleetStudy(trials[: len(fleets)], with_truck, next(iter(with_bikes), None), at_best_hours)


def _with_more_bikes(city: SimulatedCity, scenario: Scenario) -> list[Scenario]:
    """One such scenario, unless the docks are full."""
    racks = np.maximum(city.world.territory.racks, city.bikes.sum(axis=0))
    free_docks = racks.sum() - city.bikes.sum() - sum(row.load for row in scenario.rows)
    more = min(max(round(_MORE_BIKES * city.bikes[:BROKEN].sum()), 1), free_docks)
    return [scenario._replace(bikes=with_more(city.bikes, more, racks))] if more > 0 else []


def _side_by_side(
    options: Options,
    ground: ProvingGround,
    scenarios: Sequence[Scenario],
    calendar: TrialCalendar,
    after_day: Callable[[], None],
) -> list[Trial]:
    is_cancelled = threading.Event()

    def unless_cancelled() -> None:
        if is_cancelled.is_set():
            raise CancelledError
        after_day()

    def run(scenario: Scenario) -> Trial:
        # JAX's settings belong to a thread.
        with computing(options.device):
            return ground.run(scenario, calendar, unless_cancelled)

    def seconds(number: int) -> float:
        return likely_seconds(ground.city, scenarios[number])

    threads = ThreadPoolExecutor(_THREADS)
    try:
        longest_first = sorted(range(len(scenarios)), key=seconds, reverse=True)
        trials = {number: threads.submit(run, scenarios[number]) for number in longest_first}
        return [trials[number].result() for number in range(len(scenarios))]
    finally:
        is_cancelled.set()
        threads.shutdown(cancel_futures=True)
