"""What a person reads of a backtest."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import polars as pl

from bikejax._ledger import counted
from bikejax._requests import BacktestRequest
from bikejax.demand.events import date_of
from bikejax.report.pages import Groups, Page, chart, page_of, series
from bikejax.report.palette import BLUE, GREEN, GREY, ORANGE, PINK, RED
from bikejax.report.remarks import method_line
from bikejax.report.summary import Account, against, headed, heading
from bikejax.workflows.backtest import Scores, Trial
from bikejax.workflows.city import City, Tables

_POLICIES = {
    "model": ("The model's targets", BLUE),
    "half_full": ("Half full", ORANGE),
    "best_fixed": ("Best fixed stock, in hindsight", GREEN),
    "hindsight": ("Best stock each day, in hindsight", GREY),
}
_CAVEAT = (
    "Recorded trips leave out riders who found a station empty or full, and some happened only because the operator's "
    "trucks moved bikes during the day. The replay has neither, so compare the policies with each other, not with "
    "the street."
)


def _page(city: City, files: Tables, scores: Scores) -> Page:
    totals, days = files["backtest.csv"], files["backtest_days.csv"]
    daily = {policy: lost.sum(axis=0).T for policy, lost in scores.replayed.items()}
    dates = [date.isoformat() for date in days["date"]]

    def lines(values: Mapping[str, Any]) -> list[dict[str, Any]]:
        dashes = ("solid", "dash", "dashdot", "dot")
        return [
            series(*_POLICIES[p], values[p], dash=dash, dots=True) for p, dash in zip(_POLICIES, dashes, strict=True)
        ]

    bars = [
        series("Lost rentals", RED, totals["lost_rentals"].to_numpy()),
        series("Lost returns", BLUE, totals["lost_returns"].to_numpy()),
    ]
    predicted = series("Predicted by the model", PINK, days["predicted"].to_numpy(), dash="longdash")
    names, each_day = [heading(p) for p in _POLICIES], lines({p: days[p].to_numpy() for p in _POLICIES})
    overview = [
        chart("The policies side by side", names, "Starting stock", "Lost trips over all test days", bars, bars=True),
        chart("Day by day", dates, "Day", "Lost trips", [*each_day, predicted], dates=True),
    ]
    gain = pl.col("half_full") - pl.col("model")
    groups: Groups = {"Better than half full": gain > 0, "Worse than half full": gain < 0, "The same": True}
    details = [chart("Day by day", dates, "Day", "Lost trips", lines(daily), dates=True)]
    headings = {policy: f"Lost with {heading(policy).lower()}" for policy in _POLICIES}
    return page_of(
        city,
        files["backtest_stations.csv"],
        "model",
        groups,
        overview,
        details,
        headings,
        ("model", "half_full", "predicted"),
    )


def present(request: BacktestRequest, trial: Trial, scores: Scores, tables: Tables) -> Account:
    predicted = {policy: float(values.sum()) for policy, values in scores.predicted.items()}
    beside = pl.col("policy").replace_strict(predicted, default=None).round().cast(int)
    totals, stations = tables["backtest.csv"].with_columns(predicted=beside), trial.city.stations
    lost = dict(totals["policy", "lost"].rows())
    figures = {
        "Lost trips with the model's targets": f"{lost['model']:,}",
        "If every station had started half full": against(None, [lost["half_full"]], [lost["model"]], ","),
        "The model predicted": f"{predicted['model']:,.0f}",
    }
    days, shown = counted(len(trial.days), "days"), {"Policies": headed(totals, *totals.columns)}
    assumed = {"Test": f"{days}, {date_of(trial.days[0])} to {date_of(trial.days[-1])}"} | method_line(scores.solved)
    assumed["Replay"] = (
        "recorded trips only, with no trucks, so compare the policies with each other and not with the street"
    )
    title, page = (
        f"Backtest of {counted(len(stations), 'stations')} over {days}",
        functools.partial(_page, trial.city, tables, scores),
    )
    return Account(title, figures, shown, {"predicted": predicted}, page, assumed, [_CAVEAT])
