"""What a person reads of the minutes empty and full, and of a contract's fines."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.city.city import City
from bikejax.city.fines import MinutesFailing, Trade
from bikejax.report.charts import Chart, chart, series
from bikejax.report.palette import BLUE
from bikejax.report.wording import by_day

_TITLE = "The trade between lost trips and fines"


def minutes_figures(city: City, minutes: MinutesFailing) -> dict[str, str]:
    labels = {
        "Minutes empty a day at the targets": minutes.minutes_empty,
        "Minutes full a day at the targets": minutes.minutes_full,
        "Of those, minutes that are fined": minutes.fined_minutes,
    }
    return {
        label: by_day(city.demand.days, by_station[:, city.active].sum(axis=-1), ",.0f")
        for label, by_station in labels.items()
        if by_station is not None
    }


def minutes_facts(minutes: MinutesFailing) -> dict[str, list[float]]:
    return {name: values.sum(axis=-1).tolist() for name, values in minutes._asdict().items() if values is not None}


def trade_facts(trade: Trade) -> dict[str, list[list[float]]]:
    return {"trade_lost_trips": trade.lost_trips.tolist(), "trade_fines": trade.fines.tolist()}


def trade_table(city: City, trade: Trade, trip_value: float) -> dict[str, pl.DataFrame]:
    def described(value: float) -> str:
        text = {0: "nothing", np.inf: "more than any fine"}.get(value, f"{value:,g}")
        return f"{text} (this plan)" if value == trip_value else text

    columns: dict[str, list[str] | np.ndarray] = {"If a lost trip costs": list(map(described, trade.trip_value))}
    for day, lost_trips, fines in zip(city.demand.days or ["a day"], trade.lost_trips, trade.fines, strict=True):
        columns[f"Lost trips, {day}" if city.demand.days else "Lost trips a day"] = lost_trips
        columns[f"Fines, {day}" if city.demand.days else "Fines a day"] = fines
    return {f"{_TITLE}, at the best targets": pl.DataFrame(columns)}


def trade_charts(city: City, trade: Trade, planned: np.ndarray) -> list[Chart]:
    """One for each kind of day. `planned` are the lost trips at the plan's targets."""
    charts = []
    for day, lost_trips, fines, at in zip(
        city.demand.days or [""], trade.lost_trips, trade.fines, planned, strict=True
    ):
        title = f"{_TITLE}, {day}" if day else _TITLE
        line = series("Fines a day", BLUE, fines, dots=True)
        charts.append(
            chart(
                title, lost_trips.round(2).tolist(), "Lost trips a day", "Fines a day", [line], at=round(float(at), 2)
            )
        )
    return charts
