"""Trips show only the riders who were served. A history of status, or inference, says for how long they could be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.exposure import Exposure
from bikejax.demand.history import History, watches
from bikejax.time.clock import DAY_MINUTES
from bikejax.time.days import BINS, Days

# Unobserved time is assumed to be like the observed time, tempered by this many days of full service.
_PRIOR_DAYS = 2.0
# The weight, in days, of the neighbouring intervals' rate in an interval that could never serve.
_BORROWED_DAYS = 1.0
# The weight, in days, of the plain mean in a station's rate over the whole day.
_WHOLE_DAY_PRIOR = 0.5
# An interval this many minutes away counts a quarter as much as the interval itself.
_NEARBY_MINUTES = 60
# These only keep divisions from 0 / 0, in float64 and in float32.
_TINY = 1e-12
_SMALL = 1e-9

_BySlot = Float[np.ndarray, "... slot"]


class Inferred(NamedTuple):
    """What the trips alone say of some days."""

    days: Days
    # The share of each half hour in which a station was empty, and full.
    blocked: Float[np.ndarray, "day 2 station bin"]
    # The riders who came, served or not.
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


class _Blocking:
    """A running account of when stations were empty and full, in days' worth by block of days."""

    def __init__(self, exposure: Exposure, block: Int[np.ndarray, " day"], shape: tuple[int, ...]) -> None:
        blocks, _, stations, self._slots = shape
        self._exposure = exposure
        self._recorded = exposure.in_slots(self._slots)
        # Nobody is turned away while the whole system is shut.
        self._shut = exposure.shut.repeat(self._slots // BINS, axis=1)
        # A product with this sums the days by block.
        self._in_block = (block == np.arange(blocks)[:, None]).astype(np.float32)
        # The time of which anything is known.
        self.known = np.zeros(shape)
        # The time that was blocked, and the same weighted by how busy its day was.
        self.time = np.zeros((blocks, 2, stations, self._slots))
        self.riders = np.zeros_like(self.time)
        # The share of each day's slots that the history covers, for the stations that it has.
        self.covered: dict[int, Float[np.ndarray, "day slot"]] = {}

    def add_history(self, history: History, keep_days: Bool[np.ndarray, " day"]) -> None:
        """`covered` is kept only for `keep_days`, since for all it would grow with the length of the history."""
        for station, covered, serving in watches(history, self._exposure.days, self._slots):
            observed = self._recorded & self._exposure.open[:, station, None]
            known = self._in_block @ (covered * observed)
            served = self._in_block @ (np.where(self._shut, covered, serving) * observed)
            self.known[:, 0, station] = known
            self.time[:, :, station] = (known - served).swapaxes(0, 1)
            self.riders[:, :, station] = self.time[:, :, station]
            self.covered[station] = covered[keep_days]

    def add_inference(self, inferred: Inferred, days: Bool[np.ndarray, " day"]) -> None:
        """For the time on those days that the history does not cover."""
        unwatched = (self._exposure.open[days, :, None] & self._recorded[days, None]).astype(np.float32)
        for station, covered in self.covered.items():
            unwatched[:, station] *= 1 - covered
        same_days = np.isin(inferred.days, self._exposure.days)
        slots_a_bin = self._slots // BINS
        rates = inferred.rates[same_days].repeat(slots_a_bin, axis=-1)
        blocked = inferred.blocked[same_days].repeat(slots_a_bin, axis=-1)
        blocked *= unwatched[:, None]
        usual_rate = (rates * unwatched[:, None]).sum(axis=0) / (unwatched.sum(axis=0) + _SMALL)

        in_block = self._in_block[:, days]
        self.known[:, 0] += np.tensordot(in_block, unwatched, 1)
        self.time += np.tensordot(in_block, blocked, 1)
        self.riders += np.tensordot(in_block, blocked * rates, 1) / (usual_rate + _SMALL)


def service(
    history: History | None,
    inferred: Inferred | None,
    exposure: Exposure,
    block: Int[np.ndarray, " day"],
    observed: Float[np.ndarray, "block 1 station slot"],
) -> Service:
    """By the history where it covers the time, and by inference elsewhere. Any other time is taken to be like those."""
    blocking = _Blocking(exposure, block, observed.shape)
    inferred_days = np.isin(exposure.days, inferred.days if inferred else [])
    if history:
        blocking.add_history(history, inferred_days)
    watched_stations = list(blocking.covered)
    coverage = blocking.known.sum() / max(observed[:, :, watched_stations].sum(), 1)
    if inferred and inferred_days.any():
        blocking.add_inference(inferred, inferred_days)

    def share_served(blocked: Float[np.ndarray, "block 2 station slot"]) -> Float[np.ndarray, "block 2 station slot"]:
        usual_share = blocked.sum(axis=0) / (blocking.known.sum(axis=0) + _PRIOR_DAYS)
        unknown = observed - blocking.known
        return 1 - (blocked + unknown * usual_share) / observed.clip(1)

    return Service(share_served(blocking.riders), share_served(blocking.time), coverage)


def clock_distance(slots: int) -> Float[np.ndarray, "slot slot"]:
    """Minutes between the intervals of a day, the short way round."""
    apart = np.abs(np.arange(slots)[:, None] - np.arange(slots))
    return np.minimum(apart, slots - apart) * (DAY_MINUTES / slots)


def rate_while_serving(count: _BySlot, served_days: _BySlot, open_days: _BySlot) -> _BySlot:
    """Arrivals over the days' worth of service, shrunk toward nearby intervals as far as that time is short.

    Each level is shrunk toward a coarser one: the interval, nearby intervals, the whole day, the plain mean. A bike can
    come and go between two snapshots, and without that a rental in no time would be an endless rate. Where a station
    could always serve, the result is the plain mean.
    """
    slots = count.shape[-1]
    total = count.sum(axis=-1, keepdims=True)
    prior_slots = _WHOLE_DAY_PRIOR * slots
    prior_arrivals = prior_slots * total / (open_days.sum(axis=-1, keepdims=True) + _TINY)
    whole_day = (total + prior_arrivals) / (served_days.sum(axis=-1, keepdims=True) + prior_slots)

    closeness = 1 / (1 + (clock_distance(slots) / _NEARBY_MINUTES) ** 2) ** 2
    nearby = (count @ closeness + _BORROWED_DAYS * whole_day) / (served_days @ closeness + _BORROWED_DAYS)

    share_blocked = np.clip(1 - served_days / (open_days + _TINY), 0, 1)
    borrowed_days = _BORROWED_DAYS * share_blocked
    rate = (count + borrowed_days * nearby) / (served_days + borrowed_days + _TINY)
    return np.where(open_days > 0, rate, 0)
