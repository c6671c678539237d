"""Fleets and policies, each tried on the same riders."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.simulated.sheets import by_routes
from bikejax.city.trucks.policy import BikeCount, PolicyMaker
from bikejax.options.shared import Options
from bikejax.options.simulation import SimulationOptions
from bikejax.simulation.days import LiveCity
from bikejax.simulation.policies import ByRule, Policy
from bikejax.simulation.riding import BROKEN, ELECTRIC
from bikejax.simulation.streets import Bikes
from bikejax.simulation.trials import Outcome, TrialCalendar, outcome_of
from bikejax.trucks.dispatch.thresholds import nearest_past_threshold
from bikejax.trucks.fleet import FleetRow, Truck

NONE = "none"
THRESHOLDS = "thresholds"
ROUTES = "routes"
DISPATCH = "dispatch"
POLICIES = (THRESHOLDS, ROUTES, DISPATCH)


class Scenario(NamedTuple):
    """A policy, its trucks, and the bikes at the stations at the start."""

    policy: str
    rows: Sequence[FleetRow]
    bikes: Bikes

    @property
    def trucks(self) -> int:
        return len(self.rows)

    @property
    def bike_count(self) -> BikeCount:
        total = self.bikes[:BROKEN].sum() + sum(row.load for row in self.rows)
        return BikeCount(int(total), int(self.bikes[ELECTRIC].sum() + sum(row.ebikes for row in self.rows)))


class Trial(NamedTuple):
    """`cost` is each counted day's penalty: its failures as the options weigh them, and its fines."""

    scenario: Scenario
    outcome: Outcome
    cost: np.ndarray


class ProvingGround:
    """It tries scenarios in one city. Several threads may do so at once."""

    def __init__(self, options: Options, simulation: SimulationOptions, city: SimulatedCity) -> None:
        self.city = city
        self.policies = PolicyMaker(options, city.served, city.day, city.flows, simulation.driving_cost)
        self._options = options
        self._simulation = simulation

    def trucks(self, rows: Sequence[FleetRow]) -> list[Truck]:
        served = self.city.served
        return served.trucks_for(rows, served.origin, every_day=True)

    def run(self, scenario: Scenario, calendar: TrialCalendar, after_day: Callable[[], None]) -> Trial:
        world = self.city.world
        rows = self._with_ends(scenario.rows) if scenario.policy == ROUTES else scenario.rows
        running = LiveCity(world, scenario.bikes, self.trucks(rows), self._policy(scenario._replace(rows=rows)))
        days = (running.live(calendar.journeys(number)) for number in range(calendar.days))
        outcome = outcome_of(world, days, calendar, self._simulation.lost_minutes, after_day)
        return Trial(scenario, outcome, self._cost(outcome))

    def _policy(self, scenario: Scenario) -> Policy:
        if scenario.policy == DISPATCH:
            return ByRule(self.policies.chooser(self.trucks(scenario.rows), scenario.bike_count))
        if scenario.policy == ROUTES:
            return by_routes(self._options, self.city, scenario.rows, self._simulation.driving_cost)
        return ByRule(functools.partial(nearest_past_threshold, self.city.fleet.handling))

    def _with_ends(self, rows: Sequence[FleetRow]) -> list[FleetRow]:
        end_of = {row.name: row.end for row in self.city.served.fleet.rows}
        return [row._replace(end=end_of[row.name]) for row in rows]

    def _cost(self, outcome: Outcome) -> np.ndarray:
        options = self._options
        days = outcome.by_day
        of_trips = options.rental_penalty * days.no_bike + options.return_penalty * days.no_dock
        return options.money_a_trip * of_trips + days.fines
