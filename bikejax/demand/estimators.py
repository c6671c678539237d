"""Rates from past trips: counts over the time in which they could be observed, and riders could be served."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax.demand.censoring import History, Inferred, service
from bikejax.demand.events import BINS, WEEKDAYS, Events, Period, Trips, day_number, tally
from bikejax.demand.exposure import Exposure, exposure_of
from bikejax.demand.inference import infer
from bikejax.demand.rates import DAY_MINUTES, Demand
from bikejax.demand.recording import recording, usual
from bikejax.demand.tuning import Setting, Tally, tune

_KINDS: dict[str | None, dict[str, Sequence[int]]] = {
    None: {"": range(7)},
    "weekend": {"weekday": range(5), "weekend": range(5, 7)},
    "week": {day[:3]: [i] for i, day in enumerate(WEEKDAYS)},
}
# Days are pooled into this many blocks at most, so that memory does not grow with the length of the history.
_BLOCKS = 12
# A plan for one day looks this far back from the latest day before it.
_WINDOW_DAYS = 84
_FEWEST_A_DAY, _FEWEST_RIDERS, _FAR_FEWER = 1 / 7, 4.5, 0.1


class Past(NamedTuple):
    trips: Trips
    history: History | None
    # As listed, or 0 where unknown.
    capacity: Int[np.ndarray, " station"]
    # Where returns have no limit.
    unlimited: Bool[np.ndarray, " station"]


class Recipe(NamedTuple):
    interval: int
    estimator: Literal["adaptive", "mean"]
    by_day: Literal["week", "weekend"] | None
    infers: bool


class Censoring(NamedTuple):
    """What a correction for empty and full stations rests on."""

    # The same estimate with no correction, and the minutes of each interval spent empty and full.
    served: Demand
    blocked: Demand
    # The share of the observed time that the status history covers, and the days of inference.
    coverage: float
    inferred_days: int
    bounded: frozenset[str]


class Forecast(NamedTuple):
    demand: Demand
    censoring: Censoring | None = None
    # Where working days and days off are pooled: the plain mean of each, from the odd and from the even days.
    halves: Demand | None = None
    # The days that it rests on, for each of the stations that it was made for.
    days: Int[np.ndarray, " station"] | None = None
    # For each kind of day that it was made for, the days of that kind.
    dates: Sequence[Int[np.ndarray, " date"]] = ()

    def map(self, change: Callable[[Demand], Demand]) -> Forecast:
        """With the same change of stations or horizon in every part."""
        censoring = self.censoring
        if censoring is not None:
            censoring = censoring._replace(served=change(censoring.served), blocked=change(censoring.blocked))
        return self._replace(
            demand=change(self.demand), censoring=censoring, halves=self.halves and change(self.halves)
        )

    def evidence(self) -> list[str]:
        """For each station, `enough`, `thin` or `none`. Thin is few riders, and far fewer than at the usual station."""
        daily = (self.censoring.served if self.censoring else self.demand).rates.sum(axis=(0, 3)).max(axis=0)
        # A demand table counts no riders, and its zeros say that there is no demand, not that it is unknown.
        doubtful = daily > 0 if self.days is None else True
        few = (daily < _FEWEST_A_DAY) | (False if self.days is None else daily * self.days < _FEWEST_RIDERS)
        thin = doubtful & few & (daily < _FAR_FEWER * usual(daily))
        return np.select([~self.demand.seen, thin], ["none", "thin"], "enough").tolist()


class Estimate(NamedTuple):
    forecast: Forecast
    # Of the chosen days.
    exposure: Exposure
    # The rentals and the returns that were counted.
    used: Int[np.ndarray, " 2"]
    settings: dict[str, Setting]


class _Kind(NamedTuple):
    rates: Float[np.ndarray, "2 station slot"]
    served: Float[np.ndarray, "2 station slot"]
    blocked: Float[np.ndarray, "2 station slot"]
    used: Int[np.ndarray, " 2"]
    covered_days: float
    setting: Setting
    dates: Int[np.ndarray, " date"]


def _before(trips: Trips, period: Period) -> Trips:
    """The latest weeks before the day to plan. Nothing later can then decide anything."""
    assert period.target is not None
    last = min(day_number(period.target) - 1, day_number(period.last or period.target))
    days = recording(trips.days[trips.days <= last], trips.starts[trips.days <= last]).days
    if len(trips.days) and not len(days):
        raise InputError(
            f"No trips are from before {period.target}, the day to plan. Give a later day, or earlier trips."
        )
    last = days[-1] if len(days) else last
    return trips.during(last - _WINDOW_DAYS + 1, last)


def _halves(events: Sequence[Events], exposure: Exposure, off: np.ndarray, slots: int) -> np.ndarray:
    cell = 2 * (np.where(off, off.cumsum(), (~off).cumsum()) % 2) + off
    counts = np.stack([tally(side, exposure.days, cell, exposure.open.shape[1], slots) for side in events])
    return counts / exposure.pooled(cell, slots).clip(1)


def estimate(past: Past, period: Period, recipe: Recipe) -> Estimate:
    trips, adaptive = (
        past.trips if period.target is None else _before(past.trips, period),
        recipe.estimator == "adaptive",
    )
    everything = exposure_of(trips)
    exposure = everything.on(period.among(everything.days))
    # Counts are kept in half hours or less, so that an interval that was observed in part is weighted rightly.
    slots, stations = DAY_MINUTES // math.gcd(recipe.interval, DAY_MINUTES // BINS), len(trips.ids)
    events, off = (exposure.observed(trips.rentals), exposure.observed(trips.returns)), period.is_off(exposure.days)
    inferred: Inferred | None = None
    if recipe.infers and not trips.rounded:
        inferred = infer(events, exposure, off, past.capacity, past.unlimited)
    # A return after midnight can fall on a chosen day on which no trip started. It stands for those that the
    # files lack on their first morning.
    spilled = np.setdiff1d(everything.days + 1, trips.days)
    spilled = spilled[period.holds(spilled)]

    def of_kind(own: Exposure, extra: np.ndarray) -> _Kind:
        blocks = 1 if not adaptive else len(own.days) if period.target else min(len(own.days), _BLOCKS)
        block, days = np.arange(len(own.days)) * blocks // len(own.days), np.union1d(own.days, extra)
        cells = block[np.searchsorted(own.days, days).clip(max=len(block) - 1)]
        counts = np.stack([tally(side, days, cells, stations, slots) for side in events], axis=1, dtype=float)
        plain = Tally(
            counts, own.pooled(block, slots)[:, None], None, np.bincount(block, own.days) / np.bincount(block)
        )
        used, one_day = counts.sum(axis=(0, 2, 3)).astype(int), adaptive and period.target is not None
        if not (past.history or inferred):
            rates = plain.rates(setting := tune(plain, for_one_day=one_day))
            return _Kind(rates, rates, 0 * rates, used, 0, setting, own.days)
        riders, time, coverage = service(past.history, inferred, own, block, plain.open_days)
        corrected = plain._replace(serving=riders)
        setting = tune(corrected, for_one_day=one_day)
        blocked = ((1 - time) * plain.open_days).sum(axis=0) / plain.open_days.sum(axis=0).clip(1) * DAY_MINUTES / slots
        rates, served = corrected.rates(setting), plain.rates(setting)
        if inferred:
            hidden, allowed = (rates - served).sum(axis=-1), (inferred.most - 1) * served.sum(axis=-1)
            over = (hidden > allowed + 1e-6) & ~np.isin(
                np.arange(stations), past.history.station if past.history else []
            )
            rates[over] = served[over] + (rates - served)[over] * (allowed[over] / hidden[over])[:, None]
        return _Kind(rates, served, blocked, used, coverage * len(own.days), setting, own.days)

    kinds = {
        name: of_kind(own, spilled[np.isin(period.weekday(spilled), week)])
        for name, week in _KINDS[recipe.by_day].items()
        if len((own := exposure.on(np.isin(period.weekday(exposure.days), week))).days)
    }
    if not (used := np.sum([kind.used for kind in kinds.values()], axis=0)).any():
        raise InputError(
            "No trip on the chosen days starts or ends at a known station. Check the station list and the days."
        )

    def as_demand(by_kind: Sequence[np.ndarray]) -> Demand:
        rates = np.stack(by_kind, axis=1).reshape(2, len(by_kind), stations, DAY_MINUTES // recipe.interval, -1)
        edges, seen = np.arange(0, DAY_MINUTES + 1, recipe.interval), rates.sum(axis=(0, 1, 3, 4)) > 0
        return Demand(trips.ids, tuple(kinds) if recipe.by_day else None, edges, rates.sum(axis=-1), seen)

    forecast = Forecast(
        as_demand([kind.rates for kind in kinds.values()]),
        days=exposure.open.sum(axis=0),
        dates=[kind.dates for kind in kinds.values()],
    )
    if past.history or inferred:
        served, blocked = (
            as_demand([getattr(kind, part) for kind in kinds.values()]) for part in ("served", "blocked")
        )
        coverage = sum(kind.covered_days for kind in kinds.values()) / len(exposure.days)
        bounded = frozenset(np.array(trips.ids)[inferred.bounded].tolist() if inferred else ())
        forecast = forecast._replace(
            censoring=Censoring(served, blocked, coverage, len(inferred.days) if inferred else 0, bounded)
        )
    if not recipe.by_day and min(off.sum(), (~off).sum()) >= 2:
        halves = as_demand(list(np.moveaxis(_halves(events, exposure, off, slots), 1, 0)))
        forecast = forecast._replace(halves=dataclasses.replace(halves, days=("weekday", "weekend") * 2))
    return Estimate(forecast, exposure, used, {name: kind.setting for name, kind in kinds.items()})
