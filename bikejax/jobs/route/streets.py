"""The city, the trucks and the roads of one shift."""

from __future__ import annotations

import contextlib
import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, distinct, some
from bikejax.city.city import City
from bikejax.city.depot import PLACE_COLUMNS, depot_of
from bikejax.city.driving import Driving, driving_of
from bikejax.city.loading import city_with
from bikejax.city.period import period_of
from bikejax.city.sites import is_depot, nearest_station, site_of
from bikejax.city.today import day_of, demand_for, kind_of, of_one_kind
from bikejax.demand.rates import clock_minute, clock_text
from bikejax.files.workspace import Workspace
from bikejax.inputs.fleet import Vehicle, read_fleet
from bikejax.inputs.geography import SECONDS_A_METRE
from bikejax.inputs.matrix import DEPOT
from bikejax.inputs.stations.freshness import local_time
from bikejax.inputs.stations.listing import StationList, clock_of, read_station_list
from bikejax.jobs.route.clock import MUCH_TRAFFIC, Clock, clock_of_shift, departure_of, share_of_traffic
from bikejax.jobs.route.request import RouteRequest

# Only so many of --trucks are tried, which is more than any city has.
_MOST_TRUCKS = 500


class Crew(NamedTuple):
    """A truck as it was described, the rows of `Streets.places` where it starts and ends, and its first second."""

    vehicle: Vehicle
    start: int
    end: int
    leave: float


class Streets(NamedTuple):
    city: City
    # The stations that a truck may visit.
    rows: Int[np.ndarray, " station"]
    # Where the trucks start and end, and then those stations.
    places: pl.DataFrame
    # The seconds of driving between the places.
    travel: Float[np.ndarray, "place place"]
    crews: Sequence[Crew] = ()
    # None in a night that stands still.
    clock: Clock | None = None
    # The row of `places` that is the depot, if any truck uses it.
    depot: int | None = 0
    # The day that the routes are for, if that is known.
    planned: datetime.date | None = None

    @property
    def terminals(self) -> int:
        """How many of the places are not stations to visit."""
        return len(self.places) - len(self.rows)


def read_streets(request: RouteRequest, space: Workspace) -> Streets:
    ledger = space.ledger
    listed = read_station_list(request, space, request.stations, request.status)
    driving = driving_of(request, space)
    vehicles = _vehicles(request, driving, space)
    if any(vehicle.leave_at is not None for vehicle in vehicles):
        city, clock, planned = _on_the_clock(request, space, listed, vehicles)
    else:
        city, planned = _standing_still(request, space, listed, vehicles)
        clock = None
    _remark_on_broken_bikes(request, city, ledger)

    names = distinct(place for vehicle in vehicles for place in (vehicle.start, vehicle.end or DEPOT))
    rows = _stations_to_visit(city, has_times=driving.matrix is not None, ledger=ledger)
    places, travel = _roads(names, vehicles, driving, city, rows, listed, ledger)
    crews = []
    for vehicle in vehicles:
        leave = 0 if clock is None else 60 * clock.departure.start_of(vehicle)
        crews.append(Crew(vehicle, names.index(vehicle.start), names.index(vehicle.end or DEPOT), leave))
    depot = names.index(DEPOT) if DEPOT in names else None
    streets = _with_roads_only(Streets(city, rows, places, travel, crews, clock, depot, planned), ledger)
    _check_ends(streets)
    return streets


def _vehicles(request: RouteRequest, driving: Driving, space: Workspace) -> list[Vehicle]:
    """Each with an end. That is by default the depot if the user has one, and otherwise where the truck starts."""
    leave_at = None if request.leave is None else clock_minute("--leave", request.leave)
    usual = Vehicle("", request.truck_capacity, DEPOT, None, 0, leave_at, request.shift)
    if request.trucks is None:
        vehicles = read_fleet(request.fleet, space, usual)
    else:
        vehicles = [usual._replace(name=str(number)) for number in range(1, min(request.trucks, _MOST_TRUCKS) + 1)]
    has_depot = request.depot is not None or (driving.matrix is not None and driving.matrix.has(DEPOT))

    def spelt(place: str) -> str:
        return DEPOT if is_depot(place) else place

    return [
        vehicle._replace(start=spelt(vehicle.start), end=spelt(vehicle.end or (DEPOT if has_depot else vehicle.start)))
        for vehicle in vehicles
    ]


def _one_kind_only(city: City) -> None:
    if city.demand.kinds > 1:
        raise InputError(f"Routes are for one kind of day. Pick one of {some(city.demand.days or (), 7)} with --day.")


def _on_the_clock(
    request: RouteRequest, space: Workspace, listed: StationList, vehicles: list[Vehicle]
) -> tuple[City, Clock, datetime.date | None]:
    ledger = space.ledger
    assert listed.status is not None
    departure = departure_of(vehicles, local_time(listed.status, clock_of(request, listed.feeds)), ledger)
    within_day = departure.time_at(departure.within_planned_day)
    day = None if within_day is None else day_of(request, within_day)
    demand = demand_for(request, space, request.inputs, listed, day)
    city = demand.city(request, listed, ledger)
    if day is not None:
        city = of_one_kind(city, kind_of(day, city.demand, demand.period, ledger))
    _one_kind_only(city)
    clock = clock_of_shift(departure, city.demand, demand.period.target)
    untimed = [vehicle.name for vehicle in vehicles if vehicle.leave_at is None]
    if untimed:
        ledger.warn(
            f"Truck {some(untimed)} has no leave_at, so it leaves with the first, at {clock_text(departure.minute)}."
        )
    ledger.assumptions["Horizon"] = f"losses count {clock.span}".capitalize()
    return city, clock, day or demand.period.target


def _standing_still(
    request: RouteRequest, space: Workspace, listed: StationList, vehicles: list[Vehicle]
) -> tuple[City, datetime.date | None]:
    ledger = space.ledger
    city = city_with(request, space, request.inputs, listed)
    _one_kind_only(city)
    clock = clock_of(request, listed.feeds)
    assert listed.status is not None
    taken = None
    # A time that needs a zone and has none is of no use here, and no error.
    with contextlib.suppress(InputError):
        taken = local_time(listed.status, clock)
    share = share_of_traffic(city.demand, max(vehicle.shift for vehicle in vehicles), taken)
    if share >= MUCH_TRAFFIC:
        when = (
            "Even at the quietest time, the shift" if taken is None else f"From the status's {taken:%H:%M}, the shift"
        )
        ledger.warn(
            f"{when} meets {share:.0%} of the day's riders, and these routes assume that nobody rides. "
            "Pass --leave HH:MM, so that each stop is valued for when the truck gets there."
        )
    if city.stations["stop_from"].count():
        ledger.warn("The stations' hours had no effect, since the routes have no clock. Pass --leave HH:MM.")
    return city, period_of(request, clock.timezone, Ledger()).target


def _remark_on_broken_bikes(request: RouteRequest, city: City, ledger: Ledger) -> None:
    if request.broken_value is None:
        return
    broken = city.stations["bikes_disabled"]
    if not broken.count():
        ledger.warn("--broken-value had no effect, since the status does not count disabled bikes.")
    out_of_reach = city.ids.filter(~city.movable & (broken > 0).fill_null(False).to_numpy())
    ledger.leave_out_each("stations", "not visited, so their broken bikes stay", out_of_reach)


def _stations_to_visit(city: City, has_times: bool, ledger: Ledger) -> Int[np.ndarray, " station"]:
    """Those with demand, a known stock and a way to get there."""
    reachable = city.stations["lat"].is_not_null().to_numpy() | has_times
    if not reachable[city.active].any():
        raise InputError("Routes need the stations' lat and lon, or else --travel-times. Give one of them.")
    unknown = city.active & city.in_service & ~city.known
    ledger.leave_out_each("stations", "the stock is unknown, so not visited", city.ids.filter(unknown))
    ledger.leave_out_each("stations", "marked no_stop, so not visited", city.ids.filter(~city.may_stop))
    unplaced = city.ids.filter(city.movable & ~reachable)
    if len(unplaced):
        ledger.warn(f"Stations with no coordinates are not visited: {some(unplaced, 8)}. Give them, or --travel-times.")
    rows = np.flatnonzero(city.movable & reachable)
    if not len(rows):
        raise InputError("No station has demand, a known stock and a place, so none can be visited. Check --status.")
    return rows


def _roads(
    names: list[str],
    vehicles: list[Vehicle],
    driving: Driving,
    city: City,
    rows: Int[np.ndarray, " station"],
    listed: StationList,
    ledger: Ledger,
) -> tuple[pl.DataFrame, Float[np.ndarray, "place place"]]:
    """The places with those names and then the stations, and the seconds between them."""
    stations = city.stations.select(PLACE_COLUMNS)[rows]
    sites = []
    # A place that the travel times lack is reached by way of the nearest station.
    by_way_of = []
    approach = np.zeros(len(names) + len(rows))
    for number, name in enumerate(names):
        vehicle = next(vehicle for vehicle in vehicles if name in (vehicle.start, vehicle.end))
        what = f"The {'start' if name == vehicle.start else 'end'} of truck {vehicle.name}"
        site = depot_of(driving, city, ledger) if name == DEPOT else site_of(name, what, listed)
        sites.append(site)
        by_way_of.append(site)
        if name == DEPOT or (driving.matrix is not None and driving.matrix.knows(site["station_id"].item())):
            continue
        if site["station_id"].item() in stations["station_id"]:
            continue
        nearest, distance = nearest_station(site, stations, what)
        if driving.matrix is not None:
            by_way_of[-1] = stations[nearest]
            approach[number] = distance[nearest] * SECONDS_A_METRE / driving.speed
    travel = driving.seconds_between(pl.concat([*by_way_of, stations]), ledger) + approach + approach[:, None]
    np.fill_diagonal(travel, 0)
    return pl.concat([*sites, stations]), travel


def _with_roads_only(streets: Streets, ledger: Ledger) -> Streets:
    """Without the stations that no truck could get to and come back from."""
    first = streets.terminals
    travel = streets.travel
    by_truck = [np.isfinite(travel[crew.start, first:] + travel[first:, crew.end]) for crew in streets.crews]
    joined = np.any(by_truck, axis=0)
    if joined.all():
        return streets
    if not joined.any():
        raise InputError("The travel times have no road from the depot to any station and back. Fill them in.")
    cut_off = streets.city.ids.gather(streets.rows[~joined])
    ledger.warn(f"Stations with no road from the depot and back are not visited: {some(cut_off, 8)}.")
    kept = np.append(np.ones(first, bool), joined)
    return streets._replace(
        rows=streets.rows[joined], places=streets.places.filter(kept), travel=travel[np.ix_(kept, kept)]
    )


def _check_ends(streets: Streets) -> None:
    for vehicle, start, end, _ in streets.crews:
        minutes = streets.travel[start, end] / 60
        if minutes > vehicle.shift:
            drive = (
                "there is no road" if np.isinf(minutes) else f"the drive takes {counted(math.ceil(minutes), 'minutes')}"
            )
            raise InputError(
                f"Truck {vehicle.name} cannot reach its end in time: from {vehicle.start} to {vehicle.end} {drive}, "
                f"and its shift is {vehicle.shift:g} minutes. Lengthen the shift, or give another end."
            )
