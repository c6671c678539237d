"""What a truck may find at each station at each time, and what each stock will cost from then on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax._memory import must_fit
from bikejax.city.city import City
from bikejax.city.mixing import lost_rentals_of_type, priced
from bikejax.city.solving import solve_city
from bikejax.city.today import capacity_now
from bikejax.decisions.stops import extended
from bikejax.demand.calendar import DAY_MINUTES
from bikejax.jobs.route.clock import Clock, rates_between
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.streets import Streets
from bikejax.station.arguments import check_stations
from bikejax.station.curves import penalty_curves
from bikejax.station.mixed import docks_of_type, level_past
from bikejax.station.timeline import chances_by_stock, costs_by_stock

SLOT_MINUTES = 10
# A driver who finds more to move than was planned runs late, so the slots go on past the last shift's end.
_SLOTS_AFTER_THE_END = 3
# From so many broken bikes on, a truck may also take half of them.
_MANY_BROKEN = 4

_Stock = Int[np.ndarray, " station"]


class Ways(NamedTuple):
    """Ways to serve a station. The first, one for each station in order, take no broken bike."""

    # Counted among `Streets.rows`.
    station: Int[np.ndarray, " way"]
    broken: Int[np.ndarray, " way"]


class Part(NamedTuple):
    """The bikes of one type, at each of the city's stations. Only their lost rentals count."""

    stock: _Stock
    dock_share: Float[np.ndarray, " station"]


class Prospects(NamedTuple):
    """A night that stands still has one slot.

    Attributes:
        chance: Of each stock, if no truck has come.
        cost: The penalty from then on, with the docks that each way frees. It is infinite past those.
        docks: The most that a truck may fill a station to.
    """

    ways: Ways
    chance: Float[np.ndarray, "slot station stock"]
    cost: Float[np.ndarray, "slot way stock"]
    docks: Int[np.ndarray, " way"]

    @property
    def mean_stock(self) -> Float[np.ndarray, "slot station"]:
        return self.chance @ np.arange(self.chance.shape[-1])

    @property
    def likely_stock(self) -> Int[np.ndarray, "slot station"]:
        return np.rint(self.mean_stock).astype(int)

    @property
    def spread(self) -> Float[np.ndarray, "slot station"]:
        mean_square = self.chance @ np.arange(self.chance.shape[-1]) ** 2
        return np.sqrt(np.maximum(mean_square - self.mean_stock**2, 0))

    @property
    def cost_if_left_alone(self) -> Float[np.ndarray, "slot station"]:
        _, stations, stocks = self.chance.shape
        return np.vecdot(self.chance, np.nan_to_num(self.cost[:, :stations, :stocks], posinf=0))


def ways_of(request: RouteRequest, streets: Streets) -> Ways:
    plain = np.arange(len(streets.rows))
    if request.broken_value is None:
        return Ways(plain, np.zeros_like(plain))
    largest_truck = max(crew.vehicle.capacity for crew in streets.crews)
    there = streets.city.stations["bikes_disabled"].fill_null(0).to_numpy()[streets.rows]
    most = there.clip(max=largest_truck).astype(int)
    with_any = plain[most > 0]
    with_many = plain[most >= _MANY_BROKEN]
    broken = [np.zeros_like(plain), most[with_any], most[with_many] // 2]
    return Ways(np.concatenate([plain, with_any, with_many]), np.concatenate(broken))


def prospects_of(
    request: RouteRequest, streets: Streets, ways: Ways, *, in_trips: bool = False, part: Part | None = None
) -> Prospects:
    """For all bikes, or for a part of them. With `in_trips`, every lost trip costs 1, whatever the penalties are."""
    if streets.clock is None:
        return _standing_still(request, streets, ways, part, in_trips)
    return _on_the_clock(request, streets, streets.clock, ways, part, in_trips)


def _start(streets: Streets, part: Part | None) -> _Stock:
    return streets.city.now if part is None else part.stock


def _with_freed_docks(city: City, rows: Int[np.ndarray, " way"], freed: Int[np.ndarray, " way"]) -> City:
    served = city.at(rows)
    capacity = (pl.col("capacity") + pl.Series(freed)).clip(upper_bound=MAX_CAPACITY)
    return served._replace(stations=served.stations.with_columns(capacity=capacity))


def _standing_still(
    request: RouteRequest, streets: Streets, ways: Ways, part: Part | None, in_trips: bool
) -> Prospects:
    rows = streets.rows[ways.station]
    city = _with_freed_docks(streets.city, rows, ways.broken)
    if part is None:
        curves = solve_city(request, city).curves
        (penalty,) = np.asarray(curves.lost_rentals + curves.lost_returns if in_trips else curves.penalty)
    else:
        (lost,) = lost_rentals_of_type(request, city, part.dock_share[None, rows])
        penalty = priced(lost, city.prices(request)["rental_penalty"])
    cost = extended(penalty, city.now)
    chance = np.arange(cost.shape[-1]) == _start(streets, part)[streets.rows, None]
    return Prospects(ways, chance[None].astype(float), cost[None], city.capacity)


def _times(streets: Streets, clock: Clock) -> tuple[Float[np.ndarray, " slot"], Float[np.ndarray, " boundary"]]:
    """The minutes of the slots, and with them all those from the status to the day's end at which a rate changes."""
    departure = clock.departure
    count = int(np.ceil(departure.lasts / SLOT_MINUTES)) + 1 + _SLOTS_AFTER_THE_END
    slots = np.minimum(departure.minute + SLOT_MINUTES * np.arange(count), clock.until)
    status = departure.minute - departure.waited
    days = np.arange(-2, clock.until // DAY_MINUTES + 1)
    changes = (streets.city.demand.edges + DAY_MINUTES * days[:, None]).ravel()
    within = changes[(status < changes) & (changes < clock.until)]
    return slots, np.unique([status, *slots, *within, clock.until])


def _on_the_clock(
    request: RouteRequest, streets: Streets, clock: Clock, ways: Ways, part: Part | None, in_trips: bool
) -> Prospects:
    city = streets.city
    slots, boundaries = _times(streets, clock)
    capacity = capacity_now(city)
    rows = streets.rows[ways.station]
    with_freed = np.minimum(capacity[rows] + ways.broken, MAX_CAPACITY)
    size = len(rows), len(boundaries), with_freed.max() + 1
    must_fit("stations, times and stocks", "Route a part of the city, or a shorter shift.", *size, bytes_each=8)

    # One boundary more is always there, so that there is an interval.
    until_last_slot = boundaries[: np.searchsorted(boundaries, slots[-1]) + 2]
    rentals, returns = rates_between(city.demand, streets.rows, until_last_slot)
    before = check_stations(rentals, returns, capacity[streets.rows])
    chance = np.asarray(chances_by_stock(before, _start(streets, part)[streets.rows]))
    chance = chance[:, np.searchsorted(boundaries, slots)]

    from_first_slot = boundaries[boundaries >= slots[0]]
    prices: dict[str, Any] = {} if in_trips else city.prices(request, rows)
    rentals, returns = rates_between(city.demand, rows, from_first_slot)
    solved_docks = with_freed if part is None else docks_of_type(part.dock_share[rows], with_freed)
    after = check_stations(rentals, returns, solved_docks, **prices)
    cost = np.asarray(costs_by_stock(after))[:, np.searchsorted(from_first_slot, slots)]
    if part is not None:
        stocks = with_freed.max() + 1
        fits = np.arange(stocks) <= with_freed[:, None, None]
        cost = np.where(fits, level_past(cost, solved_docks[:, None], stocks), np.inf)
    docks = np.where(city.unlimited[rows], city.stations["capacity"].to_numpy()[rows] + ways.broken, with_freed)
    return Prospects(ways, chance.swapaxes(0, 1), cost.swapaxes(0, 1), docks)


def lost_with_no_trucks(streets: Streets, part: Part | None = None) -> tuple[float, float]:
    """The rentals and the returns lost until the day's end, at every station whose stock is known."""
    city = streets.city
    rows = np.flatnonzero(city.known)
    if streets.clock is None:
        (rentals,), (returns,) = city.demand.rates[:, :, rows]
        capacity = np.maximum(city.arrays.capacity, city.now)
    else:
        _, boundaries = _times(streets, streets.clock)
        rentals, returns = rates_between(city.demand, rows, boundaries)
        capacity = capacity_now(city)
    if part is not None:
        capacity = docks_of_type(part.dock_share, capacity)
    stock = np.minimum(_start(streets, part), capacity)
    lost = penalty_curves(rentals, returns, capacity[rows]).at(stock[rows])
    return float(np.sum(np.asarray(lost.lost_rentals))), float(np.sum(np.asarray(lost.lost_returns)))
