"""Reading what happened: the trips, and any history of the stations' status."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._ledger import Ledger, some
from bikejax.city.period import period_of
from bikejax.city.recognising import InputKind, recognise
from bikejax.demand.estimators import Past
from bikejax.demand.events import Trips
from bikejax.demand.frozen import standing_still, stuck_empty
from bikejax.demand.history import History, beyond_racks
from bikejax.demand.stock_changes import stock_changes
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.times import FileClock
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.stations.history import read_history
from bikejax.io.inputs.stations.listing import StationList, clock_of
from bikejax.io.inputs.trips.reading import read_trips
from bikejax.options.declaring import Source
from bikejax.options.shared import Options
from bikejax.options.values import conditions
from bikejax.time.calendar import Period
from bikejax.time.days import date_of, day_of


def load_past(options: Options, space: Workspace, inputs: Source, listed: StationList | None) -> tuple[Past, Period]:
    """From trips or a status history. Also returns the days that the options choose."""
    matcher = listed.matcher if listed else None
    _, tables = recognise(options.command, inputs, [InputKind.TRIPS, InputKind.HISTORY], matcher, space)
    return read_past(options, space, inputs, tables, listed)


def read_past(
    options: Options, space: Workspace, inputs: Source, tables: list[Table], listed: StationList | None
) -> tuple[Past, Period]:
    """`load_past`, once the inputs are recognised. With no `tables` of trips, they are a status history."""
    clock = clock_of(options, listed.feeds if listed else ())
    period = period_of(options, clock.timezone, space.ledger)
    if tables:
        wanted = conditions("--where", options.where or ())
        trips = read_trips(tables, listed, clock, wanted, space.ledger, rides=options.follows_riders)
    else:
        trips = _trips_from_history(inputs, listed, clock, period, space)

    if options.where and (options.status_history is not None or (listed and "bikes_now" in listed.frame)):
        space.ledger.warn(
            "--where keeps only some of the trips, but the status counts all the bikes, of every type. "
            "If the filter picks a type of bike, the two cannot be compared: leave out the filter, or the status."
        )

    if listed:
        stations = listed.frame
        matcher = listed.matcher
    else:
        stations = pl.DataFrame({"station_id": trips.ids, "docks_listed": 0, "unlimited": False})
        matcher = Matcher(stations)
    past = Past(trips, None, stations["docks_listed"].to_numpy(), stations["unlimited"].to_numpy())
    if options.status_history is not None:
        past = _with_history(past, live_history(options.status_history, matcher, clock, period, space), space.ledger)
    return past, period


def live_history(source: Source, matcher: Matcher, clock: FileClock, period: Period, space: Workspace) -> History:
    """A status history in which any time that the feed was frozen is not trusted."""
    history, _ = read_history(source, matcher, clock, space)
    return _unfrozen(history, period, space.ledger)


def _trips_from_history(
    inputs: Source, listed: StationList | None, clock: FileClock, period: Period, space: Workspace
) -> Trips:
    history, ids = read_history(inputs, listed.matcher if listed else None, clock, space)
    if listed:
        ids = listed.ids
    trips, truck_visits = stock_changes(_unfrozen(history, period, space.ledger).only_trusted(), ids)
    space.ledger.leave_out("jumps", "too large a change of stock for riders, so taken for a truck", truck_visits)
    space.ledger.warn(
        "The input is a status history, so demand comes from the changes of stock and is a lower bound: "
        "a rental and a return between two polls cancel. Give trips if you have them."
    )
    return trips


def _unfrozen(history: History, period: Period, ledger: Ledger) -> History:
    frozen = standing_still(history, period)
    if not frozen.any():
        return history
    days = [str(date_of(day)) for day in np.unique(day_of(history.seconds[frozen]))]
    ledger.leave_out("status rows", "the feed was frozen", frozen.sum(), days)
    ledger.warn(
        f"The status history is frozen on {some(days, 6)}: no station's stock changes, though changes were due. "
        "That time is taken as unobserved."
    )
    return history.distrusting(frozen)


def _with_history(past: Past, history: History, ledger: Ledger) -> Past:
    """The trips may show that a station's status is stuck, or that it is valet though the list does not say so."""
    stuck = stuck_empty(history, past.trips) & history.trusted
    if stuck.any():
        names = some(np.array(past.trips.ids)[np.unique(history.station[stuck])], 8)
        ledger.warn(f"The status history is stuck at empty while bikes are lent, so that time is unobserved: {names}.")
        history = history.distrusting(stuck)
    unmarked = beyond_racks(history, past.trips) & ~past.unlimited
    if unmarked.any():
        names = some(np.array(past.trips.ids)[unmarked], 8)
        ledger.warn(f"Stations that took returns while they reported no free dock are taken to refuse none: {names}.")
    unlimited = past.unlimited | unmarked
    return past._replace(history=history.never_full_at(unlimited), unlimited=unlimited)
