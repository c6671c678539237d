"""The chain's forecast, from a stock at some minute of the demand's horizon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.calendar import DAY_MINUTES
from bikejax.demand.rates import Demand
from bikejax.station.ahead import Ahead, run_ahead


class Starts(NamedTuple):
    """Stations to run on: each one's row and kind of day in the demand, its minute there, its docks and its bikes."""

    station: Int[np.ndarray, " start"]
    kind: Int[np.ndarray, " start"]
    minute: Float[np.ndarray, " start"]
    capacity: Int[np.ndarray, " start"]
    stock: Int[np.ndarray, " start"]


def in_horizon(demand: Demand, minute_of_day: Float[np.ndarray, "*shape"] | float) -> Float[np.ndarray, "*shape"]:
    """A time of day, counted as the demand's `edges` are. It is NaN outside the horizon."""
    first, *_, last = demand.edges
    minute = first + (minute_of_day - first) % DAY_MINUTES
    return np.where(minute < last, minute, np.nan)


def last_minute(demand: Demand) -> float:
    """How far a forecast can reach. Demand that covers a whole day is taken to come again on the next."""
    first, *_, last = demand.edges
    if last - first == DAY_MINUTES:
        return np.inf
    return float(last)


def _expected_by(demand: Demand, starts: Starts, minute: Float[np.ndarray, "start time"]) -> np.ndarray:
    """The rentals and the returns that are expected from the start of the horizon until then."""
    days, since_first = np.divmod(minute - demand.edges[0], DAY_MINUTES)
    intervals = len(demand.minutes)
    position = np.interp(demand.edges[0] + since_first, demand.edges, np.arange(intervals + 1))
    interval = np.minimum(position, intervals - 1).astype(int)
    running = np.cumulative_sum(demand.rates, axis=-1, include_initial=True)
    kind = starts.kind[:, None]
    station = starts.station[:, None]
    within_interval = (position - interval) * demand.rates[:, kind, station, interval]
    return days * running[:, kind, station, -1] + running[:, kind, station, interval] + within_interval


def expected_between(demand: Demand, starts: Starts, ahead: Float[np.ndarray, "*start time"]) -> np.ndarray:
    """The rentals and the returns that are expected from each of these minutes ahead to the next."""
    return np.diff(_expected_by(demand, starts, starts.minute[:, None] + ahead)).clip(0)


def project(
    demand: Demand, starts: Starts, ahead: Sequence[int], cuts: Float[np.ndarray, " cut"], pace: np.ndarray | float = 1
) -> Ahead:
    """At so many minutes ahead, with the demand times `pace`.

    Rates are averaged between those times and the `cuts`, which are minutes ahead too.
    """
    times = np.unique([0, *ahead, *cuts[(cuts > 0) & (cuts < max(ahead))]])
    rentals, returns = expected_between(demand, starts, times) * np.reshape(pace, (-1, 1))
    at_every_time = run_ahead(rentals, returns, starts.capacity, starts.stock)
    wanted = np.searchsorted(times, ahead)
    return Ahead(*(field[:, wanted] for field in at_every_time))


def changes_of_rate(demand: Demand, minute: float) -> Float[np.ndarray, " cut"]:
    """The cuts that make a forecast from that minute exact."""
    return np.concatenate([demand.edges, demand.edges + DAY_MINUTES]) - minute
