"""The trucks and the stations at one status, and their orders as a table."""

from __future__ import annotations

import time
from typing import NamedTuple

import polars as pl

from bikejax._ledger import Ledger
from bikejax.city.city import City, Tables
from bikejax.city.today import minutes_since_status
from bikejax.city.trucks.orders import Orders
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
_BY_TYPE = {"move_electric": pl.Int64, "leave_electric": pl.Int64}


class Now(NamedTuple):
    served: ServedCity
    time: Instant
    # When the status was taken, or else first seen, in seconds since 1970 by this computer's clock.
    taken: float
    has_types: bool

    def clock(self, minute: float) -> str:
        """A minute from the start of the horizon, as `HH:MM`."""
        assert self.served.origin is not None
        return self.served.origin.text_after(minute)

    def end_of(self, truck: int) -> tuple[str, str | None]:
        """The id and the name of the place where that truck's shift must end."""
        return self.served.terminals["station_id", "name"].row(self.served.trucks[truck].route_end)


def taken_at(request: DispatchRequest, city: City) -> float:
    if request.at is not None or city.status_time is None or city.status_time.tzinfo is None:
        return time.time()
    return city.status_time.timestamp()


def lag_of(request: DispatchRequest, status: Instant, ledger: Ledger) -> float:
    """The minutes from the status until the trucks can set off. A feed may lag, and no truck sets off in the past."""
    lag = 0 if request.at is not None else minutes_since_status(status)
    if lag:
        ledger.assumptions["Setting off"] = f"now, at {status.text_after(lag)}, from the stocks that are likely by then"
    return lag


def orders_tables(now: Now, orders: Orders) -> Tables:
    stations = now.served.stations["station_id", "name"]
    rows = []
    for place, (truck, own) in enumerate(zip(now.served.fleet.rows, orders.by_truck, strict=True)):
        for number, (choice, arrive, load) in enumerate(own, start=1):
            where = stations.row(choice.station)
            work = choice.leave, choice.move, load, choice.saving, choice.move_electric, choice.leave_electric
            rows.append((truck.name, number, *where, now.clock(arrive), *work))
        home_at = None if own else orders.idle[place].home_at
        if home_at is not None:
            load = orders.whereabouts[place].load
            rows.append((truck.name, 1, *now.end_of(place), now.clock(home_at), None, 0, load, 0.0, 0, None))
    table = pl.DataFrame(rows, _COLUMNS | _BY_TYPE, orient="row")
    return {"dispatch.csv": table if now.has_types else table.drop(_BY_TYPE)}
