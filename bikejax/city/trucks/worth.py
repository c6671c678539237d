"""What trucks would be worth if stations were independent, and every day began at their targets for nothing."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._memory import must_fit
from bikejax.city.arrays import arrays_of
from bikejax.city.joining import NetworkDay
from bikejax.city.solving import solve_city
from bikejax.city.trucks.served import ServedCity
from bikejax.demand.flows import flows_to_nowhere
from bikejax.demand.rates import Demand
from bikejax.networks.network import Network
from bikejax.options.shared import Options
from bikejax.simulation.choices import choices_of
from bikejax.simulation.days import LiveCity, SimulatedWorld
from bikejax.simulation.drivers import Territory
from bikejax.simulation.policies import ByRule
from bikejax.simulation.riders import drawing
from bikejax.simulation.streets import of_one_type
from bikejax.simulation.trials import TrialCalendar, counting, outcome_of
from bikejax.station.results import pick
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import DispatchRule
from bikejax.trucks.dispatch.day import in_steps
from bikejax.trucks.dispatch.market import market_for
from bikejax.trucks.dispatch.thresholds import nearest_past_threshold
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.fleet import Truck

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
    arrays = arrays_of(options, city).of_its_one_day().at(rows)
    day = in_steps(arrays.as_stations(), arrays.minutes)
    network, trips = _independent(city.demand.at_stations(rows), arrays.capacity)
    territory = Territory(served.roads, handling, city.capacity[rows], served.may_visit, served.hours)
    world = SimulatedWorld(arrays.capacity, choices_of(network), territory, float(day.edges[-1]))
    draw = drawing(network, trips)
    calendar = TrialCalendar(
        0, days, lambda number: draw(number, np.random.default_rng([seed, number])), lambda _: None
    )
    count_day = counting(progress, days * (2 * len(served.trucks) + 1))

    def trial(name: str, trucks: list[Truck], rule: DispatchRule) -> FleetTrial:
        morning = of_one_type(target[rows])
        lived = (LiveCity(world, morning, trucks, ByRule(rule)).live(calendar.journeys(day)) for day in range(days))
        by_day, by_station, _ = outcome_of(world, lived, calendar, 0, count_day)
        return FleetTrial(len(trucks), name, by_day.failed, by_station.failed, by_station.stops)

    thresholds = functools.partial(nearest_past_threshold, handling)
    with_none = trial(POLICY, [], thresholds)
    trials = [with_none, with_none._replace(rule=THRESHOLDS)]
    for count in range(1, len(served.trucks) + 1):
        trucks = served.trucks[:count]
        market = market_for(day, [truck.timetable for truck in trucks], handling)
        chooser = Chooser(ValueTable(market), served.roads.between / 60)
        trials += [trial(POLICY, trucks, chooser), trial(THRESHOLDS, trucks, thresholds)]
    return Worth(trials, float(lost_from_target[rows].sum()), int(target[rows].sum()))


def _independent(demand: Demand, capacity: Int[np.ndarray, " station"]) -> NetworkDay:
    """Riders come from nowhere and go nowhere, and there is no way from one station to another."""
    rows = flows_to_nowhere(demand).rows
    origin, destination, interval = rows.select("origin", "destination", "interval").to_numpy().T
    network = Network(capacity, origin, destination, interval, np.inf, ride_minutes=0, minutes=demand.minutes)
    return NetworkDay(network, rows["trips"].to_numpy())
