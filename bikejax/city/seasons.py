"""A city whose kinds of day are those of each season in turn."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.city.city import City
from bikejax.city.estimation import recipe_of
from bikejax.demand.estimate import Estimate
from bikejax.demand.estimators import Past, estimate_from
from bikejax.demand.rates import Demand
from bikejax.demand.redrawing import Redrawn
from bikejax.options.shared import Options
from bikejax.time.calendar import Period
from bikejax.time.days import date_of
from bikejax.time.seasons import Season


def estimates_by_season(options: Options, past: Past, period: Period, ledger: Ledger) -> dict[Season, Estimate]:
    days = past.trips.days
    estimates = {}
    for season in period.seasons:
        of_season = dataclasses.replace(period, seasons=(season,))
        if len(days) and not of_season.holds(days).any():
            raise InputError(
                f"The season {season} has no trips on the chosen days. The trips run from {date_of(days[0])} to "
                f"{date_of(days[-1])}: change its dates, or leave it out."
            )
        try:
            estimates[season] = estimate_from(past, of_season, recipe_of(options)).estimate
        except InputError as error:
            raise InputError(f"The season {season} has too few trips to go by. {error}") from None
    if estimates:
        ledger.assumptions["Seasons"] = "; ".join(
            f"{season}, from the trips of {counted(sum(map(len, estimate.dates)), 'days')}"
            for season, estimate in estimates.items()
        )
    return estimates


def with_seasons(city: City, estimates: Mapping[Season, Estimate], ledger: Ledger) -> City:
    """The `estimates` are for the city's stations and horizon. Its evidence stays that of all the seasons together."""
    is_unknown = {season.name: city.active & ~estimate.demand.seen for season, estimate in estimates.items()}
    lacking = [f"{station} in {name}" for name, rows in is_unknown.items() for station in city.ids.filter(rows)]
    if lacking:
        ledger.found(
            f"Stations have no trips in a whole season: {some(lacking, 8)}.",
            "They count as having no riders then, but lose no docks for it.",
        )
    return city._replace(
        stations=city.stations.with_columns(lacks_a_day=pl.Series(np.any(list(is_unknown.values()), axis=0))),
        demand=_one_after_another({season: estimate.demand for season, estimate in estimates.items()}),
        censoring=None,
        redrawn=_redrawn_together(estimates),
    )


def _one_after_another(demands: Mapping[Season, Demand]) -> Demand:
    first, *_ = demands.values()
    names = tuple(name for season, demand in demands.items() for name in season.names_of(demand.days))
    rates = np.concatenate([demand.rates for demand in demands.values()], axis=1)
    return Demand(first.ids, names, first.edges, rates, seen=Demand.total_by_station(rates) > 0)


def _redrawn_together(estimates: Mapping[Season, Estimate]) -> Redrawn | None:
    redrawn = {season: estimate.redrawn for season, estimate in estimates.items() if estimate.redrawn is not None}
    if not redrawn:
        return None
    by_draw = zip(*(of_season.demands for of_season in redrawn.values()), strict=True)
    demands = [_one_after_another(dict(zip(redrawn, draw, strict=True))) for draw in by_draw]
    days_drawn = [drawn for of_season in redrawn.values() for drawn in of_season.by_kind.values()]
    return Redrawn(demands, dict(zip(demands[0].days or (), days_drawn, strict=True)))
