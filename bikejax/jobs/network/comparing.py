"""The network's targets for one kind of day, simulated beside two simpler plans."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax.city.fleet import spread_evenly
from bikejax.coupled.network import Network, NetworkLosses
from bikejax.coupled.simulation import simulated
from bikejax.coupled.targets import descend
from bikejax.jobs.network.request import NetworkRequest

PLANS = ("half_full", "alone", "network")
ALONE = PLANS.index("alone")
NETWORK = PLANS.index("network")

# By default so many days are simulated. A large city gets as many as have `_MOST_RIDERS`, which bounds the time.
_USUAL_DAYS = 400
_FEWEST_DAYS = 30
_MOST_RIDERS = 10_000_000

_Stock = Int[np.ndarray, " member"]


class Day(NamedTuple):
    """One kind of day."""

    network: Network
    trips: Float[np.ndarray, " flow"]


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
            columns[f"{name}_margin"] = _margin(in_city)
        columns["chosen"] = np.arange(len(PLANS)) == self.chosen
        return pl.DataFrame(columns)


def compare_plans(
    request: NetworkRequest, day: Day, capacity: _Stock, alone: _Stock, weight: Float[np.ndarray, " member"]
) -> Comparison:
    """`alone` are the stations' own targets. The network's are chosen only if the simulation shows that they save."""
    fixed_fleet = request.bikes is not None
    together, mean_field = descend(day.network, day.trips, alone, capacity, fixed_fleet=fixed_fleet, weight=weight)
    even = spread_evenly(capacity, alone.sum()) if fixed_fleet else capacity // 2
    stocks = np.stack([even, alone, together])
    days = request.simulations or _default_days(day.trips.sum())
    losses, spill = simulated(day.network, day.trips, stocks, days, request.seed)
    saving = np.asarray(losses.minutes[ALONE] - losses.minutes[NETWORK]) @ weight
    chosen = NETWORK if saving.mean() > _margin(saving) else ALONE
    return Comparison(stocks, losses, pl.DataFrame(spill._asdict()).filter(plan=chosen), chosen, mean_field)


def _default_days(riders_a_day: float) -> int:
    affordable = _MOST_RIDERS / max(riders_a_day, 1)
    return int(np.clip(affordable, _FEWEST_DAYS, _USUAL_DAYS))


def _margin(by_day: Float[np.ndarray, "... day"]) -> Float[np.ndarray, "..."]:
    """Half the width of the 95% confidence interval of the mean."""
    from scipy.special import stdtrit

    days = by_day.shape[-1]
    students_t = stdtrit(days - 1, 0.975)
    return students_t * by_day.std(axis=-1, ddof=1) / np.sqrt(days)
