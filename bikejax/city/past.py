"""Reading what happened: the trips, and any history of the stations' status."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._ledger import Ledger, some
from bikejax.city.estimation import period_of
from bikejax.city.recognising import Kind, recognise
from bikejax.demand.calendar import Period
from bikejax.demand.estimators import Past
from bikejax.demand.events import Trips
from bikejax.demand.history import History, beyond_racks
from bikejax.demand.stock_changes import stock_changes
from bikejax.files.tables import Table
from bikejax.files.workspace import Workspace
from bikejax.inputs.cells.times import Clock
from bikejax.inputs.ids import Matcher
from bikejax.inputs.stations.history import read_history
from bikejax.inputs.stations.listing import StationList, clock_of
from bikejax.inputs.trips.reading import read_trips
from bikejax.options.declaring import Source
from bikejax.options.shared import Options
from bikejax.options.values import conditions


def load_past(options: Options, space: Workspace, inputs: Source, listed: StationList | None) -> tuple[Past, Period]:
    """From trips or a status history. Also returns the days that the options choose."""
    matcher = listed.matcher if listed else None
    _, tables = recognise(options.command, inputs, [Kind.TRIPS, Kind.HISTORY], matcher, space)
    return read_past(options, space, inputs, tables, listed)


def read_past(
    options: Options, space: Workspace, inputs: Source, tables: list[Table], listed: StationList | None
) -> tuple[Past, Period]:
    """`load_past`, once the inputs are recognised. With no `tables` of trips, they are a status history."""
    clock = clock_of(options, listed.feed if listed else None)
    period = period_of(options, clock.timezone)
    if tables:
        wanted = conditions("--where", options.where or ())
        trips = read_trips(tables, listed, clock, wanted, space.ledger, rides=options.follows_riders)
    else:
        trips = _trips_from_history(inputs, listed, clock, space)

    if listed:
        stations = listed.frame
        matcher = listed.matcher
    else:
        stations = pl.DataFrame({"station_id": trips.ids, "docks_listed": 0, "unlimited": False})
        matcher = Matcher(stations)
    past = Past(trips, None, stations["docks_listed"].to_numpy(), stations["unlimited"].to_numpy())
    if options.status_history is not None:
        history, _ = read_history(options.status_history, matcher, clock, space)
        past = _with_history(past, history, space.ledger)
    return past, period


def _trips_from_history(inputs: Source, listed: StationList | None, clock: Clock, space: Workspace) -> Trips:
    history, ids = read_history(inputs, listed.matcher if listed else None, clock, space)
    if listed:
        ids = listed.ids
    trips, truck_visits = stock_changes(history, ids)
    space.ledger.leave_out("jumps", "too large a change of stock for riders, so taken for a truck", truck_visits)
    space.ledger.warn(
        "The input is a status history, so demand comes from the changes of stock and is a lower bound: "
        "a rental and a return between two polls cancel. Give trips if you have them."
    )
    return trips


def _with_history(past: Past, history: History, ledger: Ledger) -> Past:
    """The history may show valet stations that the list does not mark."""
    unmarked = beyond_racks(history, past.trips) & ~past.unlimited
    if unmarked.any():
        names = some(np.array(past.trips.ids)[unmarked], 8)
        ledger.warn(f"Stations that took returns while they reported no free dock are taken to refuse none: {names}.")
    unlimited = past.unlimited | unmarked
    return past._replace(history=history.never_full_at(unlimited), unlimited=unlimited)
