"""From the user's files to a city that can be simulated."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.arrays import docks_now, fillable_docks
from bikejax.city.joining import joined_city
from bikejax.city.recognising import InputKind
from bikejax.city.simulated.calendar import Calendars, calendars_of
from bikejax.city.simulated.start import starting_bikes
from bikejax.city.today import CityDay
from bikejax.city.traffic import load_traffic
from bikejax.city.trucks.driving import driving_of
from bikejax.city.trucks.fleet import Fleet, fleet_of
from bikejax.city.trucks.roads import RoadMap
from bikejax.city.trucks.served import ServedCity, served_city
from bikejax.demand.flows import Flows
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import read_station_list
from bikejax.networks.network import Network
from bikejax.options.shared import Options
from bikejax.options.simulation import SimulationOptions
from bikejax.simulation.choices import choices_of
from bikejax.simulation.days import SimulatedWorld
from bikejax.simulation.drivers import Territory
from bikejax.simulation.riding import BROKEN
from bikejax.simulation.streets import Bikes
from bikejax.time.clock import DAY_MINUTES
from bikejax.time.instants import Instant

_INPUTS = [InputKind.TRIPS, InputKind.FLOWS, InputKind.DEMAND]


class SimulatedCity(NamedTuple):
    """Its stations are the city's active ones, and each of its days begins as the demand's horizon does.

    Attributes:
        served: With the trucks as routes have them, which must end somewhere.
        fleet: As it was given.
        riders_a_day: Those who want a bike.
    """

    served: ServedCity
    fleet: Fleet
    day: CityDay
    flows: Flows
    world: SimulatedWorld
    bikes: Bikes
    calendars: Calendars
    riders_a_day: float
    has_types: bool


def load_simulated_city(options: Options, simulation: SimulationOptions, space: Workspace) -> SimulatedCity:
    ledger = space.ledger
    listed = read_station_list(options, space, simulation.stations, simulation.status, is_live=False)
    driving = driving_of(simulation, space)
    fleet = fleet_of(simulation, space)
    traffic = load_traffic(options, simulation, space, simulation.inputs, listed, _INPUTS)
    CityDay.undated(traffic.city, traffic.period, needs="A simulation is of")
    if options.needs_types and traffic.city.demand.electric is None:
        raise InputError(f"--ebikes needs the types of bike, which {traffic.kind} lacks. Give trips that have them.")
    city, (network_day,), flows, _ = joined_city(simulation, space, traffic, driving)
    bikes = starting_bikes(simulation, city, options.needs_types, ledger)

    wanted = city.active & city.may_stop & (city.capacity > 0)
    opening = Instant.undated(city.demand.horizon.start)
    road_map = RoadMap(driving, city, wanted)
    served = served_city(city, wanted, fleet.returning(driving), road_map, listed, opening, ledger, every_day=True)
    _check_reach(served, ledger)

    # The status counts only the docks that no broken bike is in.
    capacity = docks_now(city)[served.rows] + bikes[BROKEN]
    racks = fillable_docks(city)[served.rows] + bikes[BROKEN]
    on_trucks = sum(row.load for row in fleet.rows)
    if bikes.sum() + on_trucks > capacity.sum():
        raise InputError(
            f"There are {bikes.sum():,} bikes at the stations and {on_trucks:,} on the trucks, and only "
            f"{capacity.sum():,} docks. Lower the bikes, or the trucks' loads."
        )
    territory = Territory(
        served.roads, fleet.handling, racks, served.may_visit, served.hours, simulation.collect_broken
    )
    world = SimulatedWorld(capacity, choices_of(_with_a_way_everywhere(network_day.network)), territory, DAY_MINUTES)
    calendars = calendars_of(simulation, traffic, city, network_day, options.needs_types, ledger)
    day = CityDay(city, traffic.period, kind=0)
    riders_a_day = float(city.demand.rentals.sum())
    return SimulatedCity(served, fleet, day, flows, world, bikes, calendars, riders_a_day, options.needs_types)


def _check_reach(served: ServedCity, ledger: Ledger) -> None:
    if not served.may_visit.any():
        raise InputError("No station may be visited, so trucks could do nothing. Check the column no_stop.")
    nearest = [served.roads.by_way_of_each(truck)[served.may_visit].min() / 60 for truck in served.trucks]
    rows = served.fleet.rows
    too_far = [row.name for row, minutes in zip(rows, nearest, strict=True) if minutes >= row.shift - row.break_minutes]
    if len(too_far) == len(rows):
        raise InputError(
            f"No truck can reach the city: the drive to the nearest station and back takes {min(nearest):,.0f} "
            "minutes, which is more than a shift. Check --depot and the trucks' starts, and that any travel times "
            "are in seconds."
        )
    if too_far:
        ledger.warn(f"Truck {some(too_far)} cannot reach any station and get back within its shift.")
    for warning in served.warnings_of_distance():
        ledger.warn(warning)


def _with_a_way_everywhere(network: Network) -> Network:
    """A returner with no known way to a free dock still gets there, last of all. Otherwise the bike would be lost."""

    def completed(minutes: np.ndarray, at_least: float) -> np.ndarray:
        is_known = np.isfinite(minutes)
        return np.where(is_known, minutes, max(minutes[is_known].max(initial=0), at_least) + 1)

    network = copy.copy(network)
    network.walk_minutes = completed(network.walk_minutes, at_least=network.walk)
    network.ride_minutes = completed(network.ride_minutes, at_least=0)
    return network
