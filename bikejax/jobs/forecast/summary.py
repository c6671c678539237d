"""What a dispatcher reads of a forecast."""

from __future__ import annotations

import functools

import numpy as np
import polars as pl

from bikejax._ledger import counted
from bikejax.city.city import Tables
from bikejax.city.next_hours import Future
from bikejax.forecasting.polls import MEASURES
from bikejax.forecasting.scores import EVENTS
from bikejax.jobs.forecast.request import ForecastRequest
from bikejax.jobs.forecast.steps import Present
from bikejax.report.charts import Chart, chart, demand_chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, GREY, ORANGE, RED
from bikejax.report.summary import Summary
from bikejax.report.wording import headed, top

# The summary and the map are for the time ahead that is nearest to this.
_MINUTES_SHOWN = 60
_LIKELY = 0.5
# A station that will lose fewer trips is not listed as at risk.
_FEWEST_LOST = 0.05
# A band of chances with fewer forecasts says too little to be drawn.
_FEWEST_IN_BAND = 10


def present(request: ForecastRequest, now: Present, future: Future, tables: Tables) -> Summary:
    minutes = min(now.ahead, key=lambda ahead: abs(ahead - _MINUTES_SHOWN))
    shown = (
        tables["forecast.csv"].filter(ahead=minutes).with_columns(lost=pl.col("lost_rentals") + pl.col("lost_returns"))
    )
    shown = shown.with_columns(bikes_now=now.day.city.now[now.rows])
    time = shown["time"][0]
    at_risk = top(shown.filter(pl.col("lost") >= _FEWEST_LOST), "lost").with_columns(
        _per_cent("empty"), _per_cent("full")
    )
    lost = float(shown["lost"].sum())
    figures = {
        f"Trips lost by {time} if no truck comes": f"{lost:,.1f}",
        f"Likely to be empty at {time}": counted(len(shown.filter(pl.col("empty") >= _LIKELY)), "stations"),
        f"Likely to be full at {time}": counted(len(shown.filter(pl.col("full") >= _LIKELY)), "stations"),
    }
    if future.electric is not None:
        without = len(shown.filter(pl.col("empty_electric") >= _LIKELY))
        figures[f"Likely to have no e-bike at {time}"] = counted(without, "stations")
    summary = {f"Most at risk by {time}": headed(at_risk, "station_id", "name", "bikes_now", "empty", "full", "lost")}
    facts = {"time": now.time.shown.isoformat(), "ahead": minutes, "lost": lost, "pace": future.pace}
    if future.scores is not None:
        summary["Brier scores on the test days (lower is better)"] = _scores_table(tables["scores.csv"])
        facts["scores"] = [score._asdict() for score in future.scores]
    return Summary(
        title=f"Forecast for {counted(len(now.rows), 'stations')} from {now.time.shown:%A %Y-%m-%d %H:%M}",
        conclusion=_conclusion(at_risk, lost, time),
        figures=figures,
        tables=summary,
        facts=facts,
        page=functools.partial(_page, now, future, shown, tables.get("calibration.csv")),
        assumptions={"Forecast": _method(now, future, minutes)},
        warnings=_warnings(now, future),
    )


def _conclusion(at_risk: pl.DataFrame, lost: float, time: str) -> str:
    if at_risk.is_empty():
        return f"No station needs a truck before {time}."
    worst = at_risk.row(0, named=True)
    return (
        f"Watch {worst['name'] or 'station ' + worst['station_id']} first: if no truck comes, it will lose "
        f"{worst['lost']:,.1f} of the city's {lost:,.1f} trips by {time}."
    )


def _per_cent(chance: str) -> pl.Expr:
    return pl.format("{}%", (100 * pl.col(chance)).round().cast(int)).alias(chance)


def _scores_table(scores: pl.DataFrame) -> pl.DataFrame:
    def digits(column: str) -> pl.Series:
        return pl.Series([f"{score:.4f}" for score in scores[column]])

    def compared(forecast: float, unchanged: float) -> str:
        return f"{forecast / unchanged - 1:+.0%}" if unchanged else ""

    return pl.DataFrame(
        {
            "Minutes ahead": scores["ahead"],
            "Event": scores["event"],
            "This forecast": digits("forecast"),
            "Chain alone": digits("chain"),
            "Nothing changes": digits("nothing_changes"),
            "The usual": digits("usual"),
            "Against no change": [compared(*pair) for pair in scores["forecast", "nothing_changes"].rows()],
        }
    )


def _method(now: Present, future: Future, minutes: int) -> str:
    if future.blend is None or now.lessons is None:
        return "by the chain, which knows of riders but not of trucks or broken bikes"
    days = len(np.unique(now.lessons.learnt.day))
    chain, unchanged, usual = future.blend.weights[:, MEASURES.index("empty"), now.ahead.index(minutes)]
    return (
        f"learnt from {counted(days, 'days')} of status history; for being empty in {minutes} minutes it is "
        f"{chain:.0%} the chain, {unchanged:.0%} no change and {usual:.0%} the usual at that hour; "
        f"by the latest polls, demand is {future.pace:.0%} of the usual"
    )


def _warnings(now: Present, future: Future) -> list[str]:
    if future.blend is None:
        return []
    unlearnt = [str(minutes) for minutes, cases in zip(now.ahead, future.blend.cases, strict=True) if not cases]
    if not unlearnt:
        return []
    return [
        f"No two polls in the history are about {' or '.join(unlearnt)} minutes apart, so that is by the chain alone."
    ]


def _page(now: Present, future: Future, shown: pl.DataFrame, calibration: pl.DataFrame | None) -> Page:
    city = now.day.city.at(now.rows)
    time = shown["time"][0]
    rows = shown.select("station_id", "name", "bikes_now", "stock", "lost", pl.col("empty", "full") * 100)
    chances = [
        series("Empty", RED, 100 * future.ahead.empty, dots=True),
        series("Full", BLUE, 100 * future.ahead.full, dots=True, dash="dot"),
    ]
    stock = [series("Bikes", GREY, future.ahead.stock, dots=True)]
    if future.electric is not None:
        rows = rows.with_columns(no_ebike=100 * shown["empty_electric"])
        chances.append(series("No e-bike", ORANGE, 100 * future.electric.empty, dots=True, dash="dash"))
        stock.append(series("E-bikes", ORANGE, future.electric.stock, dots=True, dash="dash"))
    return page_of(
        city,
        rows,
        sort_by="lost",
        leading=["lost", "empty", "full", "no_ebike", "bikes_now", "stock"],
        groups={
            f"Likely full at {time}": pl.col("full") >= 100 * _LIKELY,
            f"Likely empty at {time}": pl.col("empty") >= 100 * _LIKELY,
            "Neither": True,
        },
        details=[
            chart("Empty or full", now.ahead, "Minutes ahead", "Chance (%)", chances),
            chart("Expected stock", now.ahead, "Minutes ahead", "Bikes", stock),
            demand_chart(city),
        ],
        overview=[] if calibration is None else _calibration_charts(calibration),
        headings={
            "stock": f"Bikes at {time}",
            "lost": f"Lost by {time}",
            "empty": "Empty (%)",
            "full": "Full (%)",
            "no_ebike": "No e-bike (%)",
        },
    )


def _calibration_charts(calibration: pl.DataFrame) -> list[Chart]:
    minutes = min(calibration["ahead"], key=lambda ahead: abs(ahead - _MINUTES_SHOWN))
    charts = []
    for event, colour in zip(EVENTS, (RED, BLUE), strict=True):
        bands = calibration.filter(pl.col("forecasts") >= _FEWEST_IN_BAND, ahead=minutes, event=event)
        if bands.is_empty():
            continue
        chance = (100 * bands["chance"]).round(1)
        lines = [
            series("On the test days", colour, 100 * bands["happened"].to_numpy(), dots=True),
            series("If exactly right", GREY, chance.to_numpy(), dash="dot"),
        ]
        title = f"Calibration: {event} in {minutes} minutes"
        charts.append(chart(title, chance, "Forecast chance (%)", "How often it was so (%)", lines))
    return charts
