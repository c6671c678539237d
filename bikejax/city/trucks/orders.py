"""From the stations now to each truck's next stops."""

from __future__ import annotations

import math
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
from bikejax.trucks.dispatch.city_state import CityState, ExpectedStocks, StopChoice, TruckState
from bikejax.trucks.dispatch.day import SteppedDay, in_steps
from bikejax.trucks.dispatch.orders import Order, next_orders
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.dispatch.waiting import Idle, why_idle

_STEP_MINUTES = 10
# The board shows the risk at these minutes ahead.
RISK_MINUTES = range(0, 61, _STEP_MINUTES)
# Stocks are worked out for this long for each stop that is listed, from when the last truck sets off.
_MINUTES_A_STOP = 40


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
    # By their number, the trucks that have none.
    idle: dict[int, Idle]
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
    lag: float,
    policy: Chooser,
    stops: int,
    earlier: Mapping[str, Sequence[StopChoice]],
) -> Orders:
    """Up to so many `stops` for each truck, which sets off `lag` minutes after the status of `now`.

    `earlier` has the last poll's stops, by the truck's name.
    """
    city = served.city
    rows = served.rows
    minute = now.minutes_since(today.opening)
    trucks = [TruckState.at_its_start(truck, served.roads, minute + lag) for truck in served.trucks]
    watched = np.flatnonzero(city.known)
    future = by_the_chain(today.day, now, watched, _times_ahead(trucks, stops, minute, today.minutes))
    mean = np.zeros((len(city.stations), future.stock.shape[-1]))
    mean[watched] = future.stock
    state = CityState(
        minute,
        city.now[rows],
        docks_now(city)[rows],
        fillable_docks(city)[rows],
        served.may_visit,
        served.hours,
        ExpectedStocks(_STEP_MINUTES, mean[rows]),
    )

    own_earlier = [earlier.get(row.name, ()) for row in served.fleet.rows]
    by_truck = next_orders(policy, state, trucks, stops, own_earlier)
    idle = {
        number: why_idle(policy, state, truck, served.roads.to_its_end(truck.truck) / 60)
        for number, truck in enumerate(trucks)
        if not by_truck[number]
    }
    risk = Ahead(*(field[:, : len(RISK_MINUTES)] for field in future))
    return Orders(by_truck, idle, watched, risk)


def _times_ahead(trucks: Sequence[TruckState], stops: int, minute: float, end_of_day: float) -> range:
    """They begin with `RISK_MINUTES`."""
    setting_off = [working.ready for truck in trucks if (working := truck.when_working())]
    last = max((ready for ready in setting_off if ready < end_of_day), default=minute) + stops * _MINUTES_A_STOP
    reach = max(min(last, end_of_day) - minute, RISK_MINUTES[-1])
    return range(0, math.ceil(reach) + _STEP_MINUTES, _STEP_MINUTES)
