"""From a city to what one more rider, or a wrong forecast, would change."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._memory import must_fit
from bikejax.city.city import City, Tables
from bikejax.city.loading import load_city
from bikejax.city.scenarios import Scenarios
from bikejax.city.studies import RateSlopes, Study, study_city
from bikejax.decisions.robustness import Robustness
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.intervals import by_interval
from bikejax.jobs.sensitivity.request import SensitivityRequest

# Stands for no draw, until the column can hold nulls.
_NO_DRAW = -1


def load(request: SensitivityRequest, space: Workspace) -> City:
    scenarios = len(request.scales) + request.draws
    Scenarios.check_count(scenarios)
    city = load_city(request, space, request.inputs, request.stations)
    counts = scenarios, city.demand.kinds, len(city.stations)
    must_fit("scenarios, days and stations", "Lower --draws, or use sweep.", *counts, bytes_each=200)
    return city


def decide(request: SensitivityRequest, city: City) -> Study:
    scaled = [(scale, None) for scale in request.scales]
    drawn = [(1.0, draw) for draw in range(request.draws)]
    scenarios = Scenarios.of([*scaled, *drawn], request.error, request.seed)
    return study_city(request, city, scenarios)


def tabulate(city: City, study: Study) -> Tables:
    by_rentals, by_returns = study.slopes
    effects = study.effects
    return {
        "sensitivity.parquet": by_interval(city.demand, d_rentals=by_rentals, d_returns=by_returns),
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
        "scenarios.parquet": _scenarios_table(city, study.scenarios, effects),
    }


def incentives(city: City, slopes: RateSlopes) -> pl.DataFrame:
    """For each station, the one extra rider who would help most."""
    by_rentals, by_returns = slopes
    best_rental = by_rentals.min(axis=-1)
    best_return = by_returns.min(axis=-1)
    rents = best_rental <= best_return
    interval = np.where(rents, by_rentals.argmin(axis=-1), by_returns.argmin(axis=-1))
    return city.table(
        name="name",
        reward=np.where(rents, "rental", "return"),
        time=np.array(city.demand.starts)[interval],
        saving=np.maximum(-np.minimum(best_rental, best_return), 0),
    )


def _scenarios_table(city: City, scenarios: Scenarios, effects: Robustness) -> pl.DataFrame:
    tables = []
    for i, (scale, draw) in enumerate(zip(scenarios.scales, scenarios.draws, strict=True)):
        effect = {name: by_scenario[i] for name, by_scenario in vars(effects).items()}
        tables.append(city.table(scale=scale, draw=_NO_DRAW if draw is None else draw, **effect))
    return pl.concat(tables).with_columns(pl.col("draw").replace(_NO_DRAW, None))
