"""From the user's files to a city and the flows between its stations."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._ledger import some
from bikejax.city.city import City
from bikejax.city.estimation import estimated
from bikejax.city.loading import city_of, note_given_demand, within_horizon
from bikejax.city.past import read_past
from bikejax.city.recognising import InputKind, recognise
from bikejax.demand.estimate import Estimate
from bikejax.demand.flows import Flows, flows_of
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import StationList, read_station_list
from bikejax.io.stored.flows_table import read_flows
from bikejax.jobs.network.request import NetworkRequest
from bikejax.jobs.network.travel import can_be_walked_from

# The adaptive estimator smooths rentals into intervals that had few. Each takes its destinations from this many trips.
_FEWEST_RIDES = 8


class Traffic(NamedTuple):
    city: City
    # Among the city's active stations, over its horizon.
    flows: Flows
    # Whether the flows come from trips, and not from a table of flows.
    estimated: bool


def load_traffic(request: NetworkRequest, space: Workspace) -> Traffic:
    listed = read_station_list(request, space, request.stations)
    kind, tables = recognise(request.command, request.inputs, [InputKind.TRIPS, InputKind.FLOWS], listed.matcher, space)
    read = _from_trips if kind == InputKind.TRIPS else _from_table
    listed, city, flows = read(request, space, listed, tables)
    flows = flows.cut(lambda demand: within_horizon(request, demand))
    flows = flows.among(listed.planned[city.active], len(listed.frame))
    return Traffic(city, flows, estimated=kind == InputKind.TRIPS)


def _from_trips(
    request: NetworkRequest, space: Workspace, listed: StationList, tables: list[Table]
) -> tuple[StationList, City, Flows]:
    past, period = read_past(request, space, request.inputs, tables, listed)
    estimate = estimated(request, past, period, space.ledger)
    listed = _with_closed_stations(request, space, listed, np.array(estimate.evidence()) == "enough")
    city = city_of(request, listed, estimate, space.ledger, past)
    assert past.trips.rides is not None
    fewest_rides = _FEWEST_RIDES if request.estimator == "adaptive" else 1
    flows = flows_of(past.trips.rides, estimate.demand, estimate.dates, fewest_rides)
    if past.trips.rounded:
        # Rounded times say nothing of how long a ride takes.
        flows = flows.with_ride_minutes(pl.lit(None, pl.Float64))
    return listed, city, flows


def _from_table(
    request: NetworkRequest, space: Workspace, listed: StationList, tables: list[Table]
) -> tuple[StationList, City, Flows]:
    flows = read_flows(tables, listed, space.ledger)
    note_given_demand(request, InputKind.FLOWS, tables, space.ledger)
    # A station that the table leaves out has no riders of its own, and is still somebody's neighbour. So every station
    # gets the grid's one row, whose rates are zero and known.
    everywhere = flows.grid.at_stations(np.zeros(len(listed.frame), int))
    demand = dataclasses.replace(everywhere, ids=listed.ids)
    ends = pl.concat([flows.rows["origin"], flows.rows["destination"]]).to_numpy()
    listed = _with_closed_stations(request, space, listed, np.isin(np.arange(len(listed.frame)), ends))
    return listed, city_of(request, listed, Estimate(demand), space.ledger), flows


def _with_closed_stations(
    request: NetworkRequest, space: Workspace, listed: StationList, has_riders: Bool[np.ndarray, " station"]
) -> StationList:
    """Riders still come to a closed station, and walk or ride on from there."""
    closed = listed.closed & has_riders
    if not closed.any():
        return listed
    kept = closed & can_be_walked_from(request, space, listed.frame)
    ids = listed.frame["station_id"]
    if kept.any():
        space.ledger.warn(
            f"Closed stations were given no docks, so their riders go on to others: {some(ids.filter(kept), 8)}."
        )
    if (closed & ~kept).any():
        names = some(ids.filter(closed & ~kept), 8)
        space.ledger.warn(f"The figures leave out the riders of closed stations from which no walk is known: {names}.")
    return listed.with_no_docks_at(kept)
