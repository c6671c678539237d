"""From the stations now to each truck's next stops."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax.city.arrays import docks_now, fillable_docks
from bikejax.city.ebikes import mix_now
from bikejax.city.next_hours import by_the_chain
from bikejax.city.today import CityDay, DayDemand
from bikejax.city.trucks.policy import BikeCount, PolicyMaker
from bikejax.city.trucks.served import ServedCity
from bikejax.options.shared import Options
from bikejax.simulation.riders import USUAL_RIDE_MINUTES
from bikejax.station.ahead import Ahead
from bikejax.time.clock import DAY_MINUTES
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, ExpectedStocks, StopChoice, TruckState
from bikejax.trucks.dispatch.orders import Order, next_orders
from bikejax.trucks.dispatch.waiting import Idle, why_idle
from bikejax.trucks.fleet import Truck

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


class SeenCity(NamedTuple):
    """What a status shows, with the trucks where the fleet table has them."""

    state: CityState
    trucks: list[TruckState]
    # The rows of the city whose stock is known, and their next hour if no truck comes.
    watched: Int[np.ndarray, " row"]
    risk: Ahead


class Whereabouts(NamedTuple):
    """Where a truck was last known to be, in words and in degrees, and the bikes on it."""

    place: str
    lat: float | None
    lon: float | None
    load: int

    @classmethod
    def at_start(cls, served: ServedCity, truck: Truck) -> Whereabouts:
        lat, lon = served.terminals["lat", "lon"].row(truck.start)
        return cls(f"at {served.name_of_terminal(truck.start)}", lat, lon, truck.load)


class Orders(NamedTuple):
    by_truck: list[list[Order]]
    # By their number, the trucks that have none.
    idle: dict[int, Idle]
    seen: SeenCity
    whereabouts: list[Whereabouts]


def policy_for(
    options: Options, served: ServedCity, today: DispatchDay, now: Instant, demand: DayDemand, running_cost: float
) -> Chooser:
    flows = demand.flows
    if flows is not None:
        listed = demand.estimate.demand.ids
        members = served.stations["station_id"].replace_strict(listed, range(len(listed)))
        flows = flows.among(members.to_numpy(), len(listed))
    maker = PolicyMaker(options, served, today.day, flows, running_cost)
    return maker.chooser(served.trucks, bikes_in_use(served, today, now))


def bikes_in_use(served: ServedCity, today: DispatchDay, now: Instant) -> BikeCount:
    """A station whose stock is unknown is taken to be as full as the others are."""
    city = served.city
    known = city.known
    docks = city.capacity
    docked = city.now[known].sum() * docks[city.active].sum() / max(docks[known].sum(), 1)
    just_now = np.array([-USUAL_RIDE_MINUTES, 0])
    riding, _ = today.day.riders(now, *just_now).of_whole_city().between(np.zeros(1, int), just_now)
    with_riders = float(docked + riding.sum())
    share_electric = mix_now(city).electric[known].sum() / max(city.now[known].sum(), 1)
    total = with_riders + sum(truck.load for truck in served.trucks)
    electric = share_electric * with_riders + sum(truck.ebikes for truck in served.trucks)
    return BikeCount(total, electric, float(riding.sum()))


def seen_city(served: ServedCity, today: DispatchDay, now: Instant, lag: float, stops: int) -> SeenCity:
    """At the status of `now`. It looks far enough ahead for so many `stops` by trucks that set off after `lag`."""
    city = served.city
    rows = served.rows
    minute = now.minutes_since(today.opening)
    trucks = [TruckState.at_its_start(truck, served.roads, minute + lag) for truck in served.trucks]
    watched = np.flatnonzero(city.known)
    future = by_the_chain(today.day, now, watched, _times_ahead(trucks, stops, minute))
    mean = np.zeros((len(city.stations), future.stock.shape[-1]))
    mean[watched] = future.stock
    state = CityState(
        minute,
        city.now[rows],
        docks_now(city)[rows],
        fillable_docks(city)[rows],
        served.may_visit,
        served.hours_from(minute),
        ExpectedStocks(_STEP_MINUTES, mean[rows]),
        mix_now(city).electric[rows],
    )
    risk = Ahead(*(field[:, : len(RISK_MINUTES)] for field in future))
    return SeenCity(state, trucks, watched, risk)


def orders_for(
    served: ServedCity, seen: SeenCity, policy: Chooser, stops: int, earlier: Mapping[str, Sequence[StopChoice]]
) -> Orders:
    """Up to so many `stops` for each truck. `earlier` has the last poll's stops, by the truck's name."""
    own_earlier = [earlier.get(row.name, ()) for row in served.fleet.rows]
    by_truck = next_orders(policy, seen.state, seen.trucks, stops, own_earlier)
    idle = {
        number: why_idle(policy, seen.state, truck, served.roads.to_its_end(truck.truck) / 60)
        for number, truck in enumerate(seen.trucks)
        if not by_truck[number]
    }
    return Orders(by_truck, idle, seen, [Whereabouts.at_start(served, truck) for truck in served.trucks])


def _times_ahead(trucks: Sequence[TruckState], stops: int, minute: float) -> range:
    """They begin with `RISK_MINUTES`."""
    setting_off = [working.ready for truck in trucks if (working := truck.when_working())]
    last = max(setting_off, default=minute) + stops * _MINUTES_A_STOP
    reach = min(max(last - minute, RISK_MINUTES[-1]), DAY_MINUTES)
    return range(0, math.ceil(reach) + _STEP_MINUTES, _STEP_MINUTES)
