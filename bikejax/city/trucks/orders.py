"""From the stations now to each truck's next stops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax.city.arrays import CityArrays, arrays_between, docks_now, fillable_docks
from bikejax.city.next_hours import by_the_chain
from bikejax.city.today import CityDay
from bikejax.city.trucks.served import ServedCity
from bikejax.options.shared import Options
from bikejax.station.ahead import Ahead
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.dispatch.day import SteppedDay, in_steps
from bikejax.trucks.dispatch.orders import Order, next_orders
from bikejax.trucks.dispatch.values import ValueTable

# The board shows the risk at these minutes ahead.
RISK_MINUTES = (0, 10, 20, 30, 40, 50, 60)


class DispatchDay(NamedTuple):
    """One day's horizon in real time, which is an hour longer or shorter when the clock is changed."""

    day: CityDay
    opening: Instant
    minutes: float

    @classmethod
    def around(cls, now: Instant, day: CityDay) -> DispatchDay:
        horizon = day.city.demand.horizon
        date, _ = horizon.day_and_minute(now.reading)
        opening = now.on_day(date, horizon.start)
        return cls(day, opening, now.on_day(date, horizon.end).minutes_since(opening))


class Orders(NamedTuple):
    by_truck: list[list[Order]]
    # The rows of the city whose stock is known, and their next hour if no truck comes.
    watched: Int[np.ndarray, " row"]
    risk: Ahead


def policy_for(options: Options, served: ServedCity, today: DispatchDay) -> Chooser:
    riders = today.day.riders(today.opening, 0, today.minutes)
    boundaries = np.array([0, *riders.changes_between(0, today.minutes), today.minutes])
    steps = stepped_day(served, arrays_between(options, served.city, riders, boundaries))
    timetables = [truck.timetable for truck in served.trucks]
    return Chooser(ValueTable(steps, timetables, served.fleet.handling), served.roads.between / 60)


def stepped_day(served: ServedCity, arrays: CityArrays) -> SteppedDay:
    """At the stations of the roads."""
    return in_steps(arrays.at(served.rows).as_stations(), arrays.minutes)


def orders_for(
    served: ServedCity,
    today: DispatchDay,
    now: Instant,
    policy: Chooser,
    stops: int,
    earlier: Mapping[str, Sequence[StopChoice]],
) -> Orders:
    """Up to so many `stops` for each truck. `earlier` has the last poll's stops, by the truck's name."""
    city = served.city
    rows = served.rows
    minute = now.minutes_since(today.opening)
    state = CityState(
        minute, city.now[rows], docks_now(city)[rows], fillable_docks(city)[rows], served.may_visit, served.hours
    )
    trucks = [TruckState.at_its_start(truck, served.roads, minute) for truck in served.trucks]
    own_earlier = [earlier.get(row.name, ()) for row in served.fleet.rows]
    by_truck = next_orders(policy, state, trucks, stops, own_earlier)
    watched = np.flatnonzero(city.known)
    return Orders(by_truck, watched, by_the_chain(today.day, now, watched, RISK_MINUTES))
