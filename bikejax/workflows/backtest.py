"""The plan, tried on days that it has not seen."""

from __future__ import annotations

import dataclasses
import datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._options import as_date
from bikejax._requests import BacktestRequest
from bikejax.demand.events import BINS, Trips, date_of, day_number, weekday_of, weekdays_named
from bikejax.demand.exposure import Exposure, exposure_of
from bikejax.demand.rates import DAY_MINUTES
from bikejax.demand.replay import replay
from bikejax.io.sources import Workspace
from bikejax.io.stations import read_network
from bikejax.station.results import best_stock, pick
from bikejax.workflows.city import City, Tables
from bikejax.workflows.computing import Solved, solve_city
from bikejax.workflows.estimation import estimated, note_recording, period_of
from bikejax.workflows.loading import city_of, load_past


class Trial(NamedTuple):
    city: City
    trips: Trips
    # The city's stations among the trips' ids.
    rows: Int[np.ndarray, " station"]
    # The test days, and the kind of each among the demand's.
    days: Int[np.ndarray, " day"]
    kind: Int[np.ndarray, " day"]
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


def load(request: BacktestRequest, space: Workspace) -> Trial:
    period, split, ledger = period_of(request), as_date("--test-from", request.test_from), space.ledger
    if not (period.first or datetime.date.min) < split <= (period.last or datetime.date.max):
        raise InputError(f"--test-from is {split}. Give a day after --from, and no later than --to.")
    network = read_network(request, space, request.stations)
    past, test = load_past(request, space, request.trips, network), dataclasses.replace(period, first=split)
    exposure = exposure_of(past.trips)
    period = dataclasses.replace(period, last=split - datetime.timedelta(1))
    period.among(exposure.days)
    learnt = past._replace(trips=past.trips.during(0, day_number(split) - 1))
    city = city_of(request, network, estimated(request, learnt, period, ledger), ledger, past)
    tested = exposure.on(test.among(exposure.days))
    note_recording(tested, test, "test days", ledger)
    days = tested.days
    kind = np.full(7, -1)
    for i, name in enumerate(city.demand.days or ("all",)):
        kind[weekdays_named(name)] = i
    kind = kind[weekday_of(days)]
    ledger.leave_out("test days", "a kind of day that was not planned", (kind < 0).sum())
    if (kind < 0).all():
        raise InputError("No test day is of a kind that was planned. Change --test-from or --by-day.")
    days, kind = days[kind >= 0], kind[kind >= 0]
    return Trial(city, past.trips, network.planned, days, kind, _observed(exposure, city, network.planned, days, kind))


def decide(request: BacktestRequest, trial: Trial) -> Scores:
    city, kind = trial.city, trial.kind
    solved, horizon = solve_city(request, city), (int(city.demand.edges[0]), int(city.demand.edges[-1]))
    lost = replay(trial.trips, trial.rows, city.arrays[2], trial.days, horizon)[..., : city.capacity.max() + 1]
    lost, prices = np.where(np.isinf(solved.curves.penalty[0]), np.inf, lost), [*request.prices.values()]
    penalty = np.where(np.isinf(lost[0]), np.inf, np.tensordot(prices, np.nan_to_num(lost, posinf=0), 1))
    fixed = {k: best_stock(penalty[kind == k].sum(axis=0)) for k in set(kind)}
    stocks = {
        "model": np.asarray(solved.curves.target)[kind],
        "half_full": city.capacity // 2,
        "best_fixed": np.array([fixed[k] for k in kind]),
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
