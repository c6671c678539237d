"""How the plan moves with demand."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._memory import must_fit
from bikejax._requests import SensitivityRequest
from bikejax.decisions.robustness import Robustness, robustness
from bikejax.decisions.sensitivity import rate_derivatives
from bikejax.io.demand_table import by_interval
from bikejax.io.sources import Workspace
from bikejax.station.curves import penalty_curves
from bikejax.station.results import best_stock
from bikejax.workflows.city import City, Stocks, Tables
from bikejax.workflows.computing import Solved, shared_over, solve_city
from bikejax.workflows.loading import load_city
from bikejax.workflows.scenarios import Scenarios

# Station-scenarios solved at once.
_BATCH = 30_000


class Study(NamedTuple):
    solved: Solved
    target: Stocks
    slopes: Float[np.ndarray, "2 day station interval"]
    scenarios: Scenarios
    # Each scenario's effect on the plan, and the stock that is best on average over them.
    effects: Robustness
    on_average: Stocks


def load(request: SensitivityRequest, space: Workspace) -> City:
    Scenarios.check_count(scenarios := len(request.scales) + request.draws)
    city = load_city(request, space, request.inputs, request.stations)
    must_fit(
        "scenarios, days and stations", "Lower --draws, or use sweep.", 200, scenarios, *city.demand.rates.shape[1:3]
    )
    return city


def decide(request: SensitivityRequest, city: City) -> Study:
    pairs = [*((scale, None) for scale in request.scales), *((1.0, draw) for draw in range(request.draws))]
    scenarios, solved = Scenarios.of(pairs, request.error, request.seed), solve_city(request, city)
    target, devices = np.asarray(solved.curves.target, np.int64), shared_over(request)
    slopes = np.reshape(rate_derivatives(solved.stations, target.ravel(), request.method), city.demand.rates.shape)
    docks = city.arrays[2]
    size, parts, total = max(1, _BATCH // target.size), [], np.zeros(1)
    for first in range(0, len(scenarios), size):
        rentals, returns = scenarios.rates(city.demand.rates, range(len(scenarios))[first : first + size])
        curves = city.cut(penalty_curves(rentals, returns, docks, request.method, **request.prices, devices=devices))
        parts.append(robustness(curves, target))
        total = total + np.asarray(curves.penalty).sum(axis=0)
    effects = jax.tree.map(lambda *fields: np.concatenate(fields), *parts)
    return Study(solved, target, slopes, scenarios, effects, np.asarray(best_stock(total / len(scenarios))))


def incentives(city: City, slopes: Float[np.ndarray, "2 day station interval"]) -> pl.DataFrame:
    """For each station, the one extra rider who would help most."""
    side, interval = np.divmod(np.concatenate(list(slopes), axis=-1).argmin(axis=-1), slopes.shape[-1])
    times, saving = np.array(city.demand.starts), np.maximum(-slopes.min(axis=(0, -1)), 0)
    return city.table(name="name", reward=np.array(["rental", "return"])[side], time=times[interval], saving=saving)


def tabulate(city: City, study: Study) -> Tables:
    effects = study.effects
    each = (
        city.table(
            scale=scale, draw=-1 if draw is None else draw, **{k: field[i] for k, field in vars(effects).items()}
        )
        for i, (scale, draw) in enumerate(zip(study.scenarios.scales, study.scenarios.draws, strict=True))
    )
    return {
        "sensitivity.parquet": by_interval(city.demand, d_rentals=study.slopes[0], d_returns=study.slopes[1]),
        "incentives.csv": incentives(city, study.slopes).sort("saving", descending=True, maintain_order=True),
        "robustness.csv": city.table(
            name="name",
            target=study.target,
            lowest_target=effects.target.min(axis=0),
            highest_target=effects.target.max(axis=0),
            average_target=study.on_average,
            mean_regret=effects.regret.mean(axis=0),
            max_regret=effects.regret.max(axis=0),
            worst_gap=effects.worst_gap.max(axis=0),
        ),
        "scenarios.parquet": pl.concat(each).with_columns(pl.col("draw").replace(-1, None)),
    }
