"""A network as the fixed, sparse arrays that the mean field scans. Stations are in order of capacity."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, namespace, round_up
from bikejax._memory import must_fit
from bikejax.networks.network import OUTSIDE, Network

# A rider who is turned away is followed through this many of the nearest stations.
NEIGHBOURS = 12
_LONGEST_STEP_MINUTES = 10
# One more band costs about as much, to compile and to run, as this many states.
_BAND_STATES = 2000
# Small networks are padded to these sizes, so that they share one compiled program.
_FEWEST_SLOTS = 64
_FEWEST_LAGS = 8
_BYTES_A_SLOT = 48


class StationBand(NamedTuple):
    """A run of stations that are solved together, and the most docks among them."""

    first: int
    stop: int
    most_docks: int

    @property
    def stations(self) -> slice:
        return slice(self.first, self.stop)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class NetworkLayout:
    """A network, ready for the mean field.

    A `row` is a station, or the one past the last, which stands for everywhere else. A `slot` is a flow within its
    interval, and each interval is padded with empty ones. The road is a queue of the bikes that are due at each row,
    by `lag`, the number of steps from now.

    Attributes:
        bands: The runs of stations that are solved together.
        lags: The length of the road.
        order: The network's index of each station here.
        capacity: Its docks.
        near: The neighbours that a rider tries, in order. The numbers count through the renters' stations and then
            the returners'. The one past them is a neighbour that always refuses.
        detour: The minutes lost by using each neighbour.
        last_resort: The minutes lost when none of them serves.
        flow: The network's index of the flow in each slot.
        origin: The row that its riders leave from.
        landing: Where on the road its bikes go, as `lag * rows + destination`.
        later: The share of them that arrives one step later than that.
        interval: The interval of each step.
        share: The share of that interval that the step is.
    """

    bands: tuple[StationBand, ...] = dataclasses.field(metadata={"static": True})
    lags: int = dataclasses.field(metadata={"static": True})
    order: Int[Array, " station"]
    capacity: Float[Array, " station"]
    near: Int[Array, "rank side station"]
    detour: Float[Array, "rank side station"]
    last_resort: Float[Array, "side station"]
    flow: Int[AnyArray, "interval slot"]
    origin: Int[Array, "interval slot"]
    landing: Int[Array, "interval slot"]
    later: Float[Array, "interval slot"]
    interval: Int[Array, " step"]
    share: Float[Array, " step"]

    @property
    def rows(self) -> int:
        return len(self.capacity) + 1

    @property
    def always_refuses(self) -> int:
        """The value in `near` that stands for no neighbour."""
        return self.last_resort.size

    def by_slot(self, trips: Float[AnyArray, " flow"]) -> Float[AnyArray, "interval slot"]:
        xp = namespace(trips)
        with_empty_flow = xp.pad(trips, (0, 1))
        return with_empty_flow[xp.asarray(self.flow)]


class _Neighbours(NamedTuple):
    near: Int[np.ndarray, "rank side station"]
    detour: Float[np.ndarray, "rank side station"]
    last_resort: Float[np.ndarray, "side station"]


def layout_of(network: Network, dtype: np.dtype) -> NetworkLayout:
    stations = len(network.capacity)
    order = np.argsort(network.capacity, kind="stable")
    capacity = network.capacity[order]
    neighbours = _neighbours(network, order)

    # Steps are equal, so that the road is a queue, and none crosses the end of an interval.
    common_minutes = math.gcd(*network.minutes.tolist())
    step_minutes = common_minutes / math.ceil(common_minutes / _LONGEST_STEP_MINUTES)
    steps_in = np.round(network.minutes / step_minutes).astype(int)
    interval = np.repeat(np.arange(len(steps_in)), steps_in)

    # `OUTSIDE` is -1, so it picks the last row.
    row_of = np.append(np.argsort(order), stations)
    origin = row_of[network.origin]
    minutes_out = np.where(network.destination == OUTSIDE, 0, network.trip_minutes)
    # No bike arrives within its own step, except from outside.
    steps_out = np.where(origin == stations, 0, (minutes_out / step_minutes).clip(1, len(interval)))
    # Bikes leave evenly through a step, so they arrive over two.
    lag = steps_out.astype(int)
    later = steps_out - lag
    landing = lag * (stations + 1) + row_of[network.destination]
    flow = _flows_by_interval(network)

    def rows_by_slot(by_flow: np.ndarray) -> Any:
        """An empty slot carries nothing. Each has a row of its own, since sums into one place wait for each other."""
        by_slot = np.append(whole(by_flow), np.int32(0))[flow]
        np.copyto(by_slot, np.arange(flow.shape[-1], dtype=np.int32) % stations, where=flow == len(by_flow))
        return by_slot

    def whole(array: np.ndarray) -> Any:
        return array.astype(np.int32)

    def real(array: np.ndarray) -> Any:
        return array.astype(dtype)

    return NetworkLayout(
        bands=tuple(_bands(capacity, 0, stations)),
        lags=_padded_size(lag.max(initial=0) + 2, _FEWEST_LAGS),
        order=whole(order),
        capacity=real(capacity),
        near=whole(neighbours.near),
        detour=real(neighbours.detour),
        last_resort=real(neighbours.last_resort),
        flow=flow,
        origin=rows_by_slot(origin),
        landing=rows_by_slot(landing),
        later=real(np.append(later, 0))[flow],
        interval=whole(interval),
        share=real(1 / steps_in[interval]),
    )


def _bands(capacity: Int[np.ndarray, " station"], first: int, stop: int) -> list[StationBand]:
    """Cuts a run of stations where that saves most padding, for as long as it pays."""
    most_docks = capacity[stop - 1]
    stations_up_to = np.arange(1, stop - first + 1)
    states_saved = stations_up_to * (most_docks - capacity[first:stop])
    if states_saved.max() <= _BAND_STATES:
        return [StationBand(first, stop, int(most_docks))]
    cut = first + int(states_saved.argmax()) + 1
    return _bands(capacity, first, cut) + _bands(capacity, cut, stop)


def _neighbours(network: Network, order: Int[np.ndarray, " station"]) -> _Neighbours:
    """The fields of `NetworkLayout` with those names, for the stations in that order."""
    stations = len(order)
    walk = network.walk_minutes.copy()
    np.fill_diagonal(walk, np.inf)
    # These arrays are by rank and station.
    here = order[None]
    neighbour = _nearest(walk)[order].T
    walk_there = walk[here, neighbour]
    ride_and_walk_back = network.ride_minutes[here, neighbour] + walk[neighbour, here]
    can_walk = np.isfinite(walk_there) & (walk_there <= network.walk)
    can_ride = np.isfinite(walk_there) & np.isfinite(ride_and_walk_back)
    renters_detour = np.where(can_walk, walk_there, 0)
    returners_detour = np.where(can_ride, ride_and_walk_back, 0)

    row = np.argsort(order)[neighbour]
    always_refuses = 2 * stations
    renters_near = np.where(can_walk, row, always_refuses)
    returners_near = np.where(can_ride, stations + row, always_refuses)

    giving_up = np.full(stations, network.lost_minutes)
    # A returner goes on past these neighbours, at no less cost than to the farthest of them.
    riding_on = np.where(can_ride.any(axis=0), returners_detour.max(axis=0), network.lost_minutes)
    return _Neighbours(
        near=np.stack([renters_near, returners_near], axis=1),
        detour=np.stack([renters_detour, returners_detour], axis=1),
        last_resort=np.stack([giving_up, riding_on]),
    )


def _nearest(walk: Float[np.ndarray, "station station"]) -> Int[np.ndarray, "station rank"]:
    """Each station's nearest, in order. Of equally near ones, the earlier comes first."""
    ranks = min(NEIGHBOURS, len(walk))
    farthest = np.partition(walk, ranks - 1, axis=1)[:, ranks - 1, None]
    # A row in which all the others are equal sorts in next to no time.
    return np.argsort(np.where(walk <= farthest, walk, np.inf), axis=1, kind="stable")[:, :ranks]


def _flows_by_interval(network: Network) -> Int[np.ndarray, "interval slot"]:
    """The index of the flow in each slot. The index past the last flow fills the empty ones."""
    counts = np.bincount(network.interval, minlength=len(network.minutes))
    intervals = len(counts)
    must_fit(
        "intervals and flows in the busiest one", "Give fewer flows.", intervals, counts.max(), bytes_each=_BYTES_A_SLOT
    )
    slots = _padded_size(counts.max(), _FEWEST_SLOTS)
    flow = np.full((intervals, slots), len(network.interval), np.int32)
    in_use = np.arange(slots) < counts[:, None]
    flow[in_use] = np.argsort(network.interval, kind="stable")
    return flow


def _padded_size(size: int, least: int) -> int:
    """Rounds up to three leading bits, so that tomorrow's flows are likely to fit the program compiled for today's."""
    size = int(size)
    unit = 2 ** max(size.bit_length() - 3, 0)
    return max(round_up(size, unit), least)
