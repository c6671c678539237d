"""What each stop of a route is worth, by the city's chains."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax._memory import must_fit
from bikejax.city.arrays import CityArrays, arrays_between, arrays_of, docks_now, fillable_docks, rates_between
from bikejax.city.city import City
from bikejax.city.ebikes import (
    dock_shares,
    lost_rentals_of_type,
    mix_now,
    of_each_type,
    priced,
    share_of,
    stocks_by_type,
)
from bikejax.city.solving import solve_arrays
from bikejax.city.trucks.departure import RouteClock
from bikejax.city.trucks.route_setting import RouteSetting
from bikejax.decisions.stops import extended
from bikejax.demand.expected import ExpectedRiders
from bikejax.ebikes.curves import docks_of_type, level_past
from bikejax.options.shared import Options
from bikejax.station.curves import curves_of
from bikejax.station.distribution import chances_by_stock
from bikejax.station.solving import solve
from bikejax.station.timeline import costs_by_stock
from bikejax.trucks.stop_values import SLOT_MINUTES, StopValues, StopValuesByType, Ways

# A driver who finds more to move than was planned runs late, so the slots go on past the last shift's end.
_SLOTS_AFTER_THE_END = 3

# From the city's own penalties to those by which stops are to be valued.
_Pricing = Callable[[CityArrays], CityArrays]


class _ValuedBikes(NamedTuple):
    """All bikes, or those of one type.

    Attributes:
        city: With the demand for them.
        riders: Likewise, on the clock. None in a still night.
        stock: How many there are now.
        dock_share: For one type, its share of each station's docks.
        chance: For one type on the clock, the chance of each stock at the stations that may be visited.
    """

    city: City
    riders: ExpectedRiders | None
    stock: Int[np.ndarray, " station"]
    dock_share: Float[np.ndarray, " station"] | None = None
    chance: Float[np.ndarray, "visited slot stock"] | None = None

    def docks_among(self, docks: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        if self.dock_share is None:
            return docks
        return np.asarray(docks_of_type(self.dock_share[rows], docks))


def _all_bikes(setting: RouteSetting) -> _ValuedBikes:
    riders = None if setting.clock is None else setting.clock.riders
    return _ValuedBikes(setting.city, riders, setting.city.now)


def _each_type(setting: RouteSetting) -> list[_ValuedBikes]:
    """The classic bikes, and then the e-bikes."""
    city = setting.city
    now = mix_now(city)
    types = []
    for electric, alone, (dock_share,) in zip((False, True), of_each_type(city), dock_shares(city), strict=True):
        riders = None if setting.clock is None else setting.clock.riders.of_type(electric=electric)
        types.append(_ValuedBikes(alone, riders, now.electric if electric else now.classic, dock_share))
    return types


def stop_values(options: Options, setting: RouteSetting, ways: Ways, *, in_trips: bool = False) -> StopValues:
    """With `in_trips`, every lost trip costs 1, whatever the penalties are."""
    return _valued(options, setting, ways, _all_bikes(setting), _pricing(in_trips))


def stop_values_by_type(
    options: Options, setting: RouteSetting, ways: Ways, *, in_trips: bool = False
) -> StopValuesByType:
    share = share_of(options)
    together = _valued(options, setting, ways, _all_bikes(setting), _pricing(in_trips, of_rentals=1 - share))
    types = _each_type(setting)
    if setting.clock is not None:
        boundaries, slots = _until_last_slot(setting.clock)
        chances = stocks_by_type(setting.city, setting.clock.riders, boundaries, setting.served.rows)
        types = [bikes._replace(chance=chances[:, kind, slots]) for kind, bikes in enumerate(types)]
    of_rentals_alone = _pricing(in_trips, of_returns=0)
    classic, electric = (
        _as_long_as(together, _valued(options, setting, ways, bikes, of_rentals_alone)) for bikes in types
    )
    return StopValuesByType(together, classic, electric, share)


def lost_with_no_trucks(options: Options, setting: RouteSetting) -> float:
    """The trips lost until the day's end, at every station whose stock is known."""
    rentals, returns = _lost(options, setting, _all_bikes(setting))
    if not options.needs_types:
        return rentals + returns
    share = share_of(options)
    rentals_by_type = sum(_lost(options, setting, bikes)[0] for bikes in _each_type(setting))
    return returns + (1 - share) * rentals + share * rentals_by_type


def _pricing(in_trips: bool, of_rentals: float = 1, of_returns: float = 1) -> _Pricing:
    def priced(arrays: CityArrays) -> CityArrays:
        whole = arrays.counting_trips() if in_trips else arrays
        return whole.with_shares_of_penalties(of_rentals, of_returns)

    return priced


def _as_long_as(together: StopValues, of_type: StopValues) -> StopValues:
    """A valet station is solved with more room for all bikes than for one type."""
    last_stock = np.isfinite(of_type.cost).sum(axis=-1) - 1
    cost = level_past(of_type.cost, last_stock, together.cost.shape[-1])
    return of_type._replace(cost=np.where(np.isfinite(together.cost), cost, np.inf))


def _valued(options: Options, setting: RouteSetting, ways: Ways, bikes: _ValuedBikes, pricing: _Pricing) -> StopValues:
    if setting.clock is None:
        return _standing_still(options, setting.served.rows, ways, bikes, pricing)
    return _on_the_clock(options, setting.served.rows, setting.clock, ways, bikes, pricing)


def _standing_still(
    options: Options, visited: Int[np.ndarray, " station"], ways: Ways, bikes: _ValuedBikes, pricing: _Pricing
) -> StopValues:
    rows = visited[ways.station]
    city = bikes.city.at(rows)
    city = city.with_docks(np.minimum(city.stations["capacity"].to_numpy() + ways.broken, MAX_CAPACITY))
    arrays = pricing(arrays_of(options, city))
    if bikes.dock_share is None:
        (penalty,) = np.asarray(solve_arrays(options, city, arrays).curves.penalty)
    else:
        (lost,) = lost_rentals_of_type(options, city, bikes.dock_share[None, rows])
        penalty = priced(lost, arrays.rental_penalty)
    cost = extended(penalty, city.now)
    chance = np.arange(cost.shape[-1]) == bikes.stock[visited, None]
    return StopValues(ways, chance[None].astype(float), cost[None], city.capacity)


def _times(clock: RouteClock) -> tuple[Float[np.ndarray, " slot"], Float[np.ndarray, " boundary"]]:
    """The minutes of the slots, and with them all those from the status to the day's end at which a rate changes."""
    count = int(np.ceil(clock.departure.lasts / SLOT_MINUTES)) + 1 + _SLOTS_AFTER_THE_END
    slots = np.minimum(SLOT_MINUTES * np.arange(count), clock.until)
    status = -clock.departure.waited
    return slots, np.unique([status, *slots, *clock.riders.changes_between(status, clock.until), clock.until])


def _until_last_slot(clock: RouteClock) -> tuple[Float[np.ndarray, " boundary"], Int[np.ndarray, " slot"]]:
    """The boundaries from the status on, and which of them each slot is. One more makes sure of an interval."""
    slots, boundaries = _times(clock)
    places = np.searchsorted(boundaries, slots)
    return boundaries[: places[-1] + 2], places


def _on_the_clock(
    options: Options,
    visited: Int[np.ndarray, " station"],
    clock: RouteClock,
    ways: Ways,
    bikes: _ValuedBikes,
    pricing: _Pricing,
) -> StopValues:
    assert bikes.riders is not None
    city = bikes.city
    slots, boundaries = _times(clock)
    rows = visited[ways.station]
    with_freed = np.minimum(docks_now(city)[rows] + ways.broken, MAX_CAPACITY)
    stocks = with_freed.max() + 1
    size = len(rows), len(boundaries), stocks
    must_fit("stations, times and stocks", "Route a part of the city, or a shorter shift.", *size, bytes_each=8)

    chance = bikes.chance
    if chance is None:
        until_last_slot, places = _until_last_slot(clock)
        before = arrays_between(options, city.without_contract(), bikes.riders, until_last_slot).at(visited)
        chance = np.asarray(chances_by_stock(before.as_stations(), bikes.stock[visited]))[:, places]

    from_first_slot = boundaries[boundaries >= slots[0]]
    after = pricing(arrays_between(options, city, bikes.riders, from_first_slot)).at(rows)
    after = after.with_docks(bikes.docks_among(with_freed, rows))
    cost = np.asarray(costs_by_stock(after.as_stations()))[:, after.asked[np.searchsorted(from_first_slot, slots)]]
    if bikes.dock_share is not None:
        fits = np.arange(stocks) <= with_freed[:, None, None]
        cost = np.where(fits, level_past(cost, after.capacity[:, None], stocks), np.inf)
    fillable = np.minimum(fillable_docks(city)[rows] + ways.broken, MAX_CAPACITY)
    return StopValues(ways, chance.swapaxes(0, 1), cost.swapaxes(0, 1), fillable)


def _lost(options: Options, setting: RouteSetting, bikes: _ValuedBikes) -> tuple[float, float]:
    """The rentals and the returns."""
    city = bikes.city.without_contract()
    refused = 0.0
    if setting.clock is None or bikes.riders is None:
        arrays = arrays_of(options, city).of_its_one_day()
        arrays = arrays.with_docks(np.maximum(arrays.capacity, city.now))
    else:
        _, boundaries = _times(setting.clock)
        arrays = arrays_between(options, city, bikes.riders, boundaries)
        refused = float(rates_between(city, bikes.riders, boundaries).refused_returns[city.known].sum())
    arrays = arrays.with_docks(bikes.docks_among(arrays.capacity)).at(city.known)
    stock = np.minimum(bikes.stock[city.known], arrays.capacity)
    lost = curves_of(solve(arrays.as_stations())).at(stock)
    return float(np.sum(np.asarray(lost.lost_rentals))), float(np.sum(np.asarray(lost.lost_returns))) + refused
