"""Targets for the city as one network, judged by simulation against two simpler plans."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax._requests import NetworkRequest
from bikejax.coupled.network import Network, NetworkLosses
from bikejax.coupled.simulation import simulated
from bikejax.coupled.targets import descend, rates_alone
from bikejax.demand.flows import Flows
from bikejax.io.demand_table import with_day
from bikejax.io.flows_table import flows_frame
from bikejax.io.sources import Workspace
from bikejax.workflows.city import City, Tables
from bikejax.workflows.computing import Solved, solve_city
from bikejax.workflows.fleet import split_fleet, spread_evenly
from bikejax.workflows.loading import load_flows
from bikejax.workflows.streets import ride_minutes, walk_minutes

PLANS = "half_full", "alone", "network"
_ALONE, _NETWORK = 1, 2
# By default 400 days are simulated, or in a large city as many as have this many riders, but at least 30.
_DAYS, _FEWEST_DAYS, _RIDERS = 400, 30, 10_000_000


class Joined(NamedTuple):
    # Its demand is that of the flows. Only its active stations are in the networks, one for each kind of day.
    city: City
    networks: list[tuple[Network, Float[np.ndarray, " flow"]]]
    flows: Flows
    estimated: bool


class Trial(NamedTuple):
    """One kind of day under each of `PLANS`."""

    stocks: Int[np.ndarray, "plan member"]
    # NumPy arrays of shape `(plan, simulated day, member)`.
    losses: NetworkLosses
    # Under the chosen plan: `side, wanted, used, riders`.
    spill: pl.DataFrame
    chosen: int
    # The minutes lost at the network's targets, by the mean field.
    mean_field: float


class Targets(NamedTuple):
    alone: Solved
    # For the stations outside the networks: the bikes of a fixed fleet that fit nowhere else.
    overflow: Int[np.ndarray, " station"]
    trials: list[Trial]


def load(request: NetworkRequest, space: Workspace) -> Joined:
    city, flows, estimated = load_flows(request, space, request.inputs, request.stations)
    members, ledger = city.stations.filter(city.active), space.ledger
    if flows.rows.is_empty():
        raise InputError("No trip of the chosen hours and day starts or ends at a station that can be planned.")
    walk = walk_minutes(request, space, members)
    ride, own = ride_minutes(request, space, members, walk, flows.rows)
    flows = flows._replace(rows=flows.rows.with_columns(ride_minutes=own))
    kinds = [flows.rows.filter(day=day) for day in range(len(city.demand.days or [0]))]

    def at(capacity: np.ndarray) -> list[tuple[Network, np.ndarray]]:
        return [
            (
                Network(
                    capacity,
                    kind["origin"].to_numpy(),
                    kind["destination"].to_numpy(),
                    kind["interval"].to_numpy(),
                    walk,
                    ride,
                    minutes=city.demand.minutes,
                    walk=request.walk,
                    lost_minutes=request.lost_minutes,
                    trip_minutes=kind["ride_minutes"].to_numpy(),
                ),
                kind["trips"].to_numpy(),
            )
            for kind in kinds
        ]

    rates = np.zeros_like(city.demand.rates)
    rates[:, :, city.active] = np.stack([rates_alone(*each) for each in at(city.capacity[city.active])], axis=1)
    city = city._replace(demand=dataclasses.replace(city.demand, rates=rates))
    if not estimated and len(idle := city.stations["station_id"].filter(rates.sum(axis=(0, 1, 3)) == 0)):
        ledger.warn(
            f"The flows have no trips at {counted(len(idle), 'stations')}, "
            f"so only others' riders go there: {some(idle)}."
        )
    # A valet station's docks follow from its demand.
    return Joined(city, at(city.arrays[2][city.active]), flows, estimated)


def margin(by_day: Float[np.ndarray, "... day"]) -> Float[np.ndarray, "..."]:
    """Half the width of the 95% confidence interval of the mean."""
    from scipy.special import stdtrit

    return stdtrit(by_day.shape[-1] - 1, 0.975) * by_day.std(axis=-1, ddof=1) / np.sqrt(by_day.shape[-1])


def _trial(request: NetworkRequest, network: Network, trips: np.ndarray, most: np.ndarray, own: np.ndarray) -> Trial:
    target, estimate = descend(network, trips, own, most, fixed_fleet=request.bikes is not None)
    stocks = np.stack([most // 2 if request.bikes is None else spread_evenly(most, own.sum()), own, target])
    days = request.simulations or int(np.clip(_RIDERS / max(trips.sum(), 1), _FEWEST_DAYS, _DAYS))
    losses, spill = simulated(network, trips, stocks, days, request.seed)
    saving = np.asarray(losses.minutes[_ALONE] - losses.minutes[_NETWORK]).sum(axis=-1)
    chosen = _NETWORK if saving.mean() > margin(saving) else _ALONE
    return Trial(stocks, losses, pl.DataFrame(spill._asdict()).filter(plan=chosen), chosen, estimate)


def decide(request: NetworkRequest, joined: Joined) -> Targets:
    city, alone = joined.city, solve_city(request, joined.city)
    own = (
        np.asarray(alone.curves.target)
        if request.bikes is None
        else split_fleet(alone.curves, city, request.bikes).stock
    )
    trials = [
        _trial(request, *network, city.capacity[city.active], stock[city.active])
        for network, stock in zip(joined.networks, own, strict=True)
    ]
    return Targets(alone, own[0] * ~city.active * (request.bikes is not None), trials)


def _comparison(trial: Trial) -> pl.DataFrame:
    losses = trial.losses
    columns: dict[str, np.ndarray] = {}
    measures = {
        "minutes_lost": losses.minutes,
        "trips_lost": losses.lost_rentals + losses.lost_returns,
        "walked": losses.walked,
        "rode_on": losses.rode_on,
        "minutes_saved": losses.minutes[_ALONE] - losses.minutes,
    }
    for name, values in measures.items():
        by_day = np.asarray(values).sum(axis=-1)
        columns |= {name: by_day.mean(axis=-1), f"{name}_margin": margin(by_day)}
    return pl.DataFrame(
        {"plan": PLANS, "bikes": trial.stocks.sum(axis=-1), **columns, "chosen": np.arange(3) == trial.chosen}
    )


def tabulate(joined: Joined, targets: Targets) -> Tables:
    city, trials = joined.city, targets.trials
    ids = city.stations["station_id"].filter(city.active)

    def by_station(values: list[np.ndarray], elsewhere: np.ndarray | float = np.nan) -> np.ndarray:
        everywhere = np.full((len(trials), len(city.active)), elsewhere, float)
        everywhere[:, city.active] = values
        return everywhere

    def by_kind(tables: list[pl.DataFrame]) -> pl.DataFrame:
        return with_day(pl.concat(tables), city.demand, np.repeat(np.arange(len(tables)), list(map(len, tables))))

    overflow = np.where(targets.overflow > 0, targets.overflow, np.nan)
    stocks = {
        "target": by_station([trial.stocks[trial.chosen] for trial in trials], overflow),
        "own_target": by_station([trial.stocks[_ALONE] for trial in trials], overflow),
    }
    counts = {
        column: by_station(
            [getattr(trial.losses, column.removesuffix("_lost"))[trial.chosen].mean(axis=0) for trial in trials]
        )
        for column in ("minutes_lost", "lost_rentals", "lost_returns", "walked", "rode_on")
    }
    table = city.table(name="name", capacity="capacity", **stocks, **counts, evidence="evidence")
    spills = [
        trial.spill.group_by("wanted", "used")
        .agg(**{name: pl.col("riders").filter(side=side).sum() for side, name in enumerate(("walked", "rode_on"))})
        .sort(-pl.col("walked") - pl.col("rode_on"), "wanted", "used")
        .with_columns(pl.lit(ids).gather(pl.col(end)).alias(end) for end in ("wanted", "used"))
        for trial in trials
    ]
    return {
        "network.csv": table.cast(dict.fromkeys(stocks, pl.Int64)),
        "comparison.csv": by_kind([_comparison(trial) for trial in trials]),
        "spill.csv": by_kind(spills),
        **({"flows.parquet": flows_frame(joined.flows, ids)} if joined.estimated else {}),
    }
