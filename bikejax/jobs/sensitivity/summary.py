"""What a person reads of a study of sensitivity."""

from __future__ import annotations

import functools

import numpy as np
import polars as pl

from bikejax._ledger import counted
from bikejax.city.city import City, Tables
from bikejax.city.studies import RateSlopes, Study
from bikejax.jobs.sensitivity.request import SensitivityRequest
from bikejax.jobs.sensitivity.steps import incentives
from bikejax.report.charts import Chart, demand_chart, hours_of, series, through_the_day
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, NEUTRAL, RED
from bikejax.report.remarks import method_lines
from bikejax.report.summary import Summary
from bikejax.report.wording import SHOWN_ROWS, amounts_by_day, by_day, headed, top
from bikejax.station.results import pick

_UNIT = "Change in lost trips"
# More rows than this do not fit on a screen.
_HEAT_MAP_ROWS = 40
# A target that moves by fewer bikes than this changes no driver's work.
_NOTABLE_SHIFT = 2
# In lost trips. A rider who saves less is not worth a reward.
_WORTH_REWARDING = 0.1
_WHAT_DRAWS_MEASURE = (
    "they show what an error of the size of --error would do, if it struck each rate on its own; they do not measure "
    "how uncertain the demand is, since they know neither how many days it rests on nor the weather that moves all "
    "stations at once; for that, use plan --bootstrap"
)
_STABILITY = ["target", "lowest_target", "highest_target", "max_regret"]


def present(request: SensitivityRequest, city: City, study: Study, tables: Tables) -> Summary:
    days = city.demand.days
    planned = pick(study.solved.curves.penalty, study.target).sum(axis=-1)
    regret_by_scenario = study.effects.regret.sum(axis=-1)
    shifts = (np.abs(study.effects.shift) > _NOTABLE_SHIFT).any(axis=0)
    stability = tables["robustness.csv"]
    least_stable = top(stability, "max_regret")
    assumptions = method_lines(study.solved) | {"Scenarios": _scenarios_in_words(request)}
    if request.draws:
        assumptions["Draws"] = _WHAT_DRAWS_MEASURE
    return Summary(
        title=f"Sensitivity of {counted(len(city.stations), 'stations')}",
        conclusion=(
            f"If the forecast is wrong, keeping the targets costs at most "
            f"{amounts_by_day(days, regret_by_scenario.max(axis=0), 'a day in penalty', ',.2f')} against knowing the "
            f"scenario beforehand, so check the demand first at station {least_stable['station_id'][0]}."
        ),
        figures={
            "Penalty a day at the targets": by_day(days, planned),
            "Cost of keeping the plan in the worst scenario": by_day(days, regret_by_scenario.max(axis=0), ",.2f"),
            f"Stations whose target moves by over {_NOTABLE_SHIFT} bikes": by_day(days, shifts.sum(axis=-1), ","),
        },
        tables={
            "Where and when one more rider helps most": headed(tables["incentives.csv"].head(SHOWN_ROWS)),
            "Targets that depend most on the forecast": headed(least_stable, "station_id", "name", "day", *_STABILITY),
        },
        facts={},
        page=functools.partial(_page, city, study.slopes, stability.select(_STABILITY)),
        assumptions=assumptions,
    )


def _scenarios_in_words(request: SensitivityRequest) -> str:
    draws = f"{counted(request.draws, 'draws')} of up to {request.error:.0%} error in each rate"
    if not request.scales:
        return draws
    scales = ", ".join(f"{scale:g}" for scale in request.scales)
    return f"demand times {scales}; {draws}"


def _page(city: City, slopes: RateSlopes, stability: pl.DataFrame) -> Page:
    by_rentals, by_returns = slopes
    lines = [
        series("One more rental", RED, by_rentals, steps=True),
        series("One more return", BLUE, by_returns, steps=True, dash="dot"),
    ]
    one_more = through_the_day("What one more rider does (below zero helps)", city.demand, _UNIT, lines)
    helps = pl.col("saving") >= _WORTH_REWARDING
    returning = pl.col("reward") == "return"
    return page_of(
        city,
        incentives(city, slopes).hstack(stability),
        sort_by="saving",
        leading=["saving", "reward", "time", "target"],
        groups={"Reward returns": helps & returning, "Reward rentals": helps, "Little to gain": True},
        more_and_fewer=True,
        overview=_heat_maps(city, slopes),
        details=[one_more, demand_chart(city)],
        headings={"lowest_target": "Lowest target", "highest_target": "Highest target"},
    )


def _heat_maps(city: City, slopes: RateSlopes) -> list[Chart]:
    """For rentals and for returns, at the stations where extra riders could help over most of the day."""
    gain = -city.demand.total_by_station(np.minimum(slopes, 0))
    shown = np.argsort(-gain, kind="stable")[:_HEAT_MAP_ROWS]
    scope = f" (the {len(shown)} stations with most to gain)" if len(shown) < len(gain) else ""
    return [
        {
            "title": f"What one more {rider} does: blue helps{scope}",
            "heat": by_rider[:, shown].round(2).tolist(),
            "stations": shown.tolist(),
            "x": hours_of(city.demand),
            "times": city.demand.starts,
            "xLabel": "Time of day",
            "yLabel": _UNIT,
            "clock": True,
            "colours": [BLUE, NEUTRAL, RED],
        }
        for rider, by_rider in zip(("rental", "return"), slopes, strict=True)
    ]
