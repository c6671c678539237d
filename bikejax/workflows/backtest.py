"""The plan, tried on days that it has not seen."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax._options import as_date
from bikejax._requests import BacktestRequest
from bikejax.demand.estimators import Forecast, Past, estimate
from bikejax.demand.events import BINS, Period, Trips, date_of, day_number, weekdays_named
from bikejax.demand.exposure import Exposure, exposure_of
from bikejax.demand.rates import DAY_MINUTES, Demand
from bikejax.demand.replay import replay
from bikejax.io.sources import Workspace
from bikejax.io.stations import read_network
from bikejax.station.results import best_stock, pick
from bikejax.workflows.city import City, Tables
from bikejax.workflows.computing import Solved, solve_city
from bikejax.workflows.estimation import estimated, note_recording, recipe_of
from bikejax.workflows.loading import city_of, load_past

# The demand, and the kind of each test day in it, or -1.
_Fit = tuple[Demand, Int[np.ndarray, " day"]]


class Trial(NamedTuple):
    city: City
    trips: Trips
    # The city's stations among the trips' ids.
    rows: Int[np.ndarray, " station"]
    # The test days, and the kind of each among the demand's.
    days: Int[np.ndarray, " day"]
    kind: Int[np.ndarray, " day"]
    # The days that share one best fixed stock.
    group: Int[np.ndarray, " day"]
    # The share of each station's expected riders who came while it was observed.
    observed: Float[np.ndarray, "day station"]


class Scores(NamedTuple):
    solved: Solved
    # Both by policy. The first has lost rentals and lost returns.
    replayed: dict[str, Int[np.ndarray, "2 day station"]]
    predicted: dict[str, Float[np.ndarray, "day station"]]


def _observed(exposure: Exposure, city: City, rows: np.ndarray, days: np.ndarray, kind: np.ndarray) -> np.ndarray:
    row, edges = np.searchsorted(exposure.days, days), city.demand.edges
    recorded = exposure.recorded[row][:, (edges[:-1] + edges[1:]) // 2 % DAY_MINUTES * BINS // DAY_MINUTES]
    riders = city.demand.rates.sum(axis=0)[kind] + 1e-12
    return exposure.open[row][:, rows] * (riders * recorded[:, None]).sum(axis=-1) / riders.sum(axis=-1)


def _fitted_once(request: BacktestRequest, past: Past, period: Period, days: np.ndarray, ledger: Ledger) -> _Fit:
    assert period.last is not None
    learnt = past._replace(trips=past.trips.during(0, day_number(period.last)))
    demand, kind = estimated(request, learnt, period, ledger).demand, np.full(7, -1)
    demand = demand if request.day is None else demand.on_day(request.day)
    for i, name in enumerate(demand.days or ("all",)):
        kind[weekdays_named(name)] = i
    return demand, kind[period.weekday(days)]


def _fitted_nightly(request: BacktestRequest, past: Past, period: Period, days: np.ndarray, ledger: Ledger) -> _Fit:
    """Each test day is a kind of its own. One with no earlier day of its kind is not planned."""
    fits, kind = [], np.full(len(days), -1)
    for i, day in enumerate(days):
        with contextlib.suppress(InputError):
            night = dataclasses.replace(period, last=None, target=date_of(day))
            fits.append(estimate(past, night, recipe_of(request)).forecast.demand)
            kind[i] = len(fits) - 1
    if not fits:
        raise InputError("No test day has an earlier day of its kind to learn from. Give a later --test-from.")
    ledger.assumptions["Demand"] = f"fitted before each test day, as by --for; estimator {request.estimator}"
    rates, seen = np.concatenate([fit.rates for fit in fits], axis=1), np.sum([fit.seen for fit in fits], axis=0) > 0
    return Demand(fits[0].ids, tuple(str(date_of(day)) for day in days[kind >= 0]), fits[0].edges, rates, seen), kind


def load(request: BacktestRequest, space: Workspace) -> Trial:
    network, ledger, split = (
        read_network(request, space, request.stations),
        space.ledger,
        as_date("", request.test_from),
    )
    past, period = load_past(request, space, request.trips, network)
    if not (period.first or datetime.date.min) < split <= (period.last or datetime.date.max):
        raise InputError(f"--test-from is {split}. Give a day after --from, and no later than --to.")
    test, period = (
        dataclasses.replace(period, first=split),
        dataclasses.replace(period, last=split - datetime.timedelta(1)),
    )
    exposure = exposure_of(past.trips)
    period.among(exposure.days)
    tested = exposure.on(test.among(exposure.days))
    note_recording(tested, test, "test days", ledger)
    demand, kind = (_fitted_nightly if request.rolling else _fitted_once)(request, past, period, tested.days, ledger)
    ledger.leave_out("test days", "a kind of day that was not planned", (kind < 0).sum())
    if (kind < 0).all():
        raise InputError("No test day is of a kind that was planned. Change --test-from or --by-day.")
    city, days, kind = (
        city_of(request, network, Forecast(demand), ledger, past),
        tested.days[kind >= 0],
        kind[kind >= 0],
    )
    group = period.is_off(days).astype(int) if request.rolling else kind
    return Trial(
        city, past.trips, network.planned, days, kind, group, _observed(exposure, city, network.planned, days, kind)
    )


def decide(request: BacktestRequest, trial: Trial) -> Scores:
    city, kind = trial.city, trial.kind
    solved, horizon = solve_city(request, city), (int(city.demand.edges[0]), int(city.demand.edges[-1]))
    lost = replay(trial.trips, trial.rows, city.arrays[2], trial.days, horizon)[..., : city.capacity.max() + 1]
    lost, prices = np.where(np.isinf(solved.curves.penalty[0]), np.inf, lost), [*request.prices.values()]
    penalty = np.where(np.isinf(lost[0]), np.inf, np.tensordot(prices, np.nan_to_num(lost, posinf=0), 1))
    fixed = {k: best_stock(penalty[trial.group == k].sum(axis=0)) for k in set(trial.group)}
    stocks = {
        "model": np.asarray(solved.curves.target)[kind],
        "half_full": city.capacity // 2,
        "best_fixed": np.array([fixed[k] for k in trial.group]),
    }
    expected = (solved.curves.lost_rentals + solved.curves.lost_returns)[kind]
    predicted = {policy: trial.observed * np.asarray(pick(expected, stock)) for policy, stock in stocks.items()}
    stocks["hindsight"] = np.asarray(best_stock(penalty))
    return Scores(solved, {policy: np.asarray(pick(lost, s), np.int64) for policy, s in stocks.items()}, predicted)


def tabulate(trial: Trial, scores: Scores) -> Tables:
    rentals, returns = np.array([lost.sum(axis=(1, 2)) for lost in scores.replayed.values()]).T
    totals = {"policy": list(scores.replayed), "lost_rentals": rentals, "lost_returns": returns}
    lost = {"predicted": scores.predicted["model"]} | {p: sides.sum(axis=0) for p, sides in scores.replayed.items()}
    by_station, by_day = ({name: values.sum(axis=axis) for name, values in lost.items()} for axis in (0, 1))
    return {
        "backtest.csv": pl.DataFrame({**totals, "lost": rentals + returns}),
        "backtest_days.csv": pl.DataFrame({"date": list(map(date_of, trial.days)), **by_day}),
        "backtest_stations.csv": trial.city.stations.select("station_id", "name", "capacity", **by_station),
    }
