"""The city, the trucks and the roads of one night's or one day's routes."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.changes import changes_of, changes_on
from bikejax.city.city import City
from bikejax.city.loading import city_with
from bikejax.city.period import period_of
from bikejax.city.today import CityDay, date_to_plan, demand_for, time_of_status
from bikejax.city.trucks.departure import RouteClock, departure_of
from bikejax.city.trucks.driving import driving_of
from bikejax.city.trucks.fleet import Fleet, fleet_of
from bikejax.city.trucks.replanning import as_last_heard, remark_on_replanning, rest_of_shifts
from bikejax.city.trucks.roads import RoadMap
from bikejax.city.trucks.served import ServedCity, served_city, stations_for_stops
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.freshness import believed_time
from bikejax.io.inputs.stations.listing import StationList, clock_of, read_station_list
from bikejax.options.declaring import Place, Source
from bikejax.options.shared import Options
from bikejax.options.trucks import TruckOptions
from bikejax.time.clock import DAY_MINUTES
from bikejax.time.instants import Instant

# In a still night, there is a warning if this share of the day's riders come during the shift.
_MUCH_TRAFFIC = 0.1


class RouteSetting(NamedTuple):
    """Its stations are those that a truck may visit."""

    served: ServedCity
    # None in a still night.
    clock: RouteClock | None
    # The day that the routes are for, if that is known.
    planned: datetime.date | None
    # The trucks for which the rest of a shift is planned.
    under_way: Sequence[str] = ()

    @property
    def city(self) -> City:
        return self.served.city


class _Timing(NamedTuple):
    city: City
    clock: RouteClock | None
    planned: datetime.date | None


def load_route_setting(
    options: Options,
    trucks: TruckOptions,
    space: Workspace,
    inputs: Source,
    stations: Source,
    status: Source,
    *,
    at: datetime.datetime | None,
    orders: Place | None,
) -> RouteSetting:
    """`at` is the time that the user gave for the status, and `orders` the folder of a dispatch that was served."""
    ledger = space.ledger
    listed = read_station_list(options, space, stations, status, is_live=at is None)
    driving = driving_of(trucks, space)
    fleet = fleet_of(trucks, space).returning(driving)
    with_own_times = [row.name for row in fleet.rows if row.handling is not None]
    if with_own_times:
        ledger.warn(
            f"Truck {some(with_own_times)} has its own times for stops and bikes, but routes are planned with one set "
            "for all: --stop-seconds, --pick-seconds and --drop-seconds."
        )
    is_on_the_clock = any(row.leave_at is not None for row in fleet.rows)
    taken = _time_taken(options, listed, at, ledger, is_needed=is_on_the_clock)
    if orders is not None:
        fleet = as_last_heard(fleet, orders, taken, ledger)

    under_way: list[str] = []
    # --trucks are empty at the depot, which says that they have not left yet.
    if taken is not None and (trucks.fleet is not None or orders is not None):
        named_day = period_of(options, taken.zone, Ledger()).target
        if replanned := rest_of_shifts(fleet, taken, named_day, is_asked_for=orders is not None):
            remark_on_replanning(fleet, replanned, ledger)
            fleet, under_way = replanned
    if is_on_the_clock:
        city, clock, planned = _on_the_clock(options, space, inputs, listed, fleet, taken, bool(under_way))
    else:
        city, clock, planned = _standing_still(options, space, inputs, listed, fleet, taken)

    wanted = stations_for_stops(city, ledger)
    origin = None if clock is None else clock.departure.time
    road_map = RoadMap(driving, city, wanted)
    served = served_city(city, wanted, fleet, road_map, listed, origin, ledger, every_day=False).with_visits_only()
    if not len(served.rows):
        raise InputError("No station has demand, a known stock and a place, so none can be visited. Check --status.")
    served = _with_time_to_finish(served, under_way)
    for number in range(len(served.trucks)):
        if why := served.why_late(number):
            raise InputError(why)
    return RouteSetting(served, clock, planned, under_way)


def _time_taken(
    options: Options, listed: StationList, at: datetime.datetime | None, ledger: Ledger, *, is_needed: bool
) -> Instant | None:
    """A time that needs a zone and has none is an error only if it `is_needed`."""
    assert listed.status is not None
    file_clock = clock_of(options, listed.feeds)
    if at is not None:
        return time_of_status(at, listed.status, file_clock, ledger)
    try:
        return believed_time(listed.status, file_clock)
    except InputError:
        if is_needed:
            raise
        return None


def _with_time_to_finish(served: ServedCity, under_way: Sequence[str]) -> ServedCity:
    """A truck on the road that is too late for its end gets just the time to drive there."""
    rows = []
    for row, truck in zip(served.fleet.rows, served.trucks, strict=True):
        needed = served.roads.to_its_end(truck) / 60
        is_late = row.name in under_way and row.shift - row.break_minutes < needed < math.inf
        rows.append(row._replace(shift=math.ceil(needed), break_at=None, break_minutes=0) if is_late else row)
    trucks = served.trucks_for(rows, served.origin, every_day=False)
    return served._replace(fleet=served.fleet._replace(rows=rows), trucks=trucks)


def _on_the_clock(
    options: Options,
    space: Workspace,
    inputs: Source,
    listed: StationList,
    fleet: Fleet,
    taken: Instant | None,
    is_under_way: bool,
) -> _Timing:
    ledger = space.ledger
    file_clock = clock_of(options, listed.feeds)
    departure = departure_of(fleet, taken, ledger, may_be_late=not is_under_way)
    date = date_to_plan(options, departure.within_planned_day) if departure.time.is_dated else None
    demand = demand_for(options, space, inputs, listed, date)
    changes = changes_on(changes_of(options, space, listed), date or demand.period.target, ledger)
    city = demand.city(options, listed, ledger, changes)
    if date is None:
        day = CityDay.undated(city, demand.period, needs="Routes are for")
        date = demand.period.target
        if date is not None:
            departure = departure.for_date(date, city.demand.horizon, file_clock.timezone)
    else:
        day = CityDay.on(date, city, demand.period, ledger)
    clock = RouteClock.of(departure, day)
    ledger.assumptions["Horizon"] = f"Losses count {clock.described}"
    return _Timing(day.city, clock, date)


def _standing_still(
    options: Options, space: Workspace, inputs: Source, listed: StationList, fleet: Fleet, taken: Instant | None
) -> _Timing:
    ledger = space.ledger
    city = city_with(options, space, inputs, listed)
    file_clock = clock_of(options, listed.feeds)
    period = period_of(options, file_clock.timezone, Ledger())
    day = CityDay.undated(city, period, needs="Routes are for")
    share = _share_of_traffic(day, max(row.shift for row in fleet.rows), taken)
    if share >= _MUCH_TRAFFIC:
        when = "Even at the quietest time" if taken is None else f"From the status's {taken.shown:%H:%M}"
        ledger.warn(
            f"{when}, the shift meets {share:.0%} of the day's riders, and these routes assume that nobody rides. "
            "Pass --leave HH:MM, so that each stop is valued for when the truck gets there."
        )
    if city.stations["stop_from"].count():
        ledger.warn("The stations' hours had no effect, since the routes have no clock. Pass --leave HH:MM.")
    return _Timing(city, None, period.target)


def _share_of_traffic(day: CityDay, shift: float, status: Instant | None) -> float:
    """Within a shift that starts at the status's time, or with none in the quietest shift of the day."""
    in_a_day = day.city.demand.riders_by_station.sum()
    if not in_a_day:
        return 0.0
    starts = np.arange(DAY_MINUTES) if status is None else np.zeros(1)
    shifts = starts[:, None] + [0, min(shift, DAY_MINUTES)]
    riders = day.riders(status or Instant.undated(0), 0, shifts.max()).of_whole_city()
    in_each_shift = riders.between(np.zeros(len(starts), int), shifts).sum(axis=0)
    return float(in_each_shift.min() / in_a_day)
