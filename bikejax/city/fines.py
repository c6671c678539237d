"""The minutes that a city's stations stand empty and full, a contract's fines, and what avoiding those costs."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.city.arrays import arrays_of
from bikejax.city.bike_allocation import best_stocks
from bikejax.city.city import City, Stocks
from bikejax.city.ebikes import priced
from bikejax.city.solving import Solved, shared_over
from bikejax.options.shared import Options
from bikejax.station.failures import failures_of
from bikejax.station.results import pick
from bikejax.station.solving import solve_penalty

# The trade is shown with a lost trip at these multiples of its value.
_MULTIPLES = (0, 0.25, 0.5, 1, 2, 4, np.inf)
# At either end, the other aim still breaks ties.
_NEXT_TO_NOTHING = 1e-6

_ByStation = Float[np.ndarray, "day station"]
_ByStock = Float[np.ndarray, "day station stock"]


class MinutesFailing(NamedTuple):
    """What is expected over the horizon. The fields are the columns of `plan.csv`, and the last two need a contract."""

    minutes_empty: _ByStation
    minutes_full: _ByStation
    fined_minutes: _ByStation | None = None
    fines: _ByStation | None = None


class Trade(NamedTuple):
    """The city's lost trips and fines at the best targets for each value of a lost trip."""

    trip_value: Float[np.ndarray, " value"]
    lost_trips: Float[np.ndarray, "day value"]
    fines: Float[np.ndarray, "day value"]


def minutes_failing(options: Options, city: City, solved: Solved, stock: Stocks) -> MinutesFailing:
    arrays = arrays_of(options, city)
    failures = failures_of(solved.stations, stock.ravel())
    shares = np.reshape([failures.share_empty, failures.share_full], arrays.rates.shape)
    minutes = shares * arrays.minutes
    empty, full = minutes.sum(axis=-1)
    if arrays.fines is None:
        return MinutesFailing(empty, full)
    fined_minutes, fines = ((minutes * weight).sum(axis=(0, -1)) for weight in arrays.fines)
    return MinutesFailing(empty, full, fined_minutes, fines)


def fines_by_stock(options: Options, city: City, solved: Solved) -> _ByStock | None:
    """The part of the penalty curves that is fines."""
    if city.contract is None:
        return None
    free_riders = tuple(np.zeros_like(price) for price in solved.stations.prices)
    fined_alone = dataclasses.replace(solved.stations, prices=free_riders)
    return city.cut(np.asarray(solve_penalty(fined_alone, options.method, shared_over(options))))


def trade_of(options: Options, city: City, solved: Solved, fines: _ByStock, bikes: int | None) -> Trade:
    """With a number of `bikes`, every plan places exactly so many."""
    curves = solved.curves
    lost = np.asarray(curves.lost_rentals + curves.lost_returns)
    for_riders = lost
    if options.money_a_trip:
        for_riders = np.asarray(curves.penalty) - np.nan_to_num(fines, posinf=0)

    def targets(multiple: float) -> Stocks:
        of_riders = np.clip(multiple, _NEXT_TO_NOTHING, 1 / _NEXT_TO_NOTHING)
        penalty = priced(for_riders, of_riders) + fines
        return best_stocks(dataclasses.replace(curves, penalty=penalty), city, bikes)

    by_value = [targets(multiple) for multiple in _MULTIPLES]

    def totals(curve: _ByStock) -> Float[np.ndarray, "day value"]:
        return np.stack([pick(curve, target)[:, city.active].sum(axis=-1) for target in by_value], axis=-1)

    return Trade(options.unit_of_costs * np.array(_MULTIPLES), totals(lost), totals(fines))
