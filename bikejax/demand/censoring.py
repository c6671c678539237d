"""Trips show only the riders who were served. A history of station status says for how long they could be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.events import DAY_SECONDS

# A silence of the whole feed longer than this, and than three of its usual gaps, is an outage.
_LONGEST_GAP = 3 * 3600
# Unobserved time is assumed to be like the observed time, tempered by this many days of full service.
_PRIOR_DAYS = 2.0
# The weight, in days, of the neighbouring intervals' rate in an interval that could never serve.
_BORROWED_DAYS = 1.0
# The weight, in days, of the plain mean in a station's rate over the whole day.
_WHOLE_DAY_PRIOR = 0.5


class History(NamedTuple):
    """Sorted by station and then time. Each state holds until the station's next."""

    station: Int[np.ndarray, " row"]
    seconds: Int[np.ndarray, " row"]
    # Whether it could rent a bike, and take one back.
    serving: Bool[np.ndarray, "2 row"]


def service(
    history: History, stations: int, days: Int[np.ndarray, " day"], pooling: Float[np.ndarray, "block day"], slots: int
) -> tuple[Float[np.ndarray, "block 2 station slot"], float]:
    """For each block of days, the share of each interval in which each station could serve.

    Also returns the share of all that time that the history covers.
    """
    ticks = np.unique(history.seconds)
    gaps = np.diff(ticks)
    usual = int(np.median(gaps)) if len(gaps) else 0
    # A clock that runs only while the feed does. The last snapshot holds for one usual gap.
    held = np.append(np.where(gaps > max(_LONGEST_GAP, 3 * usual), usual, gaps), usual)
    before = np.cumsum(held) - held
    edges = days[:, None] * DAY_SECONDS + np.arange(slots + 1) * (DAY_SECONDS // slots)
    latest = np.maximum(np.searchsorted(ticks, edges, side="right") - 1, 0)
    watch_edges = before[latest] + np.clip(edges - ticks[latest], 0, held[latest])
    watch_rows = before[np.searchsorted(ticks, history.seconds)]

    share, covered = np.ones((len(pooling), 2, stations, slots)), 0.0
    bounds = np.searchsorted(history.station, np.arange(stations + 1))
    sizes = pooling.sum(axis=1)[:, None]
    for station in np.flatnonzero(np.diff(bounds)):
        rows = slice(bounds[station], bounds[station + 1])
        knots = np.append(watch_rows[rows], held.sum())
        states = np.vstack([np.ones(len(knots) - 1), history.serving[:, rows]])
        totals = np.cumulative_sum(states * np.diff(knots), axis=1, include_initial=True)
        observed, *served = (pooling @ np.diff(np.interp(watch_edges, knots, t)) * slots / DAY_SECONDS for t in totals)
        for side, time in enumerate(served):
            typical = (time.sum(axis=0) + _PRIOR_DAYS) / (observed.sum(axis=0) + _PRIOR_DAYS)
            share[:, side, station] = (time + (sizes - observed) * typical) / sizes
        covered += observed.sum()
    return share, covered / (max(len(np.unique(history.station)), 1) * len(days) * slots)


def clock_distance(slots: int) -> Float[np.ndarray, "slot slot"]:
    """Minutes between the intervals of a day, the short way round."""
    apart = np.abs(np.arange(slots)[:, None] - np.arange(slots))
    return np.minimum(apart, slots - apart) * (1440 / slots)


def rate_while_serving(
    count: Float[np.ndarray, "... slot"], served: Float[np.ndarray, "... slot"], open_days: Float[np.ndarray, "... 1"]
) -> Float[np.ndarray, "... slot"]:
    """Arrivals over the days' worth of service, shrunk toward nearby intervals as far as that time is short.

    Where a station could always serve, this is the plain mean.
    """
    tiny = 1e-12
    # Each level is shrunk toward a coarser one: interval, nearby intervals, the whole day, the plain mean. A bike
    # can come and go between two snapshots, and without that a rental in no time would be an endless rate.
    total, prior = count.sum(axis=-1, keepdims=True), _WHOLE_DAY_PRIOR * count.shape[-1]
    whole_day = (total + prior * total / (count.shape[-1] * open_days + tiny)) / (
        served.sum(axis=-1, keepdims=True) + prior
    )
    nearby = 1 / (1 + (clock_distance(count.shape[-1]) / 60) ** 2) ** 2
    around = (count @ nearby + _BORROWED_DAYS * whole_day) / (served @ nearby + _BORROWED_DAYS)
    borrowed = _BORROWED_DAYS * np.clip(1 - served / (open_days + tiny), 0, 1)
    return (count + borrowed * around) / (served + borrowed + tiny)
