"""The parts of a report, as data. `report.js` draws any such page, and is the only place that escapes labels."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import ArrayLike, Float

from bikejax.demand.rates import Demand
from bikejax.report.palette import BLUE, GREY, RED
from bikejax.report.summary import heading
from bikejax.workflows.city import City

Page = dict[str, Any]
Groups = Mapping[str, pl.Expr | bool]

_MARKS = [(BLUE, "triangle-up"), (RED, "triangle-down"), (GREY, "circle")]


def series(name: str, colour: str, rows: Float[ArrayLike, "row point"], **style: Any) -> dict[str, Any]:
    """A line with a row of values for each station, packed in 16 bits across that row's own range."""
    rows = np.asarray(rows, float).reshape(-1, np.shape(rows)[-1])
    real = np.isfinite(rows)
    low = np.where(real, rows, np.inf).min(axis=1, keepdims=True)
    step = np.maximum(np.where(real, rows, -np.inf).max(axis=1, keepdims=True) - low, 1e-12) / 65534
    codes = np.round((np.where(real, rows, low) - low) / step)[real].astype("<u2")
    packed = {
        "codes": codes,
        "low": low.astype("<f4"),
        "step": step.astype("<f4"),
        "ends": real.sum(axis=1).cumsum().astype("<u4"),
    }
    return {
        "name": name,
        "colour": colour,
        **style,
        **{key: base64.b64encode(a.tobytes()).decode() for key, a in packed.items()},
    }


def chart(title: str, x: Iterable[Any], x_label: str, y_label: str, lines: list[Page], **more: Any) -> Page:
    return {"title": title, "x": list(x), "xLabel": x_label, "yLabel": y_label, "series": lines, **more}


def through_the_day(title: str, demand: Demand, y_label: str, lines: list[Page]) -> Page:
    return chart(title, (demand.edges / 60).tolist(), "Time of day", y_label, lines, clock=True)


def demand_chart(city: City) -> Page:
    demand = city.demand
    rentals, returns = demand.rates * 60 / demand.minutes
    lines = [series("Rentals", RED, rentals, steps=True), series("Returns", BLUE, returns, steps=True, dash="dot")]
    if city.censoring is None:
        return through_the_day("Demand", demand, "Riders an hour", lines)
    # Each served line is filled up to the line before it.
    served = city.censoring.served.rates * 60 / demand.minutes
    for place, colour, rows in ((2, BLUE, served[1]), (1, RED, served[0])):
        lines.insert(place, series("Turned away", colour, rows, steps=True, fills=True))
    return through_the_day("Demand, with the riders turned away shaded", demand, "Riders an hour", lines)


def page_of(
    city: City,
    rows: pl.DataFrame,
    sort_by: str,
    groups: Groups,
    overview: list[Page],
    details: list[Page],
    headings: Mapping[str, str],
    leading: Sequence[str],
) -> Page:
    """`rows` has the stations in order, once for each kind of day. `groups` colour the map: the first to hold wins.

    The list has the `leading` columns, as many as fit. The others show with the chosen station.
    """
    group = pl.coalesce(pl.when(test).then(i) for i, test in enumerate(groups.values()))
    stations, shown = city.stations, [c for c in rows.columns if rows[c].count()]
    return {
        "columns": [
            {
                "key": column,
                "heading": headings.get(column, heading(column)),
                "numeric": rows[column].dtype.is_numeric(),
                "digits": 2 * rows[column].dtype.is_float(),
                "values": (rows[column].round_sig_figs(9) if rows[column].dtype.is_float() else rows[column]).to_list(),
            }
            for column in shown
        ],
        "sortBy": sort_by if sort_by in shown else "station_id",
        "leading": [column for column in leading if column in shown],
        "active": city.active.tolist(),
        "lat": stations["lat"].to_list(),
        "lon": stations["lon"].to_list(),
        "group": rows.with_columns(group=group)["group"].to_list(),
        "groups": [{"name": name, "colour": c, "symbol": s} for name, (c, s) in zip(groups, _MARKS, strict=True)],
        "overview": overview,
        "details": details,
    }
