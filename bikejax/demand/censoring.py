"""Trips show only the riders who were served. A history of status, or inference, says for how long they could be."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.events import BINS, DAY_SECONDS, Events, Trips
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


class Inferred(NamedTuple):
    """What the trips alone say of some days."""

    days: Int[np.ndarray, " day"]
    # The share of each half hour in which a station was empty, and full, and the riders who came in all.
    blocked: Float[np.ndarray, "day 2 station bin"]
    rates: Float[np.ndarray, "day 2 station bin"]
    # The bound on demand, as a multiple of what was served, and where the fit reached it.
    most: Float[np.ndarray, "2 station"]
    bounded: Bool[np.ndarray, " station"]


class Service(NamedTuple):
    """The share of the riders that each station could serve, and of the time. The first is less if busy days block."""

    riders: Float[np.ndarray, "block 2 station slot"]
    time: Float[np.ndarray, "block 2 station slot"]
    # The share of the observed time that the history covers, at the stations that it has.
    coverage: float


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


def feed_clock(history: History) -> tuple[Int[np.ndarray, " tick"], Int[np.ndarray, " tick"]]:
    """The times of the polls, and for how long each holds. The last, and one before an outage, hold for a usual gap."""
    ticks = np.unique(history.seconds)
    gaps = np.diff(ticks)
    usual = int(np.median(gaps)) if len(gaps) else 0
    return ticks, np.append(np.where(gaps > max(_LONGEST_GAP, 3 * usual), usual, gaps), usual)


def _watched(history: History, days: np.ndarray, slots: int) -> Iterator[tuple[int, Float[np.ndarray, "3 day slot"]]]:
    """For each station, the share of each slot that the history covers, and in which it could rent and take back."""
    # A clock that runs only while the feed does.
    ticks, held = feed_clock(history)
    before = np.cumsum(held) - held
    edges = days[:, None] * DAY_SECONDS + np.arange(slots + 1) * (DAY_SECONDS // slots)
    latest = np.maximum(np.searchsorted(ticks, edges, side="right") - 1, 0)
    watch_edges = before[latest] + np.clip(edges - ticks[latest], 0, held[latest])
    watch_rows = before[np.searchsorted(ticks, history.seconds)]
    for station, first, count in zip(*np.unique(history.station, return_index=True, return_counts=True), strict=True):
        knots = np.append(watch_rows[first : first + count], held.sum())
        states = np.vstack([np.ones(count), history.serving[:, first : first + count]])
        totals = np.cumulative_sum(states * np.diff(knots), axis=1, include_initial=True)
        yield station, np.diff([np.interp(watch_edges, knots, total) for total in totals]) * slots / DAY_SECONDS


def service(
    history: History | None,
    inferred: Inferred | None,
    exposure: Exposure,
    block: Int[np.ndarray, " day"],
    observed: Float[np.ndarray, "block 1 station slot"],
) -> Service:
    """By the history where it covers the time, and by inference elsewhere. Any other time is taken to be like those."""
    pooling, slots = (block == np.arange(len(observed))[:, None]).astype(np.float32), observed.shape[-1]
    recorded, known, lost = (
        exposure.in_slots(slots),
        np.zeros_like(observed),
        np.zeros((2, len(observed), 2, *observed.shape[2:])),
    )
    rows = np.flatnonzero(np.isin(exposure.days, inferred.days if inferred else []))
    unwatched, watched = (exposure.open[rows, :, None] & recorded[rows, None]).astype(np.float32), []
    for station, shares in _watched(history, exposure.days, slots) if history else ():
        covered, *served = pooling @ (shares * recorded * exposure.open[:, station, None])
        known[:, 0, station], lost[:, :, :, station] = covered, covered[:, None] - np.stack(served, axis=1)
        unwatched[:, station] *= 1 - shares[0, rows]
        watched.append(station)
    coverage = known.sum() / max(observed[:, :, watched].sum(), 1)
    if inferred and len(rows):
        own = np.isin(inferred.days, exposure.days)
        blocked, rates = (values[own].repeat(slots // BINS, axis=-1) for values in (inferred.blocked, inferred.rates))
        blocked *= unwatched[:, None]
        known[:, 0] += np.tensordot(pooling[:, rows], unwatched, 1)
        usual = (rates * unwatched[:, None]).sum(axis=0) / (unwatched.sum(axis=0) + 1e-9)
        lost[0] += np.tensordot(pooling[:, rows], blocked * rates, 1) / (usual + 1e-9)
        lost[1] += np.tensordot(pooling[:, rows], blocked, 1)
    typical = lost.sum(axis=1, keepdims=True) / (known.sum(axis=0) + _PRIOR_DAYS)
    riders, time = 1 - (lost + (observed - known) * typical) / observed.clip(1)
    return Service(riders, time, coverage)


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
