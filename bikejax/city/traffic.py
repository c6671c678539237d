"""From the user's files to a city and the flows between its stations."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._ledger import Ledger, some
from bikejax.city.changed import ANY_DAY
from bikejax.city.city import City
from bikejax.city.contract import contract_of
from bikejax.city.estimation import estimated, note_dormant
from bikejax.city.loading import changes_for_any_day, city_of, note_given_demand, within_horizon
from bikejax.city.past import read_past
from bikejax.city.period import period_of
from bikejax.city.recognising import InputKind, recognise
from bikejax.city.rider_times import can_be_walked_from
from bikejax.demand.changed_flows import flows_under
from bikejax.demand.estimate import Estimate
from bikejax.demand.estimators import Past
from bikejax.demand.events import Rides, Trips
from bikejax.demand.flows import Flows, flows_of, flows_to_nowhere, rides_among
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import StationList, clock_of
from bikejax.io.stored.demand_table import read_demand
from bikejax.io.stored.flows_table import read_flows
from bikejax.options.declaring import Source
from bikejax.options.riders import RiderOptions
from bikejax.options.shared import Options
from bikejax.time.calendar import Period
from bikejax.time.days import Days

# The adaptive estimator smooths rentals into intervals that had few. Each takes its destinations from this many trips.
_FEWEST_RIDES = 8


class Traffic(NamedTuple):
    city: City
    # Among the city's active stations, over its horizon.
    flows: Flows
    # What the flows come from.
    kind: InputKind
    period: Period
    # From trips: the real rides among the same stations, and the days that the demand is from.
    rides: Rides | None = None
    dates: Days | None = None


class _Read(NamedTuple):
    """An input at all of the listed stations."""

    estimate: Estimate
    flows: Flows
    has_riders: Bool[np.ndarray, " station"]
    past: Past | None = None
    period: Period | None = None


def load_traffic(
    options: Options,
    riders: RiderOptions,
    space: Workspace,
    inputs: Source,
    listed: StationList,
    usable: Sequence[InputKind],
) -> Traffic:
    ledger = space.ledger
    kind, tables = recognise(options.command, inputs, usable, listed.matcher, space)
    if kind == InputKind.TRIPS:
        read = _from_trips(options, space, inputs, listed, tables)
    else:
        read = (_from_flows if kind == InputKind.FLOWS else _from_demand)(listed, tables, ledger)
        note_given_demand(options, kind, tables, ledger)

    listed = _with_closed_stations(riders, space, listed, read.has_riders)
    period = read.period or period_of(options, clock_of(options, listed.feeds).timezone, Ledger())
    contract = contract_of(options, space, listed, period)
    changes = changes_for_any_day(options, space, listed)
    city = city_of(options, listed, read.estimate, ledger, read.past, contract, changes).with_changes_in_demand()
    members = listed.planned[city.active]
    flows = read.flows.cut(lambda demand: within_horizon(options, demand))
    if city.changes is not None and flows.grid.kinds == 1:
        flows = flows_under(city.changes.changes, ANY_DAY, flows)
    flows = flows.among(members, len(listed.frame))
    if read.past is None or read.past.trips.rides is None:
        return Traffic(city, flows, kind, period)
    rides = rides_among(read.past.trips.rides, members, len(listed.frame))
    return Traffic(city, flows, kind, period, rides, np.unique(np.concatenate(read.estimate.dates)))


def _from_trips(options: Options, space: Workspace, inputs: Source, listed: StationList, tables: list[Table]) -> _Read:
    past, period = read_past(options, space, inputs, tables, listed)
    estimate = estimated(options, past, period, space.ledger)
    return _Read(estimate, flows_of_trips(options, past.trips, estimate), _has_enough(estimate), past, period)


def flows_of_trips(options: Options, trips: Trips, estimate: Estimate) -> Flows:
    assert trips.rides is not None
    fewest_rides = _FEWEST_RIDES if options.estimator == "adaptive" else 1
    flows = flows_of(trips.rides, estimate.demand, estimate.dates, fewest_rides)
    if trips.rounded:
        # Rounded times say nothing of how long a ride takes.
        return flows.with_ride_minutes(pl.lit(None, pl.Float64))
    return flows


def _from_flows(listed: StationList, tables: list[Table], ledger: Ledger) -> _Read:
    flows = read_flows(tables, listed, ledger)
    # A station that the table leaves out has no riders of its own, and is still somebody's neighbour. So every station
    # gets the grid's one row, whose rates are zero and known.
    everywhere = flows.grid.at_stations(np.zeros(len(listed.frame), int))
    demand = dataclasses.replace(everywhere, ids=listed.ids)
    ends = pl.concat([flows.rows["origin"], flows.rows["destination"]]).to_numpy()
    return _Read(Estimate(demand), flows, np.isin(np.arange(len(listed.frame)), ends))


def _from_demand(listed: StationList, tables: list[Table], ledger: Ledger) -> _Read:
    estimate = read_demand(tables, listed, ledger)
    note_dormant(estimate, ledger)
    return _Read(estimate, flows_to_nowhere(estimate.demand), _has_enough(estimate))


def _has_enough(estimate: Estimate) -> Bool[np.ndarray, " station"]:
    return np.array(estimate.evidence()) == "enough"


def _with_closed_stations(
    riders: RiderOptions, space: Workspace, listed: StationList, has_riders: Bool[np.ndarray, " station"]
) -> StationList:
    """Riders still come to a closed station, and walk or ride on from there."""
    closed = listed.closed & has_riders
    if not closed.any():
        return listed
    kept = closed & can_be_walked_from(riders, space, listed.frame)
    ids = listed.frame["station_id"]
    if kept.any():
        space.ledger.warn(
            f"Closed stations were given no docks, so their riders go on to others: {some(ids.filter(kept), 8)}."
        )
    if (closed & ~kept).any():
        names = some(ids.filter(closed & ~kept), 8)
        space.ledger.warn(f"The figures leave out the riders of closed stations from which no walk is known: {names}.")
    return listed.with_no_docks_at(kept)
