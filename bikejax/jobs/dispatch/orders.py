"""From the stations now to each truck's next stops."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.city.city import City, Tables
from bikejax.city.today import Moment, capacity_now
from bikejax.demand.rates import clock_text
from bikejax.dispatching.choosing import Chooser
from bikejax.dispatching.orders import Order, next_orders
from bikejax.dispatching.scene import Choice, Scene
from bikejax.dispatching.values import ValueTable
from bikejax.forecasting.projection import Starts, changes_of_rate, project
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.situation import GONE, Situation, hours_of, shifts_of, work_of
from bikejax.station.ahead import Ahead

# The board shows the risk at these minutes ahead.
RISK_MINUTES = (0, 10, 20, 30, 40, 50, 60)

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
    situation: Situation
    moment: Moment
    # When the status was taken, or else first seen, in seconds since 1970 by this computer's clock.
    taken: float

    @property
    def minute(self) -> float:
        """From the start of the horizon."""
        return self.moment.minute - int(self.situation.city.demand.edges[0])

    def clock(self, minute: float) -> str:
        """A minute from the start of the horizon, as `HH:MM`."""
        return clock_text(round(self.situation.city.demand.edges[0] + minute))


class Orders(NamedTuple):
    by_truck: list[list[Order]]
    # The rows of the city whose stock is known, and their next hour if no truck comes.
    watched: Int[np.ndarray, " row"]
    risk: Ahead


def taken_at(request: DispatchRequest, city: City) -> float:
    has_instant = city.status_time is not None and city.status_time.tzinfo is not None
    if request.at is not None or not has_instant:
        return time.time()
    assert city.status_time is not None
    return city.status_time.timestamp()


def check_stocks(city: City, ledger: Ledger) -> None:
    unknown = city.active & city.in_service & ~city.known
    ledger.leave_out_each("stations", "the stock is unknown, so not visited", city.ids.filter(unknown))
    if not city.known.any():
        raise InputError("No station in service has demand and a known stock, so none can be visited. Check --status.")


def policy_for(request: DispatchRequest, situation: Situation) -> Chooser:
    day = situation.day(request, capacity_now(situation.city))
    return Chooser(ValueTable(day, shifts_of(situation.crews), work_of(request)), situation.roads.between)


def orders_for(request: DispatchRequest, now: Now, policy: Chooser, earlier: Mapping[str, Sequence[Choice]]) -> Orders:
    """`earlier` has the last poll's stops, by the truck's name."""
    situation = now.situation
    city = situation.city
    rows = situation.rows
    capacity = capacity_now(city)
    docks = np.where(city.unlimited, city.stations["capacity"].to_numpy(), capacity)
    free = city.movable[rows] & (rows != GONE)
    scene = Scene(now.minute, city.now[rows], capacity[rows], docks[rows], free, hours_of(city, rows))
    trucks = [crew.truck._replace(ready=now.minute) for crew in situation.crews]
    own_earlier = [earlier.get(crew.vehicle.name, ()) for crew in situation.crews]
    by_truck = next_orders(policy, scene, trucks, request.stops, own_earlier)

    watched = np.flatnonzero(city.known)
    minute = now.moment.minute
    starts = Starts(
        watched, np.zeros_like(watched), np.full(len(watched), minute), capacity[watched], city.now[watched]
    )
    return Orders(by_truck, watched, project(city.demand, starts, RISK_MINUTES, changes_of_rate(city.demand, minute)))


def orders_tables(now: Now, orders: Orders) -> Tables:
    stations = now.situation.roads.stations["station_id", "name"]
    rows = []
    for crew, own in zip(now.situation.crews, orders.by_truck, strict=True):
        for number, (choice, arrive, load) in enumerate(own, start=1):
            where = stations.row(choice.station)
            rows.append(
                (crew.vehicle.name, number, *where, now.clock(arrive), choice.leave, choice.move, load, choice.saving)
            )
    return {"dispatch.csv": pl.DataFrame(rows, _COLUMNS, orient="row")}
