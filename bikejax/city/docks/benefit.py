"""The riders whom a change of docks helps, and how far that can be relied on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax._statistics import students_t
from bikejax.city.arrays import CityArrays, arrays_of
from bikejax.city.city import City, Stocks
from bikejax.city.docks.rules import DockRules
from bikejax.city.noise import RANGE_CHANCE, redrawn_arrays
from bikejax.options.shared import Options
from bikejax.station.results import pick
from bikejax.station.solving import solve_penalty

# A plan is also tried with this share more riders, and fewer.
OTHER_DEMAND = 0.2


class Stocked(NamedTuple):
    """A city with its docks, and the stocks that its days start with."""

    city: City
    stock: Stocks


class Benefit(NamedTuple):
    """In riders of the average day. The stocks stay as planned, whatever the demand is."""

    turned_away_now: Float[np.ndarray, " station"]
    helped: Float[np.ndarray, " station"]
    if_fewer_ride: float
    if_more_ride: float
    # By redrawn days, if there are any.
    likely_range: tuple[float, float] | None


def benefit_of(options: Options, rules: DockRules, now: Stocked, then: Stocked) -> Benefit:
    def turned_away(stocked: Stocked, rates: np.ndarray) -> Float[np.ndarray, "... station"]:
        arrays = _counting(options, stocked.city).with_rates(rates)
        by_day = pick(np.asarray(solve_penalty(arrays.as_stations(), options.method)), stocked.stock)
        return (rules.shares @ by_day) * rules.city.active

    factors = 1 + OTHER_DEMAND * np.array([0, -1, 1])
    rates = factors[:, None, None, None] * now.city.demand.rates[:, None]
    before = turned_away(now, rates)
    helped, if_fewer, if_more = before - turned_away(then, rates)

    likely_range = None
    if now.city.redrawn is not None:
        draws = (arrays.rates for arrays in redrawn_arrays(options, now.city.without_contract()))
        by_draw = np.concatenate([(turned_away(now, drawn) - turned_away(then, drawn)).sum(axis=-1) for drawn in draws])
        margin = students_t(RANGE_CHANCE, now.city.redrawn.freedom.min()) * by_draw.std(ddof=1)
        likely_range = float(helped.sum() - margin), float(helped.sum() + margin)
    return Benefit(before[0], helped, float(if_fewer.sum()), float(if_more.sum()), likely_range)


def _counting(options: Options, city: City) -> CityArrays:
    return arrays_of(options, city.without_contract()).counting_trips()
