"""What the reports of a plan and of routes share: the day that follows from given stocks."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from jaxtyping import ArrayLike, Bool, Float, Int

from bikejax.city.city import City, Stocks
from bikejax.city.solving import Solved
from bikejax.decisions.stops import extended
from bikejax.report.charts import Chart, demand_chart, series, stock_chart, through_the_day
from bikejax.report.layout import Groups, Page, page_of
from bikejax.report.palette import BLUE, RED
from bikejax.station.results import Curves, pick

ORDER_GROUPS: Groups = {"Add bikes": pl.col("move") > 0, "Take bikes": pl.col("move") < 0, "No stop": True}

_Stock = Int[np.ndarray, "*day station"]
_Counted = Bool[np.ndarray, " station"]


def total_at(
    curve: Float[ArrayLike, "day station stock"], stock: _Stock, counted: _Counted
) -> Float[np.ndarray, " day"]:
    """The sum of a curve over the `counted` stations, each at its stock, which may be above its capacity."""
    highest_stock = np.atleast_2d(stock).max(axis=0)
    by_station = np.asarray(pick(extended(np.asarray(curve), highest_stock), stock))
    return by_station[:, counted].sum(axis=-1)


def lost_trips(curves: Curves, stock: _Stock, counted: _Counted) -> Float[np.ndarray, " day"]:
    return total_at(curves.lost_rentals + curves.lost_returns, stock, counted)


def counts_trips(curves: Curves) -> bool:
    """Whether the penalty is simply the number of lost trips."""
    return np.allclose(curves.penalty, curves.lost_rentals + curves.lost_returns)


def unit_of(curves: Curves) -> str:
    return "Lost trips a day" if counts_trips(curves) else "Penalty a day"


def station_charts(city: City, solved: Solved, stock: Stocks, device: str, **on_curve: Any) -> list[Chart]:
    """A station's demand, its curve, and its day from `stock`. `on_curve` are the curve's `marks` and `band`."""
    day = solved.outlook(np.minimum(stock, city.capacity), device)
    chances = [series("Empty", RED, 100 * day.empty), series("Full", BLUE, 100 * day.full, dash="dot")]
    return [
        demand_chart(city),
        stock_chart("What the starting stock does", unit_of(solved.curves), solved.curves.penalty, **on_curve),
        through_the_day("Empty or full, under this plan", city.demand, "Chance (%)", chances),
    ]


def orders_page(city: City, solved: Solved, rows: pl.DataFrame, leave: Stocks, device: str) -> Page:
    """A page whose list opens on tonight's stops. `rows` have `move` and `saving`, which are null with no stop."""
    marks = {"bikes_now": "Now", "leave": "After"}
    band = ["low", "high"] if "low" in rows else None
    return page_of(
        city,
        rows,
        sort_by="saving",
        leading=["move", "move_electric", "saving", "sure", "leave", "bikes_now", "truck"],
        groups=ORDER_GROUPS,
        more_and_fewer=True,
        details=station_charts(city, solved, leave, device, marks=marks, band=band),
        headings={"penalty": unit_of(solved.curves)},
    )
