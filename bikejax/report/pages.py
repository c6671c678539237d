"""What each report shows, as data. `report.js` draws any such page, and is the only place that escapes labels."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.demand.rates import Demand
from bikejax.report.palette import BLUE, GREEN, GREY, ORANGE, PINK, RED
from bikejax.report.summary import heading

Page = dict[str, Any]

_POLICIES = {
    "model": ("The model's targets", BLUE),
    "half_full": ("Half full", ORANGE),
    "best_fixed": ("Best fixed stock, in hindsight", GREEN),
    "hindsight": ("Best stock each day, in hindsight", GREY),
}
_MARKS = [(BLUE, "triangle-up"), (RED, "triangle-down"), (GREY, "circle")]
_HEAT_MAP_ROWS = 40


def _series(name: str, colour: str, rows: Float[np.ndarray, "row point"], **style: Any) -> dict[str, Any]:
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


def _chart(title: str, x: Sequence[Any], x_label: str, y_label: str, series: list[dict[str, Any]], **more: Any) -> Page:
    return {"title": title, "x": list(x), "xLabel": x_label, "yLabel": y_label, "series": series, **more}


def _through_the_day(title: str, demand: Demand, y_label: str, series: list[dict[str, Any]]) -> Page:
    return _chart(title, (demand.edges / 60).tolist(), "Time of day", y_label, series, clock=True)


def _demand_chart(demand: Demand) -> Page:
    rentals, returns = demand.rates * 60 / demand.minutes
    lines = [_series("Rentals", RED, rentals, steps=True), _series("Returns", BLUE, returns, steps=True, dash="dot")]
    return _through_the_day("Demand", demand, "Riders an hour", lines)


def _page(
    stations: pl.DataFrame,
    rows: pl.DataFrame,
    sort_by: str,
    groups: Mapping[str, pl.Expr | bool],
    overview: list[Page],
    details: list[Page],
    headings: Mapping[str, str] | None = None,
) -> Page:
    """`rows` has the stations in order, once for each kind of day. `groups` colour the map: the first to hold wins."""
    group = pl.coalesce(pl.when(test).then(i) for i, test in enumerate(groups.values()))
    shown = [c for c in rows.columns if rows[c].count()]
    return {
        "columns": [
            {
                "key": column,
                "heading": (headings or {}).get(column, heading(column)),
                "numeric": rows[column].dtype.is_numeric(),
                "digits": 2 * rows[column].dtype.is_float(),
                "values": (rows[column].round(3) if rows[column].dtype.is_float() else rows[column]).to_list(),
            }
            for column in shown
        ],
        "sortBy": sort_by,
        "lat": stations["lat"].to_list(),
        "lon": stations["lon"].to_list(),
        "group": rows.with_columns(group=group)["group"].to_list(),
        "groups": [{"name": name, "colour": c, "symbol": s} for name, (c, s) in zip(groups, _MARKS, strict=True)],
        "overview": overview,
        "details": details,
    }


def plan_page(
    stations: pl.DataFrame,
    demand: Demand,
    files: Mapping[str, pl.DataFrame],
    penalty: Float[np.ndarray, "day station stock"],
    empty: Float[np.ndarray, "row boundary"],
    full: Float[np.ndarray, "row boundary"],
) -> Page:
    plan = files["plan.csv"]
    lost = pl.col("lost_rentals") + pl.col("lost_returns")
    unit = (
        "Expected lost trips"
        if plan.select((lost - pl.col("penalty")).abs().max()).item() < 1e-9
        else "Expected penalty"
    )
    groups: dict[str, pl.Expr | bool]
    if "move" in plan.columns:
        now = pl.col("bikes_now")
        groups = {"Bring bikes": now < pl.col("low"), "Take bikes away": now > pl.col("high"), "No need to stop": True}
    else:
        share = pl.col("target") / pl.col("capacity").clip(1)
        groups = {
            "Start mostly full": share > 2 / 3,
            "Start mostly empty": share < 1 / 3,
            "Start about half full": True,
        }
    overview = []
    if (fleet := files.get("fleet.csv")) is not None:
        lines = fleet["penalty"].to_numpy().reshape(len(penalty), -1)
        placed = int(plan["target"].sum()) // len(penalty)
        overview.append(
            _chart(
                "What the size of the fleet does",
                range(lines.shape[1]),
                "Bikes in the network",
                unit,
                [_series(unit, BLUE, lines)],
                perDay=True,
                at=placed,
            )
        )
    details = [
        _demand_chart(demand),
        _chart(
            "What the starting stock does",
            range(penalty.shape[-1]),
            "Bikes at the start",
            unit,
            [_series(unit, BLUE, penalty)],
            band=["low", "high"],
            marks={"target": "Target"},
        ),
        _through_the_day(
            "Empty or full, starting from the target",
            demand,
            "Chance (%)",
            [_series("Empty", RED, 100 * empty), _series("Full", BLUE, 100 * full, dash="dot")],
        ),
    ]
    first = [
        c for c in ("station_id", "name", "bikes_now", "target", "move", "low", "high", "capacity") if c in plan.columns
    ]
    headings = {"low": "Fine from", "high": "Fine to", "penalty": unit}
    return _page(stations, plan.select(*first, pl.exclude(first)), "penalty", groups, overview, details, headings)


def capacity_page(
    stations: pl.DataFrame,
    changes: pl.DataFrame,
    capacities: np.ndarray,
    frontier: Float[np.ndarray, "station capacity"],
    moves: pl.DataFrame | None,
    noun: str,
) -> Page:
    unit, overview = f"Expected {noun}", []
    if moves is not None:
        line = _series(unit, BLUE, moves["penalty"].to_numpy())
        overview.append(
            _chart("What moving more docks does", moves["docks_moved"].to_list(), "Docks moved", unit, [line])
        )
    marks = {"capacity_now": "Now", "capacity": "Proposed"}
    details = [
        _chart(
            "What the number of docks does, at the best stock",
            capacities.tolist(),
            "Docks",
            unit,
            [_series(unit, BLUE, frontier)],
            marks=marks,
        )
    ]
    groups: dict[str, pl.Expr | bool] = {
        "Add docks": pl.col("change") > 0,
        "Remove docks": pl.col("change") < 0,
        "No change": True,
    }
    return _page(
        stations, changes, "saving", groups, overview, details, {"capacity": "Docks proposed", "penalty": unit}
    )


def sensitivity_page(
    stations: pl.DataFrame, demand: Demand, rows: pl.DataFrame, slopes: Float[np.ndarray, "2 day station interval"]
) -> Page:
    unit = "Change in lost trips"
    # The heat maps show the stations where extra riders could help over most of the day.
    chosen = np.argsort(np.minimum(slopes, 0).sum(axis=(0, 1, 3)), kind="stable")[:_HEAT_MAP_ROWS]
    scope = f" (the {len(chosen)} stations with most to gain)" if len(chosen) < len(stations) else ""
    overview = [
        {
            "title": f"What one more {rider} does: blue helps{scope}",
            "heat": side[:, chosen].round(3).tolist(),
            "stations": chosen.tolist(),
            "x": (demand.edges / 60).tolist(),
            "times": demand.starts,
            "xLabel": "Time of day",
            "yLabel": unit,
            "clock": True,
            "colours": [BLUE, "#F7F7F7", RED],
        }
        for rider, side in zip(("rental", "return"), slopes, strict=True)
    ]
    lines = [
        _series("One more rental", RED, slopes[0], steps=True),
        _series("One more return", BLUE, slopes[1], steps=True, dash="dot"),
    ]
    details = [
        _through_the_day("What one more rider does (below zero helps)", demand, unit, lines),
        _demand_chart(demand),
    ]
    helps = pl.col("saving") >= 0.1
    groups: dict[str, pl.Expr | bool] = {
        "Reward returns": helps & (pl.col("reward") == "return"),
        "Reward rentals": helps,
        "Little to gain": True,
    }
    return _page(
        stations,
        rows,
        "saving",
        groups,
        overview,
        details,
        {"lowest_target": "Lowest target", "highest_target": "Highest target"},
    )


def backtest_page(
    stations: pl.DataFrame,
    files: Mapping[str, pl.DataFrame],
    totals: pl.DataFrame,
    daily: Mapping[str, Float[np.ndarray, "station day"]],
) -> Page:
    days = files["backtest_days.csv"]
    dates = [date.isoformat() for date in days["date"]]

    def lines(values: Mapping[str, Any]) -> list[dict[str, Any]]:
        dashes = ("solid", "dash", "dashdot", "dot")
        return [
            _series(*_POLICIES[p], values[p], dash=dash, dots=True) for p, dash in zip(_POLICIES, dashes, strict=True)
        ]

    bars = [
        _series("Lost rentals", RED, totals["lost_rentals"].to_numpy()),
        _series("Lost returns", BLUE, totals["lost_returns"].to_numpy()),
    ]
    predicted = _series("Predicted by the model", PINK, days["predicted"].to_numpy(), dash="longdash")
    overview = [
        _chart(
            "The policies side by side",
            [heading(p) for p in _POLICIES],
            "Starting stock",
            "Lost trips over all test days",
            bars,
            bars=True,
        ),
        _chart(
            "Day by day",
            dates,
            "Day",
            "Lost trips",
            [*lines({p: days[p].to_numpy() for p in _POLICIES}), predicted],
            dates=True,
        ),
    ]
    gain = pl.col("half_full") - pl.col("model")
    groups: dict[str, pl.Expr | bool] = {
        "Better than half full": gain > 0,
        "Worse than half full": gain < 0,
        "The same": True,
    }
    details = [_chart("Day by day", dates, "Day", "Lost trips", lines(daily), dates=True)]
    headings = {policy: f"Lost with {heading(policy).lower()}" for policy in _POLICIES}
    return _page(stations, files["backtest_stations.csv"], "model", groups, overview, details, headings)
