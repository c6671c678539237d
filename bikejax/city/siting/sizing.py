"""The docks and the first stock of stations whose demand is in doubt."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.city.arrays import CityArrays
from bikejax.city.siting.variants import Siting
from bikejax.decisions.capacity_search import search_capacity
from bikejax.demand.analogues import Analogues
from bikejax.options.shared import Options
from bikejax.station.results import best_stock
from bikejax.station.solving import solve_penalty


class SizeRules(NamedTuple):
    capacities: Int[np.ndarray, " capacity"]
    # In lost trips a day.
    dock_cost: float


class SiteSize(NamedTuple):
    """What is best on average over a site's analogues, and what would be best for each."""

    docks: int
    stock: Int[np.ndarray, " day"]
    docks_by_analogue: Int[np.ndarray, " analogue"]
    stock_by_analogue: Int[np.ndarray, "analogue day"]


def sizes_of(options: Options, siting: Siting, rules: SizeRules, sites: Mapping[int, Analogues]) -> dict[int, SiteSize]:
    """Docks stay for years, and the right stock is soon learnt. So each analogue judges docks at its own best stock."""
    if not sites:
        return {}
    rows = np.array(list(sites))
    weight: Float[np.ndarray, "analogue site"] = np.stack([analogues.weight for analogues in sites.values()], axis=-1)
    rates = np.stack([analogues.rates for analogues in sites.values()], axis=-2).swapaxes(0, 1)
    arrays = siting.arrays.at(rows).with_rates(rates)

    by_analogue = np.broadcast_to(arrays.capacity, weight.shape).copy()
    docks = arrays.capacity.copy()
    is_free = siting.places.city.stations["given_capacity"].is_null().to_numpy()[rows]
    if is_free.any():
        free = arrays.at(is_free)
        shares = siting.places.shares
        by_analogue[:, is_free] = _best_docks(options, free.with_rates(free.rates.swapaxes(1, 2)), rules, shares)
        docks[is_free] = _best_docks(
            options, _as_kinds_of_day(free, weight[:, is_free]), rules, np.tile(shares, len(weight))
        )

    curves = np.asarray(solve_penalty(arrays.with_docks(docks).as_stations(), options.method))
    fits = np.isfinite(curves[0])
    on_average = np.einsum("as,adsk->dsk", weight, np.where(fits, curves, 0))
    stock = np.asarray(best_stock(np.where(fits, on_average, np.inf)))
    own_stock = np.asarray(best_stock(curves))
    return {
        site: SiteSize(int(docks[place]), stock[:, place], by_analogue[:, place], own_stock[..., place])
        for place, site in enumerate(sites)
    }


def _as_kinds_of_day(arrays: CityArrays, weight: Float[np.ndarray, "analogue site"]) -> CityArrays:
    """Each day of each analogue is a kind of day. Sites weigh them differently, which their penalties take on."""
    _, analogues, days, sites, intervals = arrays.rates.shape
    factor = analogues * weight.repeat(days, axis=0)
    return arrays.with_rates(arrays.rates.reshape(2, -1, sites, intervals)).with_shares_of_penalties(factor, factor)


def _best_docks(
    options: Options, arrays: CityArrays, rules: SizeRules, shares: Float[np.ndarray, " day"]
) -> Int[np.ndarray, "... site"]:
    """The kinds of day are the first axis of the arrays."""
    best = search_capacity(
        **arrays.keywords,
        capacities=rules.capacities,
        dock_cost=rules.dock_cost,
        day_weights=shares,
        method=options.method,
    )
    return np.asarray(best.capacity)
