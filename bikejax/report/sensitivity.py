"""What a person reads of a study of sensitivity."""

from __future__ import annotations

import functools

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._ledger import counted
from bikejax._requests import SensitivityRequest
from bikejax.report.pages import Groups, Page, demand_chart, page_of, series, through_the_day
from bikejax.report.palette import BLUE, RED
from bikejax.report.remarks import method_line
from bikejax.report.summary import Account, by_day, headed, top
from bikejax.station.results import pick
from bikejax.workflows.city import City, Tables
from bikejax.workflows.sensitivity import Study, incentives

_HEAT_MAP_ROWS = 40


def _page(city: City, slopes: Float[np.ndarray, "2 day station interval"], stability: pl.DataFrame) -> Page:
    stations, demand, unit = city.stations, city.demand, "Change in lost trips"
    # The heat maps show the stations where extra riders could help over most of the day.
    chosen = np.argsort(np.minimum(slopes, 0).sum(axis=(0, 1, 3)), kind="stable")[:_HEAT_MAP_ROWS]
    scope = f" (the {len(chosen)} stations with most to gain)" if len(chosen) < len(stations) else ""
    overview = [
        {
            "title": f"What one more {rider} does: blue helps{scope}",
            "heat": side[:, chosen].round(2).tolist(),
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
        series("One more rental", RED, slopes[0], steps=True),
        series("One more return", BLUE, slopes[1], steps=True, dash="dot"),
    ]
    details = [
        through_the_day("What one more rider does (below zero helps)", demand, unit, lines),
        demand_chart(city),
    ]
    helps, returning = pl.col("saving") >= 0.1, pl.col("reward") == "return"
    groups: Groups = {"Reward returns": helps & returning, "Reward rentals": helps, "Little to gain": True}
    headings = {"lowest_target": "Lowest target", "highest_target": "Highest target"}
    return page_of(
        city,
        incentives(city, slopes).hstack(stability),
        "saving",
        groups,
        overview,
        details,
        headings,
        ("saving", "reward", "time", "target"),
    )


def present(request: SensitivityRequest, city: City, study: Study, tables: Tables) -> Account:
    days, effects, rewards = city.demand.days, study.effects, tables["incentives.csv"]
    planned, moving = pick(study.solved.curves.penalty, study.target), (np.abs(effects.shift) > 2).any(axis=0)
    figures = {
        "Penalty a day at the targets": by_day(days, planned.sum(axis=-1)),
        "Cost of keeping the plan in the worst scenario": by_day(days, effects.regret.sum(axis=-1).max(axis=0), ",.2f"),
        "Stations whose target moves by over 2 bikes": by_day(days, moving.sum(axis=-1), ","),
    }
    stability, fragile = tables["robustness.csv"], ("target", "lowest_target", "highest_target", "max_regret")
    worst = headed(top(stability, "max_regret"), "station_id", "name", "day", *fragile)
    shown = {
        "Where and when one more rider helps most": headed(rewards.head(5), *rewards.columns),
        "Targets that depend most on the forecast": worst,
    }
    scaled = f"demand times {', '.join(f'{scale:g}' for scale in request.scales)}; " if request.scales else ""
    scenarios = f"{scaled}{counted(request.draws, 'draws')} of up to {request.error:.0%} error in each rate"
    title, page = (
        f"Sensitivity of {counted(len(city.stations), 'stations')}",
        functools.partial(_page, city, study.slopes, stability.select(fragile)),
    )
    return Account(title, figures, shown, {}, page, method_line(study.solved) | {"Scenarios": scenarios})
