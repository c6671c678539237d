"""How the plan moves with demand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import counted
from bikejax.decisions.robustness import Robustness, robustness
from bikejax.decisions.sensitivity import rate_derivatives
from bikejax.io.demand_table import by_interval
from bikejax.io.tables import Source
from bikejax.report import pages
from bikejax.report.summary import Summary, by_day, headed
from bikejax.station.checks import count
from bikejax.station.curves import penalty_curves
from bikejax.station.results import best_stock, pick
from bikejax.station.stations import check_stations
from bikejax.workflows.city import City
from bikejax.workflows.curves import city_curves
from bikejax.workflows.job import Job, Output, running
from bikejax.workflows.result import Result, finish
from bikejax.workflows.scenarios import Scenarios

# Station-scenarios solved at once.
_BATCH = 30_000


def _study(
    job: Job, city: City, target: Int[np.ndarray, "day station"], scenarios: Scenarios
) -> tuple[Robustness, np.ndarray]:
    """Each scenario's effect on the plan, and the stock that is best on average over them."""
    size, parts, total = max(1, _BATCH // target.size), [], np.zeros(1)
    for first in range(0, len(scenarios), size):
        rates = scenarios.rates(city.demand.rates, range(len(scenarios))[first : first + size])
        curves = penalty_curves(
            rates[0], rates[1], city.capacity, job.options.method, **job.prices, devices=job.devices
        )
        parts.append(robustness(curves, target))
        total = total + np.asarray(curves.penalty).sum(axis=0)
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts), np.asarray(best_stock(total / len(scenarios)))


def _incentives(city: City, slopes: Float[np.ndarray, "2 day station interval"]) -> pl.DataFrame:
    """For each station, the one extra rider who would help most."""
    side, interval = np.divmod(np.concatenate(list(slopes), axis=-1).argmin(axis=-1), slopes.shape[-1])
    times = np.array(city.demand.starts)
    saving = np.maximum(-slopes.min(axis=(0, -1)), 0)
    return city.table(name="name", reward=np.array(["rental", "return"])[side], time=times[interval], saving=saving)


def sensitivity(
    inputs: Source | Sequence[Source],
    stations: Source,
    *,
    scales: Sequence[float] = (0.8, 0.9, 1.1, 1.2),
    draws: int = 20,
    error: float = 0.1,
    seed: int = 0,
    output: Output = None,
    report: bool = True,
    **options: Any,
) -> Result:
    """The effect of one more rider, as `result["sensitivity"]`, and of a wrong forecast, as `result["robustness"]`.

    `result["incentives"]` ranks the stations by what one rider could save, and `result["scenarios"]` has each
    station in each scenario.

    Args:
        inputs: Trips or a demand table, as in `plan`.
        stations: A station list or a GBFS feed.
        scales: One scenario for each, with all demand multiplied by it.
        draws: Further scenarios, with a random error in each rate.
        error: The largest such error, as a share of the rate.
        seed: For the draws.
        output: A folder to write to.
        report: Whether to write `report.html` there.
        **options: The shared options.
    """
    pairs = [*((scale, None) for scale in scales), *((1.0, draw) for draw in range(count("--draws", draws)))]
    if not (scenarios := Scenarios.of(pairs, error, seed)):
        raise InputError("There are no scenarios. Give --scale or --draws.")
    with running("sensitivity", options, scales=scales, draws=draws, error=error, seed=seed) as job:
        city = job.city(inputs, stations)
        curves, days = city_curves(job, city), city.demand.days
        target = np.asarray(curves.target, np.int64)
        batch = check_stations(*city.arrays, **job.prices)
        slopes = np.array(rate_derivatives(batch, target.ravel(), job.options.method)).reshape(city.demand.rates.shape)
        study, on_average = _study(job, city, target, scenarios)
        scaled = f"demand times {', '.join(f'{scale:g}' for scale in scales)}; " if len(scales) else ""
        job.assumptions["Scenarios"] = f"{scaled}{counted(draws, 'draws')} of up to {error:.0%} error in each rate"

        stability = city.table(
            name="name",
            target=target,
            lowest_target=study.target.min(axis=0),
            highest_target=study.target.max(axis=0),
            average_target=on_average,
            mean_regret=study.regret.mean(axis=0),
            max_regret=study.regret.max(axis=0),
            worst_gap=study.worst_gap.max(axis=0),
        )
        each = (
            city.table(
                scale=scale,
                draw=-1 if draw is None else draw,
                **{name: field[i] for name, field in vars(study).items()},
            )
            for i, (scale, draw) in enumerate(zip(scenarios.scales, scenarios.draws, strict=True))
        )
        incentives = _incentives(city, slopes)
        files = {
            "sensitivity.parquet": by_interval(city.demand, d_rentals=slopes[0], d_returns=slopes[1]),
            "incentives.csv": incentives.sort("saving", descending=True, maintain_order=True),
            "robustness.csv": stability,
            "scenarios.parquet": pl.concat(each).with_columns(pl.col("draw").replace(-1, None)),
        }

        figures = {
            "Expected penalty at the targets": by_day(days, np.asarray(pick(curves.penalty, target)).sum(axis=-1)),
            "Cost of keeping the plan in the worst scenario": by_day(
                days, study.regret.sum(axis=-1).max(axis=0), ",.2f"
            ),
            "Stations whose target moves by over 2 bikes": by_day(
                days, (np.abs(study.shift) > 2).any(axis=0).sum(axis=-1), ","
            ),
        }
        fragile = stability.sort("max_regret", descending=True, maintain_order=True).head(5)
        tables = {
            "Where and when one more rider helps most": headed(files["incentives.csv"].head(5), *incentives.columns),
            "Targets that depend most on the forecast": headed(
                fragile, "station_id", "name", "day", "target", "lowest_target", "highest_target", "max_regret"
            ),
        }
        summary = Summary(f"Sensitivity of {counted(len(city.stations), 'stations')}", figures, tables)

        def page() -> pages.Page:
            rows = incentives.hstack(stability.select("target", "lowest_target", "highest_target", "max_regret"))
            return pages.sensitivity_page(city.stations, city.demand, rows, slopes)

        return finish(job, files, summary, page, output, report)
