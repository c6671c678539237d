"""Rates from past trips: counts over the time in which they could be observed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from bikejax._errors import InputError
from bikejax.demand.censoring import History, service
from bikejax.demand.events import BINS, WEEKDAYS, Period, Trips, tally, weekday_of
from bikejax.demand.exposure import Exposure, exposure_of
from bikejax.demand.rates import DAY_MINUTES, Demand
from bikejax.demand.tuning import Setting, Tally, tune

_KINDS: dict[str | None, dict[str, Sequence[int]]] = {
    None: {"": range(7)},
    "weekend": {"weekday": range(5), "weekend": range(5, 7)},
    "week": {day[:3]: [i] for i, day in enumerate(WEEKDAYS)},
}
# Days are pooled into this many blocks at most, so that memory does not grow with the length of the history.
_BLOCKS = 12


class Past(NamedTuple):
    trips: Trips
    history: History | None
    # Where returns have no limit.
    unlimited: Bool[np.ndarray, " station"]


class Recipe(NamedTuple):
    interval: int
    estimator: Literal["adaptive", "mean"]
    by_day: Literal["week", "weekend"] | None


class Estimate(NamedTuple):
    demand: Demand
    # Of the chosen days.
    exposure: Exposure
    # The rentals and the returns that were counted.
    used: Int[np.ndarray, " 2"]
    settings: dict[str, Setting]
    # The share of the observed time that the status history covers.
    coverage: float


def estimate(past: Past, period: Period, recipe: Recipe) -> Estimate:
    trips, everything = past.trips, exposure_of(past.trips)
    exposure = everything.on(period.among(everything.days))
    # Counts are kept in half hours or less, so that an interval that was observed in part is weighted rightly.
    slots, stations = DAY_MINUTES // math.gcd(recipe.interval, DAY_MINUTES // BINS), len(trips.ids)
    events = [exposure.observed(side) for side in (trips.rentals, trips.returns)]
    # A return after midnight can fall on a chosen day on which no trip started. It stands for those that the
    # files lack on their first morning.
    spilled = np.setdiff1d(everything.days + 1, trips.days)
    spilled = spilled[period.holds(spilled)]

    rates, used, covered, settings = [], np.zeros(2, int), 0.0, {}
    for name, week in _KINDS[recipe.by_day].items():
        own = exposure.on(np.isin(weekday_of(exposure.days), week))
        if not len(own.days):
            continue
        blocks = min(len(own.days), _BLOCKS) if recipe.estimator == "adaptive" else 1
        block = np.arange(len(own.days)) * blocks // len(own.days)
        days = np.union1d(own.days, spilled[np.isin(weekday_of(spilled), week)])
        cells = block[np.searchsorted(own.days, days).clip(max=len(block) - 1)]
        counts = np.stack([tally(side, days, cells, stations, slots) for side in events], axis=1, dtype=float)
        used += counts.sum(axis=(0, 2, 3)).astype(int)
        observed = own.pooled(block, slots)[:, None]
        serving, share = service(past.history, own, block, observed) if past.history else (None, 0.0)
        covered += share * len(own.days) / len(exposure.days)
        kind = Tally(counts, observed, serving, np.bincount(block, own.days) / np.bincount(block))
        settings[name] = tune(kind)
        rates.append(kind.rates(settings[name]).reshape(2, stations, DAY_MINUTES // recipe.interval, -1).sum(axis=-1))

    if not used.any():
        raise InputError(
            "No trip on the chosen days starts or ends at a known station. Check the station list and the days."
        )
    stacked, edges = np.stack(rates, axis=1), np.arange(0, DAY_MINUTES + 1, recipe.interval)
    demand = Demand(
        trips.ids, tuple(settings) if recipe.by_day else None, edges, stacked, stacked.sum(axis=(0, 1, 3)) > 0
    )
    return Estimate(demand, exposure, used, settings, covered)
