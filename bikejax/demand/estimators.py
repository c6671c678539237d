"""Rates from past trips: counts over the time in which they could be observed, and riders could be served."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import ceil_div
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.compat.old_names import moved_from
from bikejax.demand.by_type import OfType, split_by_type
from bikejax.demand.censoring import Inferred, service
from bikejax.demand.dormant import dormant_stations
from bikejax.demand.estimate import Censoring, Estimate
from bikejax.demand.events import RENTALS, Events, Trips, tally
from bikejax.demand.exposure import Exposure, exposure_of, recording_of
from bikejax.demand.history import History
from bikejax.demand.inference import infer
from bikejax.demand.rates import Demand
from bikejax.demand.redrawing import DaysDrawn, Redrawn, days_drawn, times_drawn
from bikejax.demand.tuning import Setting, Tally, tune
from bikejax.time.calendar import WEEKDAYS, Period
from bikejax.time.clock import DAY_MINUTES
from bikejax.time.days import BINS, Days, day_number

# For each value of `--by-day`, the names of the kinds of day. The nameless kind is all days.
_KINDS = {None: [""], "weekend": ["weekday", "weekend"], "week": [day[:3] for day in WEEKDAYS]}
# Days are pooled into this many blocks at most, so that memory does not grow with the length of the history.
_MOST_BLOCKS = 12
# A plan for one day looks twelve weeks back from the latest day before it. Older days would weigh next to nothing.
_WINDOW_DAYS = 84
# In riders a day. Demand that passes its bound by less is only rounding.
_ROUNDING = 1e-6
# Draws are estimated in batches of about this many rates, which bounds the memory.
_RATES_AT_ONCE = 2**22

_Rates = Float[np.ndarray, "2 station slot"]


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
    # The share of riders who take the other type of bike. With None, the types do not change the totals.
    switch: float | None = None
    # How many times the days are drawn again.
    redraws: int = 0

    @property
    def slots(self) -> int:
        """The parts of a day that are counted apart.

        They last half an hour or less, so that an interval that was observed in part is weighted rightly.
        """
        return DAY_MINUTES // math.gcd(self.interval, DAY_MINUTES // BINS)


class Estimation(NamedTuple):
    estimate: Estimate
    # Of the chosen days.
    exposure: Exposure
    # The rentals and the returns that were counted.
    used: Int[np.ndarray, " 2"]
    # By kind of day.
    settings: dict[str, Setting]


class _Evidence(NamedTuple):
    """What the estimates for all the kinds of day are made from."""

    recipe: Recipe
    for_one_day: bool
    ids: list[str]
    # The rentals and the returns that were observed.
    events: tuple[Events, Events]
    history: History | None
    inferred: Inferred | None

    @property
    def corrects(self) -> bool:
        return self.history is not None or self.inferred is not None

    def counts(self, days: Days, group: Int[np.ndarray, " day"]) -> Float[np.ndarray, "group 2 station slot"]:
        sides = [tally(side, days, group, len(self.ids), self.recipe.slots) for side in self.events]
        return np.stack(sides, axis=1, dtype=float)

    def as_demand(self, by_kind: Sequence[_Rates], names: Sequence[str]) -> Demand:
        """Sums slots into intervals."""
        edges = np.append(np.arange(0, DAY_MINUTES, self.recipe.interval), DAY_MINUTES)
        by_slot = np.stack(by_kind, axis=1)
        rates = by_slot.reshape(*by_slot.shape[:-1], len(edges) - 1, -1).sum(axis=-1)
        days = tuple(names) if all(names) else None
        return Demand(self.ids, days, edges, rates, seen=Demand.total_by_station(rates) > 0)


class _KindEstimate(NamedTuple):
    """The estimate for one kind of day."""

    rates: _Rates
    # The rates with no correction, and the minutes of each slot spent empty and full.
    served: _Rates
    blocked: _Rates
    used: Int[np.ndarray, " 2"]
    # The days' worth that the status history covers.
    covered_days: float
    setting: Setting
    dates: Days
    # The counts that the rates are from.
    tally: Tally
    electric: _Rates | None = None


def estimate_from(past: Past, period: Period, recipe: Recipe) -> Estimation:
    trips = past.trips if period.target is None else _weeks_before(past.trips, period)
    all_days = exposure_of(trips, period)
    exposure = all_days.on(_chosen_days(all_days, period))
    is_off = period.is_off(exposure.days)
    events = exposure.observed(trips.rentals), exposure.observed(trips.returns)
    inferred = None
    if recipe.infers and not trips.rounded:
        inferred = infer(events, exposure, is_off, past.capacity, past.unlimited)
    evidence = _Evidence(recipe, period.target is not None, trips.ids, events, past.history, inferred)

    # A return after midnight can fall on a chosen day on which no trip started. It stands for those that the
    # files lack on their first morning.
    mornings_after = np.setdiff1d(all_days.days + 1, np.union1d(trips.days, all_days.days))
    mornings_after = mornings_after[period.holds(mornings_after)]
    kinds = {}
    redrawn = {}
    for name in _KINDS[recipe.by_day]:
        of_kind = exposure.on(period.are_called(name or "all", exposure.days))
        if len(of_kind.days):
            own_mornings = mornings_after[period.are_called(name or "all", mornings_after)]
            kinds[name] = _estimate_kind(evidence, of_kind, own_mornings)
            if recipe.redraws:
                redrawn[name] = _redraw_kind(kinds[name], evidence, of_kind, own_mornings, period)
            if trips.rentals.electric is not None:
                kinds[name] = _with_types(kinds[name], evidence, of_kind, own_mornings)
    used = np.sum([kind.used for kind in kinds.values()], axis=0)
    if not used.any():
        raise InputError(
            "No trip on the chosen days starts or ends at a known station. Check the station list and the days."
        )

    dormant = dormant_stations(all_days.on(all_days.days <= exposure.days[-1]), trips.ids)
    demand = evidence.as_demand([kind.rates for kind in kinds.values()], list(kinds))
    electric = [kind.electric for kind in kinds.values() if kind.electric is not None]
    if electric:
        demand = dataclasses.replace(demand, electric=evidence.as_demand(electric, list(kinds)).rates)
    estimate = Estimate(
        demand=demand,
        censoring=_censoring(evidence, kinds, len(exposure.days)),
        halves=_halves(evidence, exposure, is_off),
        days=exposure.open.sum(axis=0),
        dates=[kind.dates for kind in kinds.values()],
        dormant=dormant,
        redrawn=_redrawn(evidence, redrawn),
    )
    return Estimation(estimate, exposure, used, {name: kind.setting for name, kind in kinds.items()})


def _chosen_days(exposure: Exposure, period: Period) -> Bool[np.ndarray, " day"]:
    chosen = period.among(exposure.days)
    # A plan for one day is for a day with riders, so Saturday is not diluted by the Sundays on which all is shut.
    while_open = chosen & ~exposure.shut.all(axis=1)
    if period.target is not None and while_open.any():
        return while_open
    return chosen


def _weeks_before(trips: Trips, period: Period) -> Trips:
    """The latest weeks before the day to plan. Nothing later can then decide anything."""
    assert period.target is not None
    last = min(day_number(period.target) - 1, day_number(period.last or period.target))
    earlier = trips.days <= last
    recorded_days = recording_of(trips._replace(days=trips.days[earlier], starts=trips.starts[earlier]), period).days
    if len(recorded_days):
        last = recorded_days[-1]
    elif len(trips.days):
        raise InputError(
            f"No trips are from before {period.target}, the day to plan. Give a later day, or earlier trips."
        )
    return trips.during(last - _WINDOW_DAYS + 1, last)


def _blocks(evidence: _Evidence, days: int) -> Int[np.ndarray, " day"]:
    """The block of each day. Days within a block weigh the same."""
    if evidence.recipe.estimator == "mean":
        blocks = 1
    elif evidence.for_one_day:
        blocks = days
    else:
        blocks = min(days, _MOST_BLOCKS)
    return np.arange(days) * blocks // days


def _tally(evidence: _Evidence, exposure: Exposure, mornings_after: Days, block: Int[np.ndarray, " day"]) -> Tally:
    days = exposure.days
    counted_days = np.union1d(days, mornings_after)
    # A morning after is counted with the next of the days, or with the last.
    next_day = np.searchsorted(days, counted_days).clip(max=len(days) - 1)
    return Tally(
        arrivals=evidence.counts(counted_days, block[next_day]),
        open_days=exposure.pooled(block, evidence.recipe.slots)[:, None],
        serving=None,
        middle_day=np.bincount(block, days) / np.bincount(block),
    )


def _estimate_kind(evidence: _Evidence, exposure: Exposure, mornings_after: Days) -> _KindEstimate:
    days = exposure.days
    slots = evidence.recipe.slots
    block = _blocks(evidence, len(days))
    plain = _tally(evidence, exposure, mornings_after, block)
    used = np.einsum("bkst->k", plain.arrivals).astype(int)
    follows_latest = evidence.for_one_day and evidence.recipe.estimator == "adaptive"
    if not evidence.corrects:
        setting = tune(plain, for_one_day=follows_latest)
        rates = plain.rates(setting)
        return _KindEstimate(rates, rates, np.zeros_like(rates), used, 0, setting, days, plain)

    could_serve = service(evidence.history, evidence.inferred, exposure, block, plain.open_days)
    always_shut = exposure.shut.all(axis=0).repeat(slots // BINS)
    corrected = plain._replace(serving=could_serve.riders, always_shut=always_shut)
    setting = tune(corrected, for_one_day=follows_latest)
    served = plain.rates(setting)
    rates = _within_bound(evidence, corrected.rates(setting), served)
    blocked_days = ((1 - could_serve.time) * plain.open_days).sum(axis=0)
    blocked_minutes = blocked_days / plain.open_days.sum(axis=0).clip(1) * DAY_MINUTES / slots
    return _KindEstimate(
        rates, served, blocked_minutes, used, could_serve.coverage * len(days), setting, days, corrected
    )


def _redraw_kind(
    kind: _KindEstimate, evidence: _Evidence, exposure: Exposure, mornings_after: Days, period: Period
) -> tuple[list[_Rates], DaysDrawn]:
    """The rates from each draw. The estimator's settings, and the shares of time that stations served, are kept."""
    days = exposure.days
    block = _blocks(evidence, len(days))
    by_day = _tally(evidence, exposure, mornings_after, np.arange(len(days)))._replace(
        serving=None if kind.tally.serving is None else kind.tally.serving[block],
        middle_day=kind.tally.middle_day[block],
        always_shut=kind.tally.always_shut,
    )
    draws = evidence.recipe.redraws
    must_fit("draws, stations and intervals", "Lower --bootstrap.", draws, kind.rates.size, bytes_each=32)
    is_off = period.is_off(days)
    # The seed differs between kinds of day, and is the same in every run.
    times = times_drawn(is_off, draws, np.random.default_rng(days[0]))

    redrawn: list[_Rates] = []
    for some_draws in np.array_split(times, min(ceil_div(draws * kind.rates.size, _RATES_AT_ONCE), draws)):
        drawn = by_day._replace(drawn=some_draws)
        served = drawn._replace(serving=None).rates(kind.setting)
        rates = served if drawn.serving is None else drawn.rates(kind.setting)
        redrawn += [_within_bound(evidence, *of_draw) for of_draw in zip(rates, served, strict=True)]
    shortest_memory = min(kind.setting.pattern_half_life, kind.setting.volume_half_life)
    return redrawn, days_drawn(is_off, by_day.weight(shortest_memory))


def _redrawn(evidence: _Evidence, by_kind: dict[str, tuple[list[_Rates], DaysDrawn]]) -> Redrawn | None:
    if not by_kind:
        return None
    by_draw = zip(*(rates for rates, _ in by_kind.values()), strict=True)
    demands = [evidence.as_demand(rates, list(by_kind)) for rates in by_draw]
    return Redrawn(demands, {name: days for name, (_, days) in by_kind.items()})


def _with_types(kind: _KindEstimate, evidence: _Evidence, exposure: Exposure, mornings_after: Days) -> _KindEstimate:
    """Each type is estimated as if it were all that there is, by any history that counts it, and with no inference."""
    history = evidence.history
    if history is not None and np.isnan(history.ebikes).all():
        history = None
    rentals, returns = evidence.events
    slot_minutes = DAY_MINUTES / evidence.recipe.slots

    def estimated(events: tuple[Events, Events], bikes: Callable[[History], np.ndarray]) -> OfType:
        own_history = None if history is None else history.having(bikes(history))
        own = _estimate_kind(
            evidence._replace(events=events, history=own_history, inferred=None), exposure, mornings_after
        )
        return OfType(own.rates, own.blocked[RENTALS] / slot_minutes)

    classic = estimated((rentals.of_type(False), returns.of_type(False)), lambda polls: polls.bikes - polls.ebikes)
    electric = estimated((rentals.of_type(True), returns.of_type(True)), lambda polls: polls.ebikes)
    # Adding the e-bikes changes no count's sign, and leaves out the polls that lack them.
    either = estimated(evidence.events, lambda polls: polls.bikes + polls.ebikes)
    rates, for_ebikes = split_by_type(kind.rates, classic, electric, either.time_without, evidence.recipe.switch)
    return kind._replace(rates=rates, electric=for_ebikes)


def _within_bound(evidence: _Evidence, rates: _Rates, served: _Rates) -> _Rates:
    """The rates, with the riders turned away scaled down where inference alone has found more than it may."""
    if evidence.inferred is None:
        return rates
    turned_away = rates - served
    found = turned_away.sum(axis=-1)
    allowed = (evidence.inferred.most - 1) * served.sum(axis=-1)
    too_many = found > allowed + _ROUNDING
    if evidence.history:
        too_many[:, np.unique(evidence.history.station)] = False
    scale = allowed[too_many] / found[too_many]
    bounded = rates.copy()
    bounded[too_many] = served[too_many] + turned_away[too_many] * scale[:, None]
    return bounded


def _censoring(evidence: _Evidence, kinds: dict[str, _KindEstimate], days: int) -> Censoring | None:
    if not evidence.corrects:
        return None
    inferred = evidence.inferred
    bounded = np.array(evidence.ids)[inferred.bounded].tolist() if inferred else []
    return Censoring(
        served=evidence.as_demand([kind.served for kind in kinds.values()], list(kinds)),
        blocked=evidence.as_demand([kind.blocked for kind in kinds.values()], list(kinds)),
        coverage=sum(kind.covered_days for kind in kinds.values()) / days,
        inferred_days=len(inferred.days) if inferred else 0,
        bounded=frozenset(bounded),
    )


def _halves(evidence: _Evidence, exposure: Exposure, is_off: Bool[np.ndarray, " day"]) -> Demand | None:
    """`Estimate.halves`. None if the kinds of day are not pooled, or one of them has too few days to halve."""
    if evidence.recipe.by_day or min(is_off.sum(), (~is_off).sum()) < 2:
        return None
    number_in_kind = np.where(is_off, is_off.cumsum(), (~is_off).cumsum())
    half = number_in_kind % 2
    group = 2 * half + is_off
    open_days = exposure.pooled(group, evidence.recipe.slots)[:, None]
    means = evidence.counts(exposure.days, group) / open_days.clip(1)
    return evidence.as_demand(list(means), ["weekday", "weekend"] * 2)


__getattr__ = moved_from(__name__)
