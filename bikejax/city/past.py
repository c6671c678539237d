"""Reading what happened: the trips, and any history of the stations' status."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax.city.period import period_of
from bikejax.city.recognising import InputKind, recognise
from bikejax.consistency.history import believed, joined
from bikejax.demand.estimators import Past
from bikejax.demand.events import Trips
from bikejax.demand.history import History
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
from bikejax.time.days import Days

# Of the days that a history has, those that a job has a use for.
HistoryDays = Callable[[Days, Period], Bool[np.ndarray, " day"]]


def load_past(options: Options, space: Workspace, inputs: Source, listed: StationList | None) -> tuple[Past, Period]:
    """From trips or a status history. Also returns the days that the options choose."""
    matcher = listed.matcher if listed else None
    _, tables = recognise(options.command, inputs, [InputKind.TRIPS, InputKind.HISTORY], matcher, space)
    return read_past(options, space, inputs, tables, listed)


def read_past(
    options: Options,
    space: Workspace,
    inputs: Source,
    tables: list[Table],
    listed: StationList | None,
    history_days: HistoryDays | None = None,
) -> tuple[Past, Period]:
    """`load_past`, once the inputs are recognised. With no `tables` of trips, they are a status history.

    With `history_days`, any `--status-history` is kept only for those, and for the days that have trips.
    """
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
    if options.status_history is None:
        return past, period

    def with_trips_or_wanted(days: Days) -> Bool[np.ndarray, " day"]:
        assert history_days is not None
        return np.isin(days, trips.days) | np.isin(days - 1, trips.days) | history_days(days, period)

    wanted_days = None if history_days is None else with_trips_or_wanted
    history, _ = read_history(options.status_history, matcher, clock, space, wanted_days)
    return joined(past, _as_listed(history, listed), period, space.ledger), period


def history_alone(
    source: Source, listed: StationList, clock: FileClock, period: Period, space: Workspace, days: HistoryDays
) -> History:
    """For a job that has no trips to compare it with."""
    history, _ = read_history(source, listed.matcher, clock, space, lambda recorded: days(recorded, period))
    return believed(_as_listed(history, listed), period, space.ledger)


def _as_listed(history: History, listed: StationList | None) -> History:
    return history if listed is None else history.with_no_docks_at(listed.frame["virtual"].to_numpy())


def _trips_from_history(
    inputs: Source, listed: StationList | None, clock: FileClock, period: Period, space: Workspace
) -> Trips:
    history, ids = read_history(inputs, listed.matcher if listed else None, clock, space)
    if listed:
        ids = listed.ids
    if np.isnan(history.bikes).all():
        raise InputError("The status history has no count of bikes that is a number, so it shows no demand. Check it.")
    history = believed(_as_listed(history, listed), period, space.ledger)
    trips, truck_visits = stock_changes(history.only_trusted(), ids)
    space.ledger.leave_out("jumps", "too large a change of stock for riders, so taken for a truck", truck_visits)
    space.ledger.warn(
        "The input is a status history, so demand comes from the changes of stock and is a lower bound: "
        "a rental and a return between two polls cancel. Give trips if you have them."
    )
    return trips
