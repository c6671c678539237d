"""The stages of one run, which gives either orders or a simulation. `live.py` runs the same pieces at every poll."""

from __future__ import annotations

import datetime
from typing import cast

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.city.city import City, Tables
from bikejax.city.driving import driving_of
from bikejax.city.roads import Roads
from bikejax.city.today import day_of, demand_for, kind_of, moment_of, of_one_kind, time_of_status
from bikejax.files.workspace import Workspace
from bikejax.inputs.stations.listing import StationList, clock_of, read_station_list
from bikejax.jobs.dispatch.orders import Now, Orders, check_stocks, orders_for, orders_tables, policy_for, taken_at
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.situation import Situation, needs_depot, read_vehicles, situation_of
from bikejax.jobs.dispatch.worth import Worth, simulated, worth_tables


def load(request: DispatchRequest, space: Workspace) -> Now | Situation:
    if request.simulate is not None:
        return _any_day(request, space)
    ledger = space.ledger
    at = cast(datetime.datetime | None, request.at)
    listed = read_station_list(request, space, request.stations, request.status, is_live=at is None)
    assert listed.status is not None
    time = time_of_status(at, listed.status, clock_of(request, listed.feeds), ledger)
    demand = demand_for(request, space, request.inputs, listed, day_of(request, time))
    city = demand.city(request, listed, ledger)
    moment = moment_of(time, city.demand, demand.period, ledger)
    city = of_one_kind(city, moment.kind)
    check_stocks(city, ledger)
    return Now(_situation(request, space, city, listed), moment, taken_at(request, city))


def _any_day(request: DispatchRequest, space: Workspace) -> Situation:
    """A simulation is for the days that the options choose. It takes only the working docks from a status."""
    ledger = space.ledger
    at = cast(datetime.datetime | None, request.at)
    day = None if at is None else day_of(request, at)
    listed = read_station_list(request, space, request.stations, request.status, is_live=False)
    demand = demand_for(request, space, request.inputs, listed, day)
    city = demand.city(request, listed, ledger)
    if day is None and city.demand.kinds > 1:
        raise InputError(
            f"A simulation is of one kind of day. Pick one of {some(city.demand.days or (), 7)} with --day."
        )
    kind = 0 if day is None else kind_of(day, city.demand, demand.period, ledger)
    return _situation(request, space, of_one_kind(city, kind), listed)


def _situation(request: DispatchRequest, space: Workspace, city: City, listed: StationList) -> Situation:
    vehicles = read_vehicles(request, space)
    roads = Roads(driving_of(request, space), city, space.ledger, with_depot=needs_depot(vehicles))
    return situation_of(city, listed, roads, vehicles, space.ledger)


def decide(request: DispatchRequest, loaded: Now | Situation) -> Orders | Worth:
    if isinstance(loaded, Situation):
        return simulated(request, loaded)
    return orders_for(request, loaded, policy_for(request, loaded.situation), earlier={})


def tabulate(loaded: Now | Situation, decided: Orders | Worth) -> Tables:
    if isinstance(decided, Worth):
        return worth_tables(decided)
    assert isinstance(loaded, Now)
    return orders_tables(loaded, decided)
