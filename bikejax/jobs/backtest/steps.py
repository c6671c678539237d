"""From past trips to what each way of stocking the stations would have lost."""

from __future__ import annotations

import polars as pl

from bikejax.city.backtesting import PolicyScores, score_policies
from bikejax.city.city import Tables
from bikejax.city.held_out import HeldOutDays, held_out_days
from bikejax.city.past import load_past
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import read_station_list
from bikejax.jobs.backtest.request import BacktestRequest
from bikejax.options.values import as_date
from bikejax.time.days import date_of


def load(request: BacktestRequest, space: Workspace) -> HeldOutDays:
    listed = read_station_list(request, space, request.stations)
    past, period = load_past(request, space, request.trips, listed)
    test_from = as_date("--test-from", request.test_from)
    return held_out_days(request, listed, past, period, test_from, space.ledger, rolling=request.rolling)


def decide(request: BacktestRequest, held_out: HeldOutDays) -> PolicyScores:
    return score_policies(request, held_out)


def tabulate(held_out: HeldOutDays, scores: PolicyScores) -> Tables:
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
        "backtest_days.csv": pl.DataFrame({"date": [date_of(day) for day in held_out.days], **by_day}),
        "backtest_stations.csv": held_out.city.stations.select("station_id", "name", "capacity", **by_station),
    }
