"""A city's targets as one network, simulated beside two simpler plans."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._statistics import margin_of_mean
from bikejax.city.bike_allocation import allocate_bikes, spread_evenly
from bikejax.city.city import City
from bikejax.city.joining import NetworkDay
from bikejax.city.solving import Solved, solve_city
from bikejax.networks.network import NetworkLosses
from bikejax.networks.targets import descend
from bikejax.options.shared import Options
from bikejax.simulation.network_days import simulated

PLANS = ("half_full", "alone", "network")
ALONE = PLANS.index("alone")
NETWORK = PLANS.index("network")

# By default so many days are simulated. A large city gets as many as have `_MOST_RIDERS`, which bounds the time.
_USUAL_DAYS = 400
_FEWEST_DAYS = 30
_MOST_RIDERS = 10_000_000

_Stock = Int[np.ndarray, " member"]


class Comparison(NamedTuple):
    """One kind of day under each of `PLANS`."""

    stocks: Int[np.ndarray, "plan member"]
    # NumPy arrays of shape `(plan, simulated day, member)`.
    losses: NetworkLosses
    # Under the chosen plan: `side, wanted, used, riders`.
    spill: pl.DataFrame
    # The place in `PLANS` of the plan to follow.
    chosen: int
    # The minutes lost at the network's targets, by the mean field.
    mean_field: float

    @property
    def simulated_days(self) -> int:
        _, days, _ = self.losses.minutes.shape
        return days

    def table(self) -> pl.DataFrame:
        """The rows of `comparison.csv`."""
        losses = self.losses
        measures = {
            "minutes_lost": losses.minutes,
            "trips_lost": losses.lost_rentals + losses.lost_returns,
            "walked": losses.walked,
            "rode_on": losses.rode_on,
            "minutes_saved": losses.minutes[ALONE] - losses.minutes,
        }
        columns = {"plan": PLANS, "bikes": self.stocks.sum(axis=-1)}
        for name, by_station in measures.items():
            in_city = np.asarray(by_station).sum(axis=-1)
            columns[name] = in_city.mean(axis=-1)
            columns[f"{name}_margin"] = margin_of_mean(in_city)
        columns["chosen"] = np.arange(len(PLANS)) == self.chosen
        return pl.DataFrame(columns)


class Targets(NamedTuple):
    alone: Solved
    # For the stations outside the networks: the bikes of a fixed number that fit nowhere else.
    overflow: Int[np.ndarray, " station"]
    # One for each kind of day.
    comparisons: list[Comparison]


def plan_network(
    options: Options, city: City, days: list[NetworkDay], bikes: int | None, simulations: int | None, seed: int
) -> Targets:
    """With exactly so many `bikes`, if that is not None. Each plan is simulated on `simulations` days."""
    active = city.active
    alone = solve_city(options, city)
    if bikes is None:
        own_targets = np.asarray(alone.curves.target)
        overflow = np.zeros(len(active), int)
    else:
        own_targets = allocate_bikes(alone.curves, city, bikes).stock
        overflow = np.where(active, 0, own_targets[0])
    comparisons = [
        _compared(city, day, stock[active], simulations, seed, keeps_total=bikes is not None)
        for day, stock in zip(days, own_targets, strict=True)
    ]
    return Targets(alone, overflow, comparisons)


def _compared(
    city: City, day: NetworkDay, alone: _Stock, simulations: int | None, seed: int, *, keeps_total: bool
) -> Comparison:
    """`alone` are the stations' own targets. The network's are chosen only if the simulation shows that they save."""
    capacity = city.capacity[city.active]
    weight = city.weight[city.active]
    together, mean_field = descend(day.network, day.trips, alone, capacity, keeps_total=keeps_total, weight=weight)
    even = spread_evenly(capacity, alone.sum()) if keeps_total else capacity // 2
    stocks = np.stack([even, alone, together])
    days = simulations or _default_days(day.trips.sum())
    losses, spill = simulated(day.network, day.trips, stocks, days, seed)
    saving = np.asarray(losses.minutes[ALONE] - losses.minutes[NETWORK]) @ weight
    chosen = NETWORK if saving.mean() > margin_of_mean(saving) else ALONE
    return Comparison(stocks, losses, pl.DataFrame(spill._asdict()).filter(plan=chosen), chosen, mean_field)


def _default_days(riders_a_day: float) -> int:
    affordable = _MOST_RIDERS / max(riders_a_day, 1)
    return int(np.clip(affordable, _FEWEST_DAYS, _USUAL_DAYS))
