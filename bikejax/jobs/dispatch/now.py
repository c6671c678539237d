"""The trucks and the stations at one status, and their orders as a table."""

from __future__ import annotations

import time
from typing import NamedTuple

import polars as pl

from bikejax.city.city import City, Tables
from bikejax.city.trucks.orders import DispatchDay, Orders
from bikejax.city.trucks.served import ServedCity
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.time.instants import Instant

_COLUMNS = {
    "truck": pl.String,
    "stop": pl.Int64,
    "station_id": pl.String,
    "name": pl.String,
    "time": pl.String,
    "leave": pl.Int64,
    "move": pl.Int64,
    "load": pl.Int64,
    "saving": pl.Float64,
}


class Now(NamedTuple):
    served: ServedCity
    today: DispatchDay
    time: Instant
    # When the status was taken, or else first seen, in seconds since 1970 by this computer's clock.
    taken: float

    @property
    def minute(self) -> float:
        """From the start of the horizon."""
        return self.time.minutes_since(self.today.opening)

    def clock(self, minute: float) -> str:
        """A minute from the start of the horizon, as `HH:MM`."""
        return self.today.opening.text_after(minute)


def taken_at(request: DispatchRequest, city: City) -> float:
    if request.at is not None or city.status_time is None or city.status_time.tzinfo is None:
        return time.time()
    return city.status_time.timestamp()


def orders_tables(now: Now, orders: Orders) -> Tables:
    stations = now.served.stations["station_id", "name"]
    rows = []
    for truck, own in zip(now.served.fleet.rows, orders.by_truck, strict=True):
        for number, (choice, arrive, load) in enumerate(own, start=1):
            where = stations.row(choice.station)
            rows.append((truck.name, number, *where, now.clock(arrive), choice.leave, choice.move, load, choice.saving))
    return {"dispatch.csv": pl.DataFrame(rows, _COLUMNS, orient="row")}
