"""From a history, and any orders, to the tables of a day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.city import Tables
from bikejax.city.review.failures import HourlyFailures, failures_by_hour, hours_of
from bikejax.city.review.past_day import PastDay, load_past_day
from bikejax.city.review.stops import trips_saved
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.dispatch_records import OrderRecord, OrderState
from bikejax.jobs.review.request import ReviewRequest

# Sums of minutes are rounded to so many decimals, which hides only the errors of floating point.
_DECIMALS = 9
_STOP_COLUMNS = {
    "truck": pl.String,
    "order": pl.String,
    "station_id": pl.String,
    "name": pl.String,
    "given": pl.String,
    "time": pl.String,
    "outcome": pl.String,
    "leave": pl.Int64,
    "move": pl.Int64,
    "moved": pl.Int64,
    "change_seen": pl.Int64,
    "saved": pl.Float64,
}


class Reviewed(NamedTuple):
    failures: HourlyFailures
    # For each of the day's orders, if it has any.
    saved: Float[np.ndarray, " order"]


def load(request: ReviewRequest, space: Workspace) -> PastDay:
    return load_past_day(request, space, request.inputs, request.stations, request.date, request.orders)


def decide(request: ReviewRequest, past: PastDay) -> Reviewed:
    return Reviewed(failures_by_hour(past), trips_saved(past.day, past.opening, past.orders or ()))


def tabulate(past: PastDay, reviewed: Reviewed) -> Tables:
    stations = past.day.city.stations["station_id", "name"]
    by_hour = reviewed.failures._asdict()
    hours = pl.DataFrame({"hour": [past.opening.text_after(minute) for minute in hours_of(past)[:-1]]})
    each_hour = stations.join(hours, how="cross", maintain_order="left_right")
    tables = {
        "review.csv": stations.with_columns(
            **{name: each.sum(axis=-1).round(_DECIMALS) for name, each in by_hour.items()}
        ),
        "hours.csv": each_hour.with_columns(**{name: each.ravel().round(_DECIMALS) for name, each in by_hour.items()}),
        "unobserved.csv": _outages_table(past),
    }
    if past.orders is not None:
        tables["stops.csv"] = _stops_table(past, past.orders, reviewed.saved)
    return tables


def _outages_table(past: PastDay) -> pl.DataFrame:
    _, begins, ends = past.polls.outages(past.minutes)
    clock = past.opening.text_after
    rows = [
        (clock(begin), clock(end).replace("00:00", "24:00"), round(end - begin, 2))
        for begin, end in zip(begins, ends, strict=True)
    ]
    return pl.DataFrame(rows, {"from": pl.String, "to": pl.String, "minutes": pl.Float64}, orient="row")


def _stops_table(past: PastDay, orders: list[OrderRecord], saved: Float[np.ndarray, " order"]) -> pl.DataFrame:
    stations = past.day.city.stations["station_id", "name"].rows()
    known = {station: (row, name) for row, (station, name) in enumerate(stations)}
    rows = []
    for order, trips in zip(orders, saved, strict=True):
        given, ended = (time.minutes_since(past.opening) for time in (order.issued, order.closed or order.issued))
        if ended >= past.minutes:
            continue
        row, name = known.get(order.station_id, (None, None))
        change_seen = None
        if row is not None and order.state == OrderState.DONE:
            change_seen = past.polls.change_across(row, given, ended)
        times = order.issued.text_after(0), order.closed and order.closed.text_after(0)
        work = order.leave, order.move, order.moved, change_seen, trips
        rows.append((order.truck, str(order.id), order.station_id, name, *times, str(order.state), *work))
    return pl.DataFrame(rows, _STOP_COLUMNS, orient="row").fill_nan(None)
