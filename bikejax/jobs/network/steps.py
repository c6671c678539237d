"""From trips or flows to the targets of the city as one network."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.city import City, Tables
from bikejax.city.joining import Joined, joined_city
from bikejax.city.network_plans import ALONE, Targets, plan_network
from bikejax.city.recognising import InputKind
from bikejax.city.traffic import load_traffic
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import read_station_list
from bikejax.io.stored.flows_table import flows_frame
from bikejax.io.stored.intervals import with_day
from bikejax.jobs.network.request import NetworkRequest
from bikejax.networks.network import RENTERS, RETURNERS

# The columns of `network.csv`, with the field of `NetworkLosses` that each is the mean of.
_LOSSES = {
    "minutes_lost": "minutes",
    "lost_rentals": "lost_rentals",
    "lost_returns": "lost_returns",
    "walked": "walked",
    "rode_on": "rode_on",
}


def load(request: NetworkRequest, space: Workspace) -> Joined:
    listed = read_station_list(request, space, request.stations)
    traffic = load_traffic(request, request, space, request.inputs, listed, [InputKind.TRIPS, InputKind.FLOWS])
    return joined_city(request, space, traffic)


def decide(request: NetworkRequest, joined: Joined) -> Targets:
    return plan_network(request, joined.city, joined.days, request.bikes, request.simulations, request.seed)


def tabulate(joined: Joined, targets: Targets) -> Tables:
    city = joined.city
    members = city.ids.filter(city.active)
    tables = {
        "network.csv": _targets_table(city, targets),
        "comparison.csv": _day_after_day(city, [each.table() for each in targets.comparisons]),
        "spill.csv": _day_after_day(city, [_spill_table(each.spill, members) for each in targets.comparisons]),
    }
    if joined.estimated:
        tables["flows.parquet"] = flows_frame(joined.flows, members)
    return tables


def _targets_table(city: City, targets: Targets) -> pl.DataFrame:
    comparisons = targets.comparisons

    def in_city(at_members: list[np.ndarray], elsewhere: np.ndarray | float) -> Float[np.ndarray, "day station"]:
        values = np.full((len(comparisons), len(city.stations)), elsewhere, float)
        values[:, city.active] = at_members
        return values

    parked = np.where(targets.overflow > 0, targets.overflow, np.nan)
    stocks = {
        "target": in_city([each.stocks[each.chosen] for each in comparisons], parked),
        "own_target": in_city([each.stocks[ALONE] for each in comparisons], parked),
    }
    losses = {}
    for column, field in _LOSSES.items():
        means = [getattr(each.losses, field)[each.chosen].mean(axis=0) for each in comparisons]
        losses[column] = in_city(means, np.nan)
    table = city.table(name="name", capacity="capacity", **stocks, **losses, evidence="evidence")
    return table.cast(dict.fromkeys(stocks, pl.Int64))


def _spill_table(spill: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    """A row for each pair of stations, the largest spill first."""
    riders = pl.col("riders")
    by_pair = spill.group_by("wanted", "used").agg(
        walked=riders.filter(side=RENTERS).sum(), rode_on=riders.filter(side=RETURNERS).sum()
    )
    by_pair = by_pair.sort(-pl.col("walked") - pl.col("rode_on"), "wanted", "used")
    return by_pair.with_columns(wanted=ids.gather(by_pair["wanted"]), used=ids.gather(by_pair["used"]))


def _day_after_day(city: City, tables: list[pl.DataFrame]) -> pl.DataFrame:
    """One table from one for each kind of day."""
    day = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return with_day(pl.concat(tables), city.demand, day)
