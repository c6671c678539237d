"""The stages of one run, which gives either orders or a simulation. `live.py` runs the same pieces at every poll."""

from __future__ import annotations

import datetime
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from bikejax._statistics import margin_of_mean
from bikejax.city.changed import ANY_DAY
from bikejax.city.changes import changes_of, changes_on
from bikejax.city.city import City, Tables
from bikejax.city.pacing import pace_of
from bikejax.city.today import CityDay, DayDemand, date_to_plan, demand_for, load_city_now
from bikejax.city.trucks.driving import driving_of
from bikejax.city.trucks.fleet import fleet_of
from bikejax.city.trucks.orders import DispatchDay, Orders, orders_for, policy_for, seen_city
from bikejax.city.trucks.roads import RoadMap
from bikejax.city.trucks.served import ServedCity, served_city, stations_for_stops
from bikejax.city.trucks.worth import Worth, worth_of_trucks
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import StationList, read_station_list
from bikejax.jobs.dispatch.now import Now, lag_of, orders_tables, taken_at
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.time.instants import Instant


class Outset(NamedTuple):
    """A status, with what its policy is solved from."""

    now: Now
    today: DispatchDay
    demand: DayDemand
    lag: float


def load(request: DispatchRequest, space: Workspace) -> Outset | ServedCity:
    if request.simulate is not None:
        return _any_day(request, space)
    at = cast(datetime.datetime | None, request.at)
    city_now = load_city_now(request, space, request.inputs, request.stations, request.status, at, with_history=True)
    day, now, listed, demand = city_now
    if pace := pace_of(city_now):
        day = pace.applied(day, now, space.ledger)
    today = DispatchDay.around(now, day)
    wanted = stations_for_stops(day.city, space.ledger)
    served = _served(request, space, day.city, wanted, listed, today.opening)
    lag = lag_of(request, now, space.ledger)
    return Outset(Now(served, now, taken_at(request, day.city), request.needs_types), today, demand, lag)


def _any_day(request: DispatchRequest, space: Workspace) -> ServedCity:
    """A simulation is for the days that the options choose. It takes only the working docks from a status."""
    ledger = space.ledger
    at = cast(datetime.datetime | None, request.at)
    date = None if at is None else date_to_plan(request, Instant(at))
    listed = read_station_list(request, space, request.stations, request.status, is_live=False)
    demand = demand_for(request, space, request.inputs, listed, date)
    changes = changes_on(changes_of(request, space, listed), date or demand.period.target, ledger, counted_as=ANY_DAY)
    city = demand.city(request, listed, ledger, changes).with_changes_in_demand()
    if date is None:
        city = CityDay.undated(city, demand.period, needs="A simulation is of").city
    else:
        city = CityDay.on(date, city, demand.period, ledger).city
    opening = Instant.undated(city.demand.horizon.start)
    return _served(request, space, city, city.active & city.may_stop, listed, opening)


def _served(
    request: DispatchRequest, space: Workspace, city: City, wanted: np.ndarray, listed: StationList, opening: Instant
) -> ServedCity:
    fleet = fleet_of(request, space)
    road_map = RoadMap(driving_of(request, space), city, wanted)
    return served_city(city, wanted, fleet, road_map, listed, opening, space.ledger, every_day=True)


def decide(request: DispatchRequest, loaded: Outset | ServedCity) -> Orders | Worth:
    if isinstance(loaded, ServedCity):
        assert request.simulate is not None
        return worth_of_trucks(request, loaded, request.simulate, request.seed, request.progress)
    now, today, demand, lag = loaded
    policy = policy_for(request, now.served, today, now.time, demand, request.driving_cost)
    seen = seen_city(now.served, today, now.time, lag, request.stops)
    return orders_for(now.served, seen, policy, request.stops, earlier={})


def tabulate(loaded: Outset | ServedCity, decided: Orders | Worth) -> Tables:
    if isinstance(decided, Worth):
        return _worth_tables(decided)
    assert isinstance(loaded, Outset)
    return orders_tables(loaded.now, decided)


def _worth_tables(worth: Worth) -> Tables:
    with_no_trucks = worth.trials[0].lost_by_day
    rows = []
    for trial in worth.trials:
        saved = with_no_trucks - trial.lost_by_day
        rows.append(
            {
                "trucks": trial.trucks,
                "rule": trial.rule,
                "lost": trial.lost_by_day.mean(),
                "lost_margin": margin_of_mean(trial.lost_by_day),
                "saved": saved.mean(),
                "saved_margin": margin_of_mean(saved),
                "stops": trial.stops.sum(),
            }
        )
    return {"simulation.csv": pl.DataFrame(rows)}
