"""The days of a simulated city: who rides on each, and what a contract fines then."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted
from bikejax.city.city import City
from bikejax.city.joining import NetworkDay
from bikejax.city.recognising import InputKind
from bikejax.city.traffic import Traffic
from bikejax.demand.events import RENTALS, Rides
from bikejax.options.simulation import SimulationOptions
from bikejax.simulation.riders import (
    USUAL_RIDE_MINUTES,
    Destinations,
    Habits,
    Journeys,
    JourneySource,
    Population,
    drawing,
)
from bikejax.simulation.tally import DayTerms
from bikejax.simulation.trials import TrialCalendar
from bikejax.station.contract import Contract
from bikejax.time.calendar import WEEKDAYS
from bikejax.time.days import Days, date_of, midnight_of
from bikejax.time.horizon import Horizon
from bikejax.time.week import WeekClock

_USUAL_DAYS = 30
# A margin needs at least so many.
FEWEST_DAYS = 2
# A demand whose rentals and returns differ by more than this share is probably not of a whole city.
_LOPSIDED = 0.1


class Calendars(NamedTuple):
    """`for_search` has other riders where they are drawn, so that what is chosen on it can be judged on the first."""

    for_results: TrialCalendar
    for_search: TrialCalendar


def calendars_of(
    simulation: SimulationOptions, traffic: Traffic, city: City, day: NetworkDay, has_types: bool, ledger: Ledger
) -> Calendars:
    """The `city` has the demand of the `day`."""
    demand = city.demand
    habits = Habits(switch=simulation.switch * has_types, breakdowns=simulation.breakdowns)
    if simulation.replay:
        dates = _dates_to_replay(simulation, traffic)
        assert traffic.rides is not None
        rides = traffic.rides if has_types else traffic.rides._replace(electric=None)
        source = _replaying(rides, dates, demand.horizon)
        length = len(dates) - simulation.warm_up
        weekdays = traffic.period.weekday(dates)
        _remark_on_replay(dates, ledger)
    else:
        source = drawing(*day)
        length = simulation.length or _USUAL_DAYS
        (kind,) = demand.days or [None]
        weekdays = np.flatnonzero(traffic.period.chances_of_weekdays(kind))
        if has_types:
            habits = habits._replace(electric=demand.electric_share[RENTALS, 0, city.active])
        if traffic.kind == InputKind.DEMAND:
            _remark_on_demand_table(city, ledger)

    population = Population(source, Destinations(*day), habits, edges=demand.edges - demand.edges[0])
    contract = None if city.contract is None else city.contract.at(np.flatnonzero(city.active))
    terms = _terms_by_day(contract, demand.horizon, weekdays)

    def calendar(stream: int) -> TrialCalendar:
        journeys = functools.partial(population.on_day, seed=(simulation.seed, stream))
        return TrialCalendar(simulation.warm_up, length, journeys, terms)

    return Calendars(calendar(0), calendar(1))


def _dates_to_replay(simulation: SimulationOptions, traffic: Traffic) -> Days:
    """The latest of the days that the demand is from."""
    if traffic.dates is None:
        raise InputError(f"--replay plays real trips, and the input is {traffic.kind}. Give trip files.")
    dates = traffic.dates[traffic.period.kinds_of(traffic.city.demand.days, traffic.dates) == 0]
    countable = len(dates) - simulation.warm_up
    length = simulation.length or max(min(countable, _USUAL_DAYS), FEWEST_DAYS)
    if length > countable:
        raise InputError(
            f"--replay needs {counted(simulation.warm_up, 'days')} to warm up and {length:,} to count, and the trips "
            f"have {len(dates):,} of the chosen days. Lower --length or --warm-up, or give more trips."
        )
    return dates[-(simulation.warm_up + length) :]


def _replaying(rides: Rides, dates: Days, horizon: Horizon) -> JourneySource:
    by_start = np.argsort(rides.start, kind="stable")
    starts = rides.start[by_start]

    def replay(number: int, _: np.random.Generator) -> Journeys:
        opening, closing = midnight_of(int(dates[number])) + 60 * np.array(horizon)
        rows = by_start[slice(*np.searchsorted(starts, [opening, closing]))]
        leaves, arrives = ((time[rows] - opening) / 60 for time in (rides.start, rides.end))
        journeys = Journeys.plain(rides.origin[rows], rides.destination[rows], leaves, np.maximum(arrives, leaves))
        return journeys if rides.electric is None else journeys._replace(electric=rides.electric[rows])

    return replay


def _terms_by_day(
    contract: Contract | None, horizon: Horizon, weekdays: Int[np.ndarray, " day"]
) -> Callable[[int], DayTerms | None]:
    """The days are those `weekdays`, over and over."""
    if contract is None:
        return lambda _: None
    clock = WeekClock.of_kinds(np.eye(len(WEEKDAYS)))
    whole_day = Horizon.whole_day(horizon.start)
    edges = np.union1d(whole_day, clock.times_of(contract.parts).clip(*whole_day))
    parts = clock.chances((edges[:-1] + edges[1:]) / 2, contract.parts).argmax(axis=-1)
    since_opening = edges - horizon.start
    by_weekday = [DayTerms(since_opening, contract.fine[..., part], contract.grace[..., part]) for part in parts]
    return lambda number: by_weekday[weekdays[number % len(weekdays)]]


def _remark_on_replay(dates: Days, ledger: Ledger) -> None:
    ledger.assumptions["Replay"] = (
        f"the real trips of {counted(len(dates), 'days')}, {date_of(dates[0])} to {date_of(dates[-1])}, one after the "
        "other; the policies know those days' mean demand, but not their trips"
    )
    ledger.warn(
        "Real trips hide the riders who were turned away, since only those who found a bike and a dock are in them. "
        "So a replay shows too few failures, and favours whatever the real trucks did."
    )


def _remark_on_demand_table(city: City, ledger: Ledger) -> None:
    ledger.assumptions["Riding"] = (
        f"a demand table has no destinations, so it is assumed that each ride lasts {USUAL_RIDE_MINUTES} minutes and "
        "ends where the city's returns do at that time, wherever it began; trips or flows would tell"
    )
    rentals, returns = city.demand.rates.sum(axis=(1, 2, 3))
    if abs(rentals - returns) > _LOPSIDED * max(rentals, returns):
        ledger.warn(
            f"The demand has {rentals:,.0f} rentals and {returns:,.0f} returns a day. The simulation keeps its bikes, "
            "so there is one return for each rental, and the table's returns only say where."
        )
