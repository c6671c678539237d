"""A network as the fixed, sparse arrays that the mean field scans. Stations are in order of capacity."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, namespace
from bikejax._memory import must_fit
from bikejax.coupled.network import OUTSIDE, Network

NEIGHBOURS = 12
_LONGEST_STEP = 10
# One more band costs about as much, to compile and to run, as this many states.
_BAND_STATES = 2000


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """The row past the last station stands for everywhere else. An interval's flows are padded with empty ones."""

    # Runs of stations that are solved together: the first, the one past the last, and the most docks.
    bands: tuple[tuple[int, int, int], ...] = dataclasses.field(metadata={"static": True})
    lags: int = dataclasses.field(metadata={"static": True})
    # The network's index of each station here, and its docks.
    order: Int[Array, " station"]
    capacity: Float[Array, " station"]
    # For renters and for returners: the neighbours in order, what using each costs, and the cost
    # when none serves. `near` counts through both sides, and one past them is a neighbour that always refuses.
    near: Int[Array, "rank 2 station"]
    detour: Float[Array, "rank 2 station"]
    last_resort: Float[Array, "2 station"]
    flow: Int[AnyArray, "interval slot"]
    origin: Int[Array, "interval slot"]
    # Where on the road a flow's bikes go, as `lag * rows + destination`, and the share that arrives a step later.
    landing: Int[Array, "interval slot"]
    later: Float[Array, "interval slot"]
    # The interval of each step, and the share of it that the step is.
    interval: Int[Array, " step"]
    share: Float[Array, " step"]

    def by_slot(self, trips: Float[AnyArray, " flow"]) -> Float[AnyArray, "interval slot"]:
        xp = namespace(trips)
        return xp.pad(trips, (0, 1))[xp.asarray(self.flow)]


def _bands(capacity: Int[np.ndarray, " station"], first: int, stop: int) -> list[tuple[int, int, int]]:
    """Cuts the run where that saves most padding, for as long as it pays."""
    saved = np.arange(1, stop - first + 1) * (capacity[stop - 1] - capacity[first:stop])
    if saved.max() <= _BAND_STATES:
        return [(first, stop, int(capacity[stop - 1]))]
    cut = first + int(saved.argmax()) + 1
    return _bands(capacity, first, cut) + _bands(capacity, cut, stop)


def _neighbours(network: Network, order: Int[np.ndarray, " station"]) -> tuple[np.ndarray, ...]:
    """`near`, `detour` and `last_resort`, with the stations in that order."""
    walk, stations, here = network.walk_minutes.copy(), len(order), order[None]
    np.fill_diagonal(walk, np.inf)
    near = np.argsort(walk, axis=1, kind="stable")[order, :NEIGHBOURS].T
    there = walk[here, near]
    detour = np.stack([there, network.ride_minutes[here, near] + walk[near, here]], axis=1)
    usable = np.isfinite(detour) & np.stack([there <= network.walk, np.isfinite(there)], axis=1)
    near, detour = np.argsort(order)[near], np.where(usable, detour, 0)
    # A returner goes on past these neighbours, at no less cost than to the farthest of them.
    onward = np.where(usable[:, 1].any(axis=0), detour[:, 1].max(axis=0), network.lost_minutes)
    near = np.where(usable, np.stack([near, stations + near], axis=1), 2 * stations)
    return near, detour, np.stack([np.full(stations, network.lost_minutes), onward])


def _rounded_up(size: int, least: int) -> int:
    """To two leading bits, so that tomorrow's flows are likely to fit the program that was compiled for today's."""
    unit = 2 ** max(int(size).bit_length() - 2, 0)
    return max(-(-int(size) // unit) * unit, least)


def _by_interval(network: Network) -> Int[np.ndarray, "interval slot"]:
    order = np.argsort(network.interval, kind="stable")
    counts = np.bincount(network.interval, minlength=len(network.minutes))
    must_fit("intervals and flows in the busiest one", "Give fewer flows.", len(counts), counts.max(), bytes_each=48)
    flow = np.full((len(counts), _rounded_up(counts.max(), 64)), len(order), np.int32)
    flow[np.arange(flow.shape[1]) < counts[:, None]] = order
    return flow


def layout_of(network: Network, dtype: np.dtype) -> Layout:
    stations, order = len(network.capacity), np.argsort(network.capacity, kind="stable")
    row = np.append(np.argsort(order), stations)

    # Steps are equal, so that the road is a queue, and none crosses the end of an interval.
    unit = math.gcd(*network.minutes.tolist())
    step = unit / math.ceil(unit / _LONGEST_STEP)
    steps = np.round(network.minutes / step).astype(int)
    interval = np.repeat(np.arange(len(steps)), steps)

    flow = _by_interval(network)
    origin, destination = (row[np.append(end, OUTSIDE)[flow]] for end in (network.origin, network.destination))
    # Bikes leave evenly through a step, so they arrive over two. None arrives within its own step, except from outside.
    lag = np.append(np.where(network.destination == OUTSIDE, 0, network.trip_minutes), 0)[flow] / step
    lag, later = np.divmod(np.where(origin == stations, 0, lag.clip(1, len(interval))), 1)
    landing = lag.astype(int) * (stations + 1) + destination

    def typed(array: np.ndarray) -> Any:
        return array.astype(dtype if array.dtype.kind == "f" else np.int32)

    capacity, share = network.capacity[order], 1 / steps[interval]
    arrays = order, capacity.astype(float), *_neighbours(network, order), flow, origin, landing, later, interval, share
    return Layout(tuple(_bands(capacity, 0, stations)), _rounded_up(lag.max() + 2, 8), *map(typed, arrays))
