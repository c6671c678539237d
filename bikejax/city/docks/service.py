"""The fewest docks at which each station serves a share of its riders, and the visits that make up for too few."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._arrays import TIE, ceil_div
from bikejax.city.arrays import CityArrays, arrays_of
from bikejax.city.city import City
from bikejax.city.docks.rules import DockChoice, DockRules, Docks
from bikejax.city.solving import solve_arrays, solve_city
from bikejax.decisions.service import fewest_visits, share_served
from bikejax.options.shared import Options
from bikejax.station.results import Curves, best_stock

# Visits are tried at so many times at most, which are a multiple of so many minutes apart.
_VISIT_TIMES = 24
_ROUND_MINUTES = 5


class Shortfall(NamedTuple):
    """A station that misses the level on a kind of day, and the minutes of the visits that would meet it, if any."""

    station: int
    day: int
    visits: list[int] | None


def served_by_stock(arrays: CityArrays, curves: Curves) -> Float[np.ndarray, "2 ... station stock"]:
    """The shares of the renters and of the returners. They are 0 past the capacity."""
    lost = np.stack([curves.lost_rentals, curves.lost_returns])
    fits = np.isfinite(lost)
    return fits * share_served(np.where(fits, lost, 0), arrays.rates.sum(axis=-1, keepdims=True))


def meets(options: Options, city: City, arrays: CityArrays, level: float) -> Bool[np.ndarray, "... day station"]:
    """Whether any stock serves that share of both kinds of rider."""
    curves = solve_arrays(options, city, arrays.counting_trips()).curves
    return served_by_stock(arrays, curves).min(axis=0).max(axis=-1) >= level - TIE


def for_service(options: Options, rules: DockRules, level: float) -> DockChoice:
    """A station that no allowed size can fix gets the largest. Of the stocks that meet the level, each has its best."""
    docks = _fewest_docks(options, rules, level)
    city = rules.city.with_docks(docks)
    curves = solve_city(options, city).curves
    served = served_by_stock(arrays_of(options, city), curves).min(axis=0)
    within_reach = np.minimum(level, served.max(axis=-1, keepdims=True))
    is_good = (served >= within_reach - TIE) | ~city.active[:, None]
    # A stock that fits and misses the level must stay finite, since that is how a curve tells its capacity.
    worst = np.max(curves.penalty, where=np.isfinite(curves.penalty), initial=0)
    return DockChoice(docks, np.asarray(best_stock(curves.penalty + ~is_good * (worst + 1)), np.int64))


def _fewest_docks(options: Options, rules: DockRules, level: float) -> Docks:
    """A further empty dock never loses a rider of either kind, so halving the range finds the fewest."""
    city = rules.city.without_contract()
    fewest = rules.low
    most = rules.high
    while (fewest < most).any():
        middle = fewest + (most - fewest) // rules.module // 2 * rules.module
        resized = city.with_docks(middle)
        is_enough = meets(options, resized, arrays_of(options, resized), level).all(axis=0)
        most = np.where(is_enough, middle, most)
        fewest = np.where(is_enough, fewest, np.minimum(middle + rules.module, most))
    return most


def shortfalls(options: Options, city: City, level: float) -> list[Shortfall]:
    """For a city that has its chosen docks."""
    city = city.without_contract()
    is_short = city.rebuildable & ~meets(options, city, arrays_of(options, city), level)
    first, *_, last = city.demand.edges
    minutes_apart = _ROUND_MINUTES * ceil_div(last - first, _ROUND_MINUTES * _VISIT_TIMES)
    minutes = np.append(np.arange(first, last, minutes_apart), last)
    demand = city.demand.on_edges(np.union1d(city.demand.edges, minutes))
    times = np.searchsorted(demand.edges, minutes)
    capacity = city.capacity

    found = []
    for station, day in np.argwhere(is_short.T).tolist():
        visits = fewest_visits(demand.rates[:, day, station], capacity[station], level, times, capacity.max())
        found.append(Shortfall(station, day, None if visits is None else demand.edges[visits].tolist()))
    return found
