"""When each station was empty or full, from its trips and its capacity alone.

Rounds of expectation-maximisation alternate between the hidden stock, given the rates, and the rates, given the time
that each station could serve. The result counts at a station as far as it explains the trips better than a station
that serves everyone. So a wrong capacity, or trucks that keep a station from running short, add no demand.

Both count groups and not riders, and both let a station have good and bad days of its own: see `burstiness.py`.

In `einsum`, the axes are `d` for the day, `b` the half hour, `k` rentals or returns, and `s` the station.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import on_all_cores
from bikejax.demand.burstiness import GroupsSeen, OwnDays, group_size
from bikejax.demand.censoring import Inferred, rate_while_serving
from bikejax.demand.events import Events
from bikejax.demand.excursions import excursions
from bikejax.demand.exposure import Exposure
from bikejax.demand.observations import Daily, Observations, expect, observations_of, tiles_of
from bikejax.time.days import BINS

# Demand is at most this many times what was served.
LARGEST_FACTOR = 4
# A station with this many recorded riders gets half of that allowance, and a thinner one less.
_THIN_RIDERS = 50
_ROUNDS = 15
# With no hidden stock, the rates and the volumes settle at once.
_RIVAL_ROUNDS = 2

# The chance that a truck resets a station in a half hour: before anything is learnt, at least, and at most.
_FIRST_RESET = 0.02
_LEAST_RESET = 0.001
_MOST_RESET = 0.9
# The chance that is charged for a step in which the events leave no stock possible.
_FORCED_RESET = 1e-4

# Only the latest days are used, which bounds the time and the memory: as many as make this many station-days, within
# 4 to 16 weeks.
_STATION_DAYS = 30_000
_FEWEST_DAYS = 28
_MOST_DAYS = 112
# Working days and days off get rates of their own if each has this many days. Fewer would only fit their own noise.
_DAYS_A_KIND = 4
# It keeps divisions and logarithms away from 0.
_SMALL = 1e-9


class _ScaledRates(NamedTuple):
    # On each day, those of its kind times the city's volume and the station's own.
    rates: Daily
    # How busy each day was in the whole city, beside the others of its kind.
    volume: Float[np.ndarray, " day"]
    own: OwnDays


class _FittedRates(NamedTuple):
    rates: Daily
    blocked: Daily
    # Where the riders turned away had to be held to their bound.
    bounded: Bool[np.ndarray, " station"]
    # The logarithm of the odds that the hidden stock explains the trips, against a station that serves everyone.
    log_odds: Float[np.ndarray, " station"]


def infer(
    events: tuple[Events, Events],
    exposure: Exposure,
    day_off: Bool[np.ndarray, " day"],
    capacity: Int[np.ndarray, " station"],
    unlimited: Bool[np.ndarray, " station"],
) -> Inferred | None:
    """A capacity of 0 is unknown. None if no station has both a capacity and trips."""
    if not capacity.any():
        return None
    # Stations of one size are solved together, and are far quicker to pick out where they are neighbours.
    order = np.argsort(capacity, kind="stable")
    place = np.argsort(order).astype(np.int32)
    rentals, returns = (side._replace(station=place[side.station]) for side in events)
    exposure = exposure._replace(open=exposure.open[:, order])
    found = _infer_in_order((rentals, returns), exposure, day_off, capacity[order], unlimited[order])
    if found is None:
        return None
    blocked, rates = (daily.take(place, axis=2) for daily in (found.blocked, found.rates))
    return Inferred(found.days, blocked, rates, found.most[:, place], found.bounded[place])


def _infer_in_order(
    events: tuple[Events, Events],
    exposure: Exposure,
    day_off: Bool[np.ndarray, " day"],
    capacity: Int[np.ndarray, " station"],
    unlimited: Bool[np.ndarray, " station"],
) -> Inferred | None:
    stations = len(capacity)
    days_ago = np.arange(len(day_off))[::-1]
    latest = days_ago < np.clip(_STATION_DAYS // stations, _FEWEST_DAYS, _MOST_DAYS)
    exposure = exposure.on(latest)
    with ThreadPoolExecutor(1) as beside:
        sizes = beside.map(lambda side: group_size(side, exposure.days, stations), events)
        observations = observations_of(excursions(*events, exposure.days, stations), exposure, capacity, unlimited)
    riders = observations.counts.sum(axis=(0, 1))
    chosen = (capacity > 0) & (riders.sum(axis=0) > 0)
    if not chosen.any():
        return None

    most_for_each_served = (LARGEST_FACTOR - 1) * riders / (riders + _THIN_RIDERS)
    group = np.stack(list(sizes)).astype(np.float32)
    fit = _fit(observations, chosen, _kinds(day_off[latest]), group, most_turned_away=most_for_each_served * riders)
    # The logistic function, in a form that cannot overflow.
    belief = (1 + np.tanh(fit.log_odds / 2, dtype=np.float32)) / 2
    return Inferred(
        exposure.days,
        blocked=np.moveaxis(fit.blocked * belief, 1, -1),
        rates=np.moveaxis(fit.rates * observations.watched, 1, -1),
        most=1 + most_for_each_served,
        bounded=chosen & fit.bounded & (belief > 0.5),
    )


def _kinds(day_off: Bool[np.ndarray, " day"]) -> Int[np.ndarray, " day"]:
    """The days that share their rates."""
    if min(day_off.sum(), (~day_off).sum()) < _DAYS_A_KIND:
        return np.zeros(len(day_off), int)
    return day_off.astype(int)


def _fit(
    observations: Observations,
    chosen: Bool[np.ndarray, " station"],
    kind: Int[np.ndarray, " day"],
    group: Float[np.ndarray, "2 station"],
    most_turned_away: Float[np.ndarray, "2 station"],
) -> _FittedRates:
    tiles = list(tiles_of(observations, chosen))
    could_reset = np.einsum("dbs->b", (observations.unbroken & chosen).reshape(len(kind), BINS, -1), dtype=int)
    never_blocked = np.zeros_like(observations.counts)
    alike = OwnDays(np.ones((len(kind), len(chosen)), np.float32), np.zeros(len(chosen)))
    plain = _ScaledRates(never_blocked, np.ones(len(kind), np.float32), alike)
    maximise = _Maximiser(observations, kind, group)
    for _ in range(_RIVAL_ROUNDS):
        plain = maximise(never_blocked, plain)

    demand = plain
    reset_chance = np.full(BINS, _FIRST_RESET)
    for _ in range(_ROUNDS):
        tried = demand
        blocked, resets, log_likelihood = expect(tiles, tried.rates, group, reset_chance.astype(np.float32))
        reset_chance = (resets.sum(axis=1) + _FIRST_RESET) / (could_reset + 1)
        reset_chance = reset_chance.clip(_LEAST_RESET, _MOST_RESET)
        turned_away = np.einsum("dbks,dbks->ks", tried.rates, blocked)
        blocked *= np.minimum(1, (most_turned_away + _SMALL) / (turned_away + _SMALL))
        demand = maximise(blocked, tried)

    # The hidden stock's likelihood is relative to Poisson arrivals at the rates that it was given.
    log_odds = log_likelihood + _poisson_log_odds(observations, tried.rates, plain.rates, group)
    log_odds += tried.own.log_prior - plain.own.log_prior
    log_odds += np.log(_FORCED_RESET) * observations.impossible
    bounded = (turned_away > most_turned_away).any(axis=0)
    return _FittedRates(demand.rates, np.asarray(blocked), bounded, log_odds)


class _Maximiser:
    """The likeliest rates given when the stations were blocked, and then the likeliest volumes given those."""

    def __init__(
        self, observations: Observations, kind: Int[np.ndarray, " day"], group: Float[np.ndarray, "2 station"]
    ) -> None:
        self._watched = observations.watched
        self._kind = kind
        self._group = group
        # A product with this sums the days by kind.
        self._of_kind = (kind == np.arange(kind.max() + 1)[:, None]).astype(np.float32)
        self._count = np.moveaxis(np.tensordot(self._of_kind, observations.counts, 1), 1, -1)
        seen = observations.counts.sum(axis=1)
        self._seen_in_city = seen.sum(axis=(1, 2))
        self._groups = GroupsSeen((seen / group).sum(axis=1))

    def __call__(self, blocked: Daily, last: _ScaledRates) -> _ScaledRates:
        kind = self._kind
        weight = last.volume[:, None] * last.own.volume

        def serving(day: int) -> Float[np.ndarray, "bin 2 station"]:
            return self._watched[day] - blocked[day]

        def by_kind(of_day: Callable[[int], np.ndarray]) -> Float[np.ndarray, "kind 2 station bin"]:
            """One day at a time stays in the cache."""
            sums = np.zeros((len(self._of_kind), *blocked.shape[1:]), blocked.dtype)
            for day, own_kind in enumerate(kind):
                sums[own_kind] += weight[day] * of_day(day)
            return np.moveaxis(sums, 1, -1)

        served, watched = on_all_cores(by_kind, [serving, lambda day: self._watched[day]])
        likeliest = rate_while_serving(self._count, served, open_days=watched)
        rates_by_kind = np.moveaxis(likeliest, -1, 1).astype(np.float32, order="C")

        def due_on(day: int) -> Float[np.ndarray, "2 station"]:
            return np.einsum("bks,bks->ks", rates_by_kind[kind[day]], serving(day))

        due = np.stack(on_all_cores(due_on, range(len(kind))))
        # One more rider on each side keeps a day with no trips from a volume of 0.
        volume = (self._seen_in_city + 1) / (due.sum(axis=(1, 2)) + 1)
        mean_of_kind = self._of_kind @ volume / self._of_kind.sum(axis=1)
        volume /= mean_of_kind[kind]

        own = self._groups.own_days((due / self._group).sum(axis=1) * volume[:, None])
        rates = np.empty_like(blocked)
        on_all_cores(np.multiply, [rates_by_kind[own_kind] for own_kind in kind], volume[:, None] * own.volume, rates)
        return _ScaledRates(rates, volume, own)


def _poisson_log_odds(
    observations: Observations, rates: Daily, rival: Daily, group: Float[np.ndarray, "2 station"]
) -> Float[np.ndarray, " station"]:
    """How much likelier the groups are at `rates` than at `rival`, if nobody were turned away."""
    from_arrivals = observations.counts * np.log((rates + _SMALL) / (rival + _SMALL))
    from_silence = (rates - rival) * observations.watched
    by_side = (from_arrivals - from_silence).sum(axis=(0, 1))
    return (by_side / group).sum(axis=0)
