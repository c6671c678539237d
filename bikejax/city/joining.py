"""A city's stations, joined by their riders into a network for each kind of day."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax.city.arrays import solved_docks
from bikejax.city.city import City
from bikejax.city.recognising import InputKind
from bikejax.city.rider_times import Minutes, ride_minutes, walk_minutes
from bikejax.city.traffic import Traffic
from bikejax.city.trucks.driving import Driving
from bikejax.demand.flows import Flows
from bikejax.io.files.workspace import Workspace
from bikejax.networks.network import Network
from bikejax.networks.targets import rates_alone
from bikejax.options.riders import RiderOptions


class NetworkDay(NamedTuple):
    """One kind of day."""

    network: Network
    trips: Float[np.ndarray, " flow"]


class Joined(NamedTuple):
    # Its demand is that of the flows. Only its active stations are members of the networks.
    city: City
    days: list[NetworkDay]
    flows: Flows
    # Whether the flows come from trips.
    estimated: bool


def joined_city(riders: RiderOptions, space: Workspace, traffic: Traffic, driving: Driving | None = None) -> Joined:
    city = traffic.city
    flows = traffic.flows
    if flows.rows.is_empty():
        raise InputError("No trip of the chosen hours and day starts or ends at a station that can be planned.")
    members = city.stations.filter(city.active)
    walk = walk_minutes(riders, space, members, driving)
    ride, of_each_flow = ride_minutes(riders, space, members, walk, flows.rows)
    flows = flows.with_ride_minutes(of_each_flow)

    city = _with_demand_of(city, _days(riders, city, flows, walk, ride))
    idle = city.ids.filter(city.demand.riders_by_station == 0)
    if traffic.kind == InputKind.FLOWS and len(idle):
        space.ledger.warn(
            f"The flows have no trips at {counted(len(idle), 'stations')}, "
            f"so only others' riders go there: {some(idle)}."
        )
    # A valet station's docks follow from its demand, so the networks are made again now that it is known.
    return Joined(city, _days(riders, city, flows, walk, ride), flows, estimated=traffic.kind == InputKind.TRIPS)


def _days(riders: RiderOptions, city: City, flows: Flows, walk: Minutes, ride: Minutes) -> list[NetworkDay]:
    capacity = solved_docks(city)[city.active]
    days = []
    for kind in range(city.demand.kinds):
        rows = flows.rows.filter(day=kind)
        network = Network(
            capacity,
            rows["origin"].to_numpy(),
            rows["destination"].to_numpy(),
            rows["interval"].to_numpy(),
            walk,
            ride,
            minutes=city.demand.minutes,
            walk=riders.walk,
            lost_minutes=riders.lost_minutes,
            trip_minutes=rows["ride_minutes"].to_numpy(),
        )
        days.append(NetworkDay(network, rows["trips"].to_numpy()))
    return days


def _with_demand_of(city: City, days: list[NetworkDay]) -> City:
    """The city with the rentals and returns that the flows make, if nobody is turned away."""
    demand = city.demand
    rates = np.zeros_like(demand.rates)
    rates[:, :, city.active] = np.stack([rates_alone(day.network, day.trips) for day in days], axis=1)
    electric = None if demand.electric is None else rates * demand.electric_share
    return city._replace(demand=dataclasses.replace(demand, rates=rates, electric=electric))
