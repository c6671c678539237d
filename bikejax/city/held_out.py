"""Splitting the past into days to learn from and days to test on."""

from __future__ import annotations

import dataclasses
import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.city.estimation import estimated, note_recording, recipe_of
from bikejax.city.loading import city_of
from bikejax.demand.estimate import Estimate
from bikejax.demand.estimators import Past, estimate_from
from bikejax.demand.events import Trips
from bikejax.demand.exposure import Exposure, exposure_of
from bikejax.demand.rates import Demand
from bikejax.io.inputs.stations.listing import StationList
from bikejax.options.shared import Options
from bikejax.time.calendar import Period
from bikejax.time.days import BINS, date_of, day_number, part_of_day

_Days = Int[np.ndarray, " day"]
_NOT_PLANNED = -1
# It keeps a station with no riders from dividing by zero.
_TINY = 1e-12


class HeldOutDays(NamedTuple):
    city: City
    trips: Trips
    # The city's stations among the trips' ids.
    rows: Int[np.ndarray, " station"]
    # The test days, and the kind of each among the demand's.
    days: _Days
    kind: _Days
    # The days that share one best fixed stock.
    group: _Days
    # The share of each station's expected riders who came while it was observed.
    observed: Float[np.ndarray, "day station"]


class _LearntDemand(NamedTuple):
    demand: Demand
    # The kind of each test day in that demand, or `_NOT_PLANNED`.
    kind: _Days


def held_out_days(
    options: Options,
    listed: StationList,
    past: Past,
    period: Period,
    test_from: datetime.date,
    ledger: Ledger,
    *,
    rolling: bool,
) -> HeldOutDays:
    """With `rolling`, each test day has a demand of its own, from the days before it."""
    learning, testing = _split(period, test_from)
    exposure = exposure_of(past.trips, period)
    # This stops if there is no day to learn from.
    learning.among(exposure.days)
    tested = exposure.on(testing.among(exposure.days))
    note_recording(tested, past.trips.days, testing, "test days", ledger)

    fit = _fitted_nightly if rolling else _fitted_once
    demand, kind = fit(options, past, learning, tested.days, ledger)
    planned = kind != _NOT_PLANNED
    ledger.leave_out("test days", "a kind of day that was not planned", (~planned).sum())
    if not planned.any():
        raise InputError("No test day is of a kind that was planned. Change --test-from or --by-day.")
    tested = tested.on(planned)
    kind = kind[planned]

    city = city_of(options, listed, Estimate(demand), ledger, past)
    # In a rolling test each day is a kind of its own, and a fixed stock for each would be hindsight.
    group = period.is_off(tested.days).astype(int) if rolling else kind
    observed = _share_observed(tested, city.demand, listed.planned, kind)
    return HeldOutDays(city, past.trips, listed.planned, tested.days, kind, group, observed)


def _split(period: Period, first_test_day: datetime.date) -> tuple[Period, Period]:
    """The days to learn from, and the days to test on."""
    first = period.first or datetime.date.min
    last = period.last or datetime.date.max
    if not first < first_test_day <= last:
        raise InputError(f"--test-from is {first_test_day}. Give a day after --from, and no later than --to.")
    learning = dataclasses.replace(period, last=first_test_day - datetime.timedelta(days=1))
    testing = dataclasses.replace(period, first=first_test_day)
    return learning, testing


def _fitted_once(options: Options, past: Past, learning: Period, days: _Days, ledger: Ledger) -> _LearntDemand:
    assert learning.last is not None
    known = past._replace(trips=past.trips.during(0, day_number(learning.last)))
    demand = estimated(options, known, learning, ledger).demand
    if options.day is not None:
        demand = demand.on_day(options.day)
    kind_of_day = np.full(len(days), _NOT_PLANNED)
    for kind, name in enumerate(demand.days or ["all"]):
        kind_of_day[learning.are_called(name, days)] = kind
    return _LearntDemand(demand, kind_of_day)


def _fitted_nightly(options: Options, past: Past, learning: Period, days: _Days, ledger: Ledger) -> _LearntDemand:
    """Each test day is a kind of its own. One with no earlier day of its kind is not planned."""
    nightly: list[Demand] = []
    kind = np.full(len(days), _NOT_PLANNED)
    for i, day in enumerate(days):
        night_before = dataclasses.replace(learning, last=None, target=date_of(day))
        try:
            estimate = estimate_from(past, night_before, recipe_of(options)).estimate
        except InputError:
            continue
        kind[i] = len(nightly)
        nightly.append(estimate.demand)
    if not nightly:
        raise InputError("No test day has an earlier day of its kind to learn from. Give a later --test-from.")
    ledger.assumptions["Demand"] = f"fitted before each test day, as by --for; estimator {options.estimator}"
    demand = dataclasses.replace(
        nightly[0],
        days=tuple(str(date_of(day)) for day in days[kind != _NOT_PLANNED]),
        rates=np.concatenate([night.rates for night in nightly], axis=1),
        seen=np.logical_or.reduce([night.seen for night in nightly]),
    )
    return _LearntDemand(demand, kind)


def _share_observed(
    tested: Exposure, demand: Demand, rows: Int[np.ndarray, " station"], kind: _Days
) -> Float[np.ndarray, "day station"]:
    """The share of each station's expected riders who came while it was open and the system was recording."""
    middle_minute = (demand.edges[:-1] + demand.edges[1:]) // 2
    recorded = tested.recorded[:, part_of_day(60 * middle_minute, BINS)]
    riders = (demand.rentals + demand.returns)[kind] + _TINY
    recorded_riders = (riders * recorded[:, None]).sum(axis=-1)
    return tested.open[:, rows] * recorded_riders / riders.sum(axis=-1)
