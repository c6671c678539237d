"""A city under other demand: one more rider, or each of many scenarios."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from bikejax.chain.solve import Method
from bikejax.city.arrays import CityArrays, arrays_of
from bikejax.city.city import City, Stocks
from bikejax.city.scenarios import Scenarios
from bikejax.city.solving import Solved, solve_arrays, solve_city, solve_frontier
from bikejax.decisions.frontier import best_of, lowest_penalty
from bikejax.decisions.robustness import Robustness, robustness
from bikejax.decisions.sensitivity import rate_derivatives
from bikejax.options.shared import Options
from bikejax.station.results import best_stock
from bikejax.station.solving import solve_penalty

# The change in the penalty from one more rental, and from one more return.
RateSlopes = Float[np.ndarray, "2 day station interval"]

# Scenarios are solved in batches of about this many curves, which bounds the memory.
_CURVES_AT_ONCE = 30_000


class Study(NamedTuple):
    solved: Solved
    target: Stocks
    slopes: RateSlopes
    scenarios: Scenarios
    # Each scenario's effect on the plan.
    effects: Robustness
    # The stock that is best on average over the scenarios.
    on_average: Stocks


def study_city(options: Options, city: City, scenarios: Scenarios) -> Study:
    solved = solve_city(options, city)
    target = solved.target
    by_rentals, by_returns = rate_derivatives(solved.stations, target.ravel(), options.method)
    slopes = np.reshape([by_rentals, by_returns], (2, *target.shape, -1))
    effects, on_average = _in_scenarios(options, city, scenarios, target)
    return Study(solved, target, slopes, scenarios, effects, on_average)


def _in_scenarios(options: Options, city: City, scenarios: Scenarios, target: Stocks) -> tuple[Robustness, Stocks]:
    """How the targets fare in each scenario, and the stocks that are best on average."""
    arrays = arrays_of(options, city)
    batch_size = max(1, _CURVES_AT_ONCE // target.size)
    batches = []
    total_penalty = np.zeros(1)
    for first in range(0, len(scenarios), batch_size):
        batch = range(first, min(first + batch_size, len(scenarios)))
        curves = solve_arrays(options, city, arrays.with_rates(scenarios.rates(arrays.rates, batch))).curves
        batches.append(robustness(curves, target))
        total_penalty = total_penalty + np.asarray(curves.penalty).sum(axis=0)
    effects = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    return effects, np.asarray(best_stock(total_penalty / len(scenarios)))


class BestStocks(NamedTuple):
    target: Int[np.ndarray, "... station capacity"]
    penalty: Float[np.ndarray, "... station capacity"]


def best_stocks(
    city: City, arrays: CityArrays, capacities: Int[np.ndarray, " capacity"] | None, method: Method
) -> BestStocks:
    """With no whole curves kept. With no `capacities`, each station has only its own."""
    if capacities is not None:
        frontier = solve_frontier(arrays, capacities, method)
        return BestStocks(np.asarray(frontier.target), np.asarray(frontier.penalty))
    if city.unlimited.any():
        penalty, target = best_of(city.cut(solve_penalty(arrays.as_stations(), method)))
    else:
        penalty, target = lowest_penalty(arrays.as_stations(), method)
    return BestStocks(np.asarray(target)[..., None], np.asarray(penalty)[..., None])
