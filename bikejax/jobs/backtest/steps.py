"""From past trips to what each way of stocking the stations would have lost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax.city.city import Stocks, Tables
from bikejax.city.past import load_past
from bikejax.city.solving import Solved, solve_city
from bikejax.demand.calendar import date_of
from bikejax.demand.replay import replay
from bikejax.files.workspace import Workspace
from bikejax.inputs.stations.listing import read_station_list
from bikejax.jobs.backtest.request import BacktestRequest
from bikejax.jobs.backtest.trial import Trial, trial_of
from bikejax.station.results import best_stock, pick


class Scores(NamedTuple):
    solved: Solved
    # By policy: the lost rentals and the lost returns in the replay.
    replayed: dict[str, Int[np.ndarray, "2 day station"]]
    # By policy: the lost trips that the model expected. It expects nothing of hindsight.
    predicted: dict[str, Float[np.ndarray, "day station"]]

    @property
    def lost_trips(self) -> dict[str, Int[np.ndarray, "day station"]]:
        return {policy: rentals + returns for policy, (rentals, returns) in self.replayed.items()}


def load(request: BacktestRequest, space: Workspace) -> Trial:
    listed = read_station_list(request, space, request.stations)
    past, period = load_past(request, space, request.trips, listed)
    return trial_of(request, listed, past, period, space.ledger)


def decide(request: BacktestRequest, trial: Trial) -> Scores:
    city = trial.city
    solved = solve_city(request, city)
    horizon = int(city.demand.edges[0]), int(city.demand.edges[-1])
    lost = city.cut(replay(trial.trips, trial.rows, city.arrays.capacity, trial.days, horizon))
    # A price of 0 would turn the infinity past a station's capacity into NaN.
    finite = np.nan_to_num(lost, posinf=0)
    penalty = city.cut(np.tensordot([request.rental_penalty, request.return_penalty], finite, 1) * city.weight[:, None])

    stocks = {
        "model": solved.target[trial.kind],
        "half_full": city.capacity // 2,
        "best_fixed": _best_fixed(penalty, trial.group),
    }
    expected = (solved.curves.lost_rentals + solved.curves.lost_returns)[trial.kind]
    predicted = {policy: trial.observed * np.asarray(pick(expected, stock)) for policy, stock in stocks.items()}
    stocks["hindsight"] = np.asarray(best_stock(penalty))
    replayed = {policy: np.asarray(pick(lost, stock), np.int64) for policy, stock in stocks.items()}
    return Scores(solved, replayed, predicted)


def _best_fixed(penalty: Float[np.ndarray, "day station stock"], group: Int[np.ndarray, " day"]) -> Stocks:
    """For each day, the one stock that would have been best over all the days of its group."""
    best = {each: best_stock(penalty[group == each].sum(axis=0)) for each in np.unique(group)}
    return np.array([best[each] for each in group])


def tabulate(trial: Trial, scores: Scores) -> Tables:
    totals = pl.DataFrame(
        {
            "policy": list(scores.replayed),
            "lost_rentals": [rentals.sum() for rentals, _ in scores.replayed.values()],
            "lost_returns": [returns.sum() for _, returns in scores.replayed.values()],
        }
    )
    lost = {"predicted": scores.predicted["model"], **scores.lost_trips}
    by_station = {name: trips.sum(axis=0) for name, trips in lost.items()}
    by_day = {name: trips.sum(axis=1) for name, trips in lost.items()}
    return {
        "backtest.csv": totals.with_columns(lost=pl.col("lost_rentals") + pl.col("lost_returns")),
        "backtest_days.csv": pl.DataFrame({"date": [date_of(day) for day in trial.days], **by_day}),
        "backtest_stations.csv": trial.city.stations.select("station_id", "name", "capacity", **by_station),
    }
