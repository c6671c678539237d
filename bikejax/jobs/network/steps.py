"""From trips or flows to the targets of the city as one network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax.city.arrays import solved_docks
from bikejax.city.city import City, Tables
from bikejax.city.network_plans import ALONE, NetworkDay, Targets, plan_network, with_demand_of
from bikejax.demand.flows import Flows
from bikejax.io.files.workspace import Workspace
from bikejax.io.stored.flows_table import flows_frame
from bikejax.io.stored.intervals import with_day
from bikejax.jobs.network.flows import load_traffic
from bikejax.jobs.network.request import NetworkRequest
from bikejax.jobs.network.travel import Minutes, ride_minutes, walk_minutes
from bikejax.networks.network import RENTERS, RETURNERS, Network

# The columns of `network.csv`, with the field of `NetworkLosses` that each is the mean of.
_LOSSES = {
    "minutes_lost": "minutes",
    "lost_rentals": "lost_rentals",
    "lost_returns": "lost_returns",
    "walked": "walked",
    "rode_on": "rode_on",
}


class Joined(NamedTuple):
    # Its demand is that of the flows. Only its active stations are members of the networks.
    city: City
    days: list[NetworkDay]
    flows: Flows
    estimated: bool


def load(request: NetworkRequest, space: Workspace) -> Joined:
    city, flows, estimated = load_traffic(request, space)
    if flows.rows.is_empty():
        raise InputError("No trip of the chosen hours and day starts or ends at a station that can be planned.")
    members = city.stations.filter(city.active)
    walk = walk_minutes(request, space, members)
    ride, of_each_flow = ride_minutes(request, space, members, walk, flows.rows)
    flows = flows.with_ride_minutes(of_each_flow)

    city = with_demand_of(city, _days(request, city, flows, walk, ride))
    if not estimated:
        has_riders = city.demand.riders_by_station > 0
        idle = city.ids.filter(~has_riders)
        if len(idle):
            space.ledger.warn(
                f"The flows have no trips at {counted(len(idle), 'stations')}, "
                f"so only others' riders go there: {some(idle)}."
            )
    # A valet station's docks follow from its demand, so the networks are made again now that it is known.
    return Joined(city, _days(request, city, flows, walk, ride), flows, estimated)


def _days(request: NetworkRequest, city: City, flows: Flows, walk: Minutes, ride: Minutes) -> list[NetworkDay]:
    capacity = solved_docks(city)[city.active]
    days = []
    for kind in range(city.demand.kinds):
        rows = flows.rows.filter(day=kind)
        network = Network(
            capacity,
            rows["origin"].to_numpy(),
            rows["destination"].to_numpy(),
            rows["interval"].to_numpy(),
            walk,
            ride,
            minutes=city.demand.minutes,
            walk=request.walk,
            lost_minutes=request.lost_minutes,
            trip_minutes=rows["ride_minutes"].to_numpy(),
        )
        days.append(NetworkDay(network, rows["trips"].to_numpy()))
    return days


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
