"""What a person reads of a backtest."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._ledger import counted
from bikejax.city.backtesting import PolicyScores
from bikejax.city.city import City, Tables
from bikejax.city.held_out import HeldOutDays
from bikejax.jobs.backtest.request import BacktestRequest
from bikejax.report.charts import Chart, Series, chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, GREEN, GREY, ORANGE, PINK, RED
from bikejax.report.remarks import method_lines
from bikejax.report.summary import Summary
from bikejax.report.wording import against, headed, heading, reset_line
from bikejax.time.days import date_of


class _PolicyStyle(NamedTuple):
    name: str
    colour: str
    dash: str


_POLICIES = {
    "model": _PolicyStyle("The model's targets", BLUE, "solid"),
    "half_full": _PolicyStyle("Half full", ORANGE, "dash"),
    "best_fixed": _PolicyStyle("Best fixed stock, in hindsight", GREEN, "dashdot"),
    "hindsight": _PolicyStyle("Best stock each day, in hindsight", GREY, "dot"),
}
_REPLAY = "recorded trips only, with no trucks, so compare the policies with each other and not with the street"
_CAVEAT = (
    "Recorded trips leave out riders who found a station empty or full, and some happened only because the operator's "
    "trucks moved bikes during the day. The replay has neither, so compare the policies with each other, not with "
    "the street."
)


def present(request: BacktestRequest, held_out: HeldOutDays, scores: PolicyScores, tables: Tables) -> Summary:
    predicted = {policy: float(values.sum()) for policy, values in scores.predicted.items()}
    prediction = pl.col("policy").replace_strict(predicted, default=None).round().cast(int)
    totals = tables["backtest.csv"].with_columns(predicted=prediction)
    lost = dict(totals["policy", "lost"].rows())
    days = counted(len(held_out.days), "days")
    return Summary(
        title=f"Backtest of {counted(len(held_out.city.stations), 'stations')} over {days}",
        conclusion=_conclusion(lost["half_full"] - lost["model"], days),
        figures={
            "Lost trips with the model's targets": f"{lost['model']:,}",
            "If every station had started half full": against(None, [lost["half_full"]], [lost["model"]], ","),
            "The model predicted": f"{predicted['model']:,.0f} (for days that vary less than real ones)",
        },
        tables={"Policies": headed(totals)},
        facts={"predicted": predicted},
        page=functools.partial(_page, held_out.city, tables, scores),
        assumptions={
            "Test": f"{days}, {date_of(held_out.days[0])} to {date_of(held_out.days[-1])}",
            **method_lines(scores.solved),
            **reset_line("the stocks that are compared"),
            "Replay": _REPLAY,
        },
        notes=[_CAVEAT],
    )


def _conclusion(saved: int, days: str) -> str:
    if saved > 0:
        trips = counted(saved, "trips")
        return f"Use the model's targets: replayed on {days}, they save {trips} against starting half full."
    return f"Replayed on {days}, the model's targets save nothing against starting half full, so learn from more days."


def _page(city: City, tables: Tables, scores: PolicyScores) -> Page:
    days = tables["backtest_days.csv"]
    dates = [date.isoformat() for date in days["date"]]

    def day_by_day(lines: list[Series]) -> Chart:
        return chart("Day by day", dates, "Day", "Lost trips", lines, dates=True)

    in_city = _policy_lines({policy: days[policy].to_numpy() for policy in _POLICIES})
    predicted = series("Predicted by the model", PINK, days["predicted"].to_numpy(), dash="longdash")
    at_each_station = _policy_lines({policy: lost.T for policy, lost in scores.lost_trips.items()})
    gain = pl.col("half_full") - pl.col("model")
    return page_of(
        city,
        tables["backtest_stations.csv"],
        sort_by="model",
        leading=["model", "half_full", "predicted"],
        groups={"Better than half full": gain > 0, "Worse than half full": gain < 0, "The same": True},
        overview=[_totals_chart(tables["backtest.csv"]), day_by_day([*in_city, predicted])],
        details=[day_by_day(at_each_station)],
        headings={policy: f"Lost with {heading(policy).lower()}" for policy in _POLICIES},
    )


def _policy_lines(lost: Mapping[str, np.ndarray]) -> list[Series]:
    return [
        series(look.name, look.colour, lost[policy], dash=look.dash, dots=True) for policy, look in _POLICIES.items()
    ]


def _totals_chart(totals: pl.DataFrame) -> Chart:
    policies = [heading(policy) for policy in _POLICIES]
    bars = [
        series("Lost rentals", RED, totals["lost_rentals"].to_numpy()),
        series("Lost returns", BLUE, totals["lost_returns"].to_numpy()),
    ]
    return chart(
        "The policies side by side", policies, "Starting stock", "Lost trips over all test days", bars, bars=True
    )
