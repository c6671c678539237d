"""A report's charts, as the data that `assets/charts.js` draws."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from bikejax.city.city import City
from bikejax.demand.rates import Demand
from bikejax.report.palette import BLUE, GREEN, ORANGE, RED

Chart = dict[str, Any]
Series = dict[str, Any]

# A city's lines would make a page too large as text, so each value is a 16-bit code within its own row's range.
_LARGEST_CODE = 65534
# A flat row has no range to divide.
_SMALLEST_RANGE = 1e-12


def series(name: str, colour: str, rows: Float[ArrayLike, "*row point"], **style: Any) -> Series:
    """A line with a row of values for each station, or for each kind of day. It is drawn where it is finite.

    `style` may have `dash`, and the switches `dots`, `steps` and `fills`.
    """
    values = np.asarray(rows, float).reshape(-1, np.shape(rows)[-1])
    drawn = np.isfinite(values)
    low = np.nan_to_num(np.where(drawn, values, np.inf).min(axis=1, keepdims=True), posinf=0)
    high = np.where(drawn, values, -np.inf).max(axis=1, keepdims=True)
    step = np.maximum(high - low, _SMALLEST_RANGE) / _LARGEST_CODE
    codes = np.round((np.where(drawn, values, low) - low) / step)
    starts = drawn.argmax(axis=1)
    return {
        **({"starts": starts.tolist()} if starts.any() else {}),
        "name": name,
        "colour": colour,
        **style,
        "codes": as_base64(codes[drawn], "<u2"),
        "low": as_base64(low, "<f4"),
        "step": as_base64(step, "<f4"),
        "ends": as_base64(drawn.sum(axis=1).cumsum(), "<u4"),
    }


def as_base64(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def chart(title: str, x: Iterable[Any], x_label: str, y_label: str, lines: list[Series], **more: Any) -> Chart:
    """`more` may have:

    - `bars`, `dates`, `clock` or `whole`, which switch the kind of chart or of its x axis;
    - `perDay`, if the lines have a row for each kind of day;
    - `marks`, the columns whose values are drawn as upright lines, with their labels, or `at`, one such value;
    - `band`, the two columns between whose values the chart is shaded.
    """
    return {"title": title, "x": list(x), "xLabel": x_label, "yLabel": y_label, "series": lines, **more}


def hours_of(demand: Demand) -> list[float]:
    """The boundaries of the intervals, as a chart's clock takes them."""
    return (demand.edges / 60).tolist()


def through_the_day(title: str, demand: Demand, y_label: str, lines: list[Series]) -> Chart:
    return chart(title, hours_of(demand), "Time of day", y_label, lines, clock=True)


def stock_chart(title: str, unit: str, penalty: Float[ArrayLike, "day station stock"], **more: Any) -> Chart:
    """Each station's penalty curve."""
    stocks = range(np.shape(penalty)[-1])
    return chart(title, stocks, "Bikes at the start", unit, [series(unit, BLUE, penalty)], **more)


def demand_chart(city: City) -> Chart:
    demand = city.demand
    rentals_an_hour, returns_an_hour = demand.rates * 60 / demand.minutes
    rentals = series("Rentals", RED, rentals_an_hour, steps=True)
    returns = series("Returns", BLUE, returns_an_hour, steps=True, dash="dot")
    if demand.electric is not None:
        electric_rentals, electric_returns = demand.electric * 60 / demand.minutes
        of_ebikes = [
            series("E-bike rentals", ORANGE, electric_rentals, steps=True),
            series("E-bike returns", GREEN, electric_returns, steps=True, dash="dot"),
        ]
        return through_the_day(
            "Demand, and the part for e-bikes", demand, "Riders an hour", [rentals, returns, *of_ebikes]
        )
    if city.censoring is None:
        return through_the_day("Demand", demand, "Riders an hour", [rentals, returns])
    # Each line of served riders is filled up to the line before it, which shades those who were turned away.
    served_rentals, served_returns = city.censoring.served.rates * 60 / demand.minutes
    lines = [
        rentals,
        series("Turned away", RED, served_rentals, steps=True, fills=True),
        returns,
        series("Turned away", BLUE, served_returns, steps=True, fills=True),
    ]
    return through_the_day("Demand, with the riders turned away shaded", demand, "Riders an hour", lines)
