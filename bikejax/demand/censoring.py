"""Trips show only the riders who were served. A history of station status says for how long they could be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.events import DAY_SECONDS, Events, Trips
from bikejax.demand.exposure import Exposure

# A silence of the whole feed longer than this, and than three of its usual gaps, is an outage.
_LONGEST_GAP = 3 * 3600
# Unobserved time is assumed to be like the observed time, tempered by this many days of full service.
_PRIOR_DAYS = 2.0
# The weight, in days, of the neighbouring intervals' rate in an interval that could never serve.
_BORROWED_DAYS = 1.0
# The weight, in days, of the plain mean in a station's rate over the whole day.
_WHOLE_DAY_PRIOR = 0.5
# Polls lag and broken docks come back, so proof takes this many returns in excess, which are this share of those
# made while full, and this share of all.
_PROOF, _EXCESS_SHARE, _NO_FLUKE = 3, 0.3, 0.05


class History(NamedTuple):
    """Sorted by station and then time. Each state holds until the station's next."""

    station: Int[np.ndarray, " row"]
    seconds: Int[np.ndarray, " row"]
    # Whether it could rent a bike, and take one back.
    serving: Bool[np.ndarray, "2 row"]
    # Whether it was taking returns but reported no free dock.
    no_docks: Bool[np.ndarray, " row"]
    bikes: Float[np.ndarray, " row"]


def _between_polls(history: History, events: Events) -> Int[np.ndarray, " row"]:
    """The events at each row's station from that row until the next."""
    polls = history.station.astype(np.int64) << 32 | history.seconds
    return np.diff(np.searchsorted(np.sort(events.station.astype(np.int64) << 32 | events.seconds), polls), append=0)


def beyond_racks(history: History, trips: Trips) -> Bool[np.ndarray, " station"]:
    """The stations that go on taking returns while they report no free dock.

    Between two polls that find a station full, it can take only as many bikes as it lends.
    """
    full = history.no_docks & np.append(history.no_docks[1:] & (np.diff(history.station) == 0), False)
    returns, rentals = (_between_polls(history, events) for events in (trips.returns, trips.rentals))
    followed = np.append(np.diff(history.station) == 0, False)
    watched, taken, excess, polls, blocked = (
        np.bincount(history.station, values, len(trips.ids))
        for values in (returns * followed, returns * full, (returns - rentals).clip(0) * full, None, history.no_docks)
    )
    needed = np.maximum(_PROOF, np.maximum(_EXCESS_SHARE * taken, _NO_FLUKE * watched))
    return (excess >= needed) | ((taken >= _PROOF) & (blocked >= 0.98 * polls))


def service(
    history: History,
    exposure: Exposure,
    block: Int[np.ndarray, " day"],
    days_observed: Float[np.ndarray, "block 1 station slot"],
) -> tuple[Float[np.ndarray, "block 2 station slot"], float]:
    """For each block of days, the share of each interval in which each station could serve.

    Also returns the share of all that time that the history covers.
    """
    (*_, stations, slots), days = days_observed.shape, exposure.days
    pooling, recorded = (block == np.arange(block.max() + 1)[:, None]).astype(float), exposure.in_slots(slots)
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
    for station in np.flatnonzero(np.diff(bounds)):
        rows = slice(bounds[station], bounds[station + 1])
        knots = np.append(watch_rows[rows], held.sum())
        states = np.vstack([np.ones(len(knots) - 1), history.serving[:, rows]])
        totals = np.cumulative_sum(states * np.diff(knots), axis=1, include_initial=True)
        sizes, counts = days_observed[:, 0, station], recorded * exposure.open[:, station, None] * slots / DAY_SECONDS
        observed, *served = (pooling @ (counts * np.diff(np.interp(watch_edges, knots, t))) for t in totals)
        for side, time in enumerate(served):
            typical = (time.sum(axis=0) + _PRIOR_DAYS) / (observed.sum(axis=0) + _PRIOR_DAYS)
            share[:, side, station] = (time + (sizes - observed) * typical) / sizes.clip(1)
        covered += observed.sum()
    return share, covered / max(days_observed[:, :, np.diff(bounds) > 0].sum(), 1)


def clock_distance(slots: int) -> Float[np.ndarray, "slot slot"]:
    """Minutes between the intervals of a day, the short way round."""
    apart = np.abs(np.arange(slots)[:, None] - np.arange(slots))
    return np.minimum(apart, slots - apart) * (1440 / slots)


def rate_while_serving(
    count: Float[np.ndarray, "... slot"],
    served: Float[np.ndarray, "... slot"],
    open_days: Float[np.ndarray, "... slot"],
) -> Float[np.ndarray, "... slot"]:
    """Arrivals over the days' worth of service, shrunk toward nearby intervals as far as that time is short.

    Where a station could always serve, this is the plain mean.
    """
    tiny = 1e-12
    # Each level is shrunk toward a coarser one: interval, nearby intervals, the whole day, the plain mean. A bike
    # can come and go between two snapshots, and without that a rental in no time would be an endless rate.
    total, prior = count.sum(axis=-1, keepdims=True), _WHOLE_DAY_PRIOR * count.shape[-1]
    whole_day = (total + prior * total / (open_days.sum(axis=-1, keepdims=True) + tiny)) / (
        served.sum(axis=-1, keepdims=True) + prior
    )
    nearby = 1 / (1 + (clock_distance(count.shape[-1]) / 60) ** 2) ** 2
    around = (count @ nearby + _BORROWED_DAYS * whole_day) / (served @ nearby + _BORROWED_DAYS)
    borrowed = _BORROWED_DAYS * np.clip(1 - served / (open_days + tiny), 0, 1)
    return (open_days > 0) * (count + borrowed * around) / (served + borrowed + tiny)
