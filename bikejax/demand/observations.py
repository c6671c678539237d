"""What was seen of each station's stock, and the chances of its having been empty or full given that."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bikejax._arrays import AnyArray, next_power_of_two, on_all_cores, round_up
from bikejax.chain.solve import default_device, native_for
from bikejax.demand.excursions import Excursions
from bikejax.demand.exposure import Exposure
from bikejax.demand.hidden_stock import Steps, posterior
from bikejax.time.days import BINS

Daily = Float[np.ndarray, "day bin 2 station"]

# The sizes of ring that are compiled. A station gets the smallest that is above its capacity.
_RINGS = np.array([32, 64, 128, 256, 512, 1024])
# A valet station's stock gets room for twice its docks and this many bikes more.
_VALET_ROOM = 20
# States times lanes in a tile, which then fits a CPU's cache. Fewer lanes than the second do not vectorise.
_TILE_SIZE = 4096
_FEWEST_LANES = 16
# A city that fits this many tiles gets one size of ring, because one more shape would cost more than it saves.
_FEW_TILES = 4
# Steps are padded to fortnights, so that few shapes compile.
_STEP_UNIT = 14 * BINS
# The riders turned away in one step count up to this, which keeps its likelihood far from overflow in float32.
_MOST_MISSED = 25


class Observations(NamedTuple):
    """What was seen of the stations, on the days end to end."""

    counts: Daily
    # 1 where the station was observed and the system was open, and else 0.
    watched: Float[np.ndarray, "day bin 1 station"]
    # The stocks at the start of each step that would just empty, and fill, the station, less all earlier events.
    edges: Int[np.ndarray, "step 2 station"]
    # For how much of the step they would.
    time: Float[np.ndarray, "step 2 station"]
    # Whether the stock can carry over from the step before.
    unbroken: Bool[np.ndarray, "step station"]
    # The steps in which no stock fits the events, so that a truck must have come.
    impossible: Int[np.ndarray, " station"]
    capacity: Int[np.ndarray, " station"]


def observations_of(
    moves: Excursions,
    exposure: Exposure,
    capacity: Int[np.ndarray, " station"],
    unlimited: Bool[np.ndarray, " station"],
) -> Observations:
    """A capacity of 0 is unknown."""
    # A station with no limit on returns can still run out. Its stock gets room, and is never full.
    can_empty = capacity > 0
    can_block = np.stack([can_empty, can_empty & ~unlimited])
    with_room = np.minimum(2 * capacity + _VALET_ROOM, _RINGS[-1] - 1)
    capacity = np.where(unlimited, with_room, capacity).astype(np.int32)

    lowest, highest = np.unstack(moves.extremes, axis=1)
    possible = highest - lowest <= capacity
    observed = exposure.recorded[:, :, None, None] & exposure.open[:, None, None]
    known = possible & observed.reshape(possible.shape) & can_empty
    half_hours = (exposure.days[:, None] * BINS + np.arange(BINS)).ravel()
    follows_last = np.append(False, np.diff(half_hours) == 1)

    rentals, returns = np.unstack(moves.counts, axis=1)
    net = returns - rentals
    net_before = np.cumsum(net, axis=0, dtype=np.int32) - net
    empty_and_full = np.stack([np.zeros_like(capacity), capacity])
    edges = empty_and_full - moves.extremes * possible[:, None]
    # The stock carries over while the system is shut, but a silence then says nothing of it, or of the rates.
    is_open = ~exposure.shut[:, :, None, None]
    can_block = can_block & is_open.reshape(-1, 1, 1)
    return Observations(
        counts=(moves.counts.reshape(-1, BINS, 2, len(capacity)) * is_open).astype(np.float32),
        watched=(observed & is_open).astype(np.float32),
        edges=edges - net_before[:, None],
        time=moves.time * (known[:, None] & can_block),
        unbroken=follows_last[:, None] & known & np.roll(known, 1, axis=0),
        impossible=(~possible).sum(axis=0),
        capacity=capacity,
    )


class _ObservedLanes(NamedTuple):
    """One tile of `Observations`. Spare lanes repeat the last station, and spare steps allow any stock."""

    edges: Int[AnyArray, "step 2 lane"]
    time: Float[AnyArray, "step 2 lane"]
    unbroken: Bool[AnyArray, "step lane"]
    capacity: Int[AnyArray, " lane"]


class Tile(NamedTuple):
    """Some stations that are solved together, on the device."""

    members: Int[np.ndarray, " member"]
    ring: int
    lanes: _ObservedLanes

    @property
    def picked(self) -> slice | Int[np.ndarray, " member"]:
        """The members as a slice, if they are a run."""
        first = self.members[0]
        stop = self.members[-1] + 1
        return slice(first, stop) if stop - first == len(self.members) else self.members


def tiles_of(observations: Observations, chosen: Bool[np.ndarray, " station"]) -> Iterator[Tile]:
    ring = _RINGS[np.searchsorted(_RINGS, observations.capacity, side="right")]
    largest = ring[chosen].max()
    if chosen.sum() * largest <= _FEW_TILES * _TILE_SIZE:
        ring[:] = largest
    for size in np.unique(ring[chosen]).tolist():
        group = np.flatnonzero(chosen & (ring == size))
        width = _tile_width(len(group), size)
        for first in range(0, len(group), width):
            stations = group.take(np.arange(first, first + width), mode="clip")
            lanes = jax.device_put(_lanes(observations, stations, size), default_device())
            yield Tile(group[first : first + width], size, lanes)


def _tile_width(stations: int, ring: int) -> int:
    if default_device().platform != "cpu":
        return stations
    return max(min(_TILE_SIZE // ring, next_power_of_two(stations)), _FEWEST_LANES)


def _lanes(observations: Observations, stations: Int[np.ndarray, " lane"], ring: int) -> _ObservedLanes:
    steps = len(observations.edges)
    spare_steps = round_up(steps, _STEP_UNIT) - steps

    def padded(field: np.ndarray) -> np.ndarray:
        return np.pad(field.take(stations, axis=-1), [(0, spare_steps)] + [(0, 0)] * (field.ndim - 1))

    capacity = observations.capacity[stations]
    edges = padded(observations.edges)
    edges[steps:] = np.stack([np.zeros_like(capacity), capacity])
    return _ObservedLanes(edges % ring, padded(observations.time), padded(observations.unbroken), capacity)


class Expected(NamedTuple):
    """What the hidden stock did, given the rates."""

    # The share of each half hour spent empty, and full.
    blocked: Float[AnyArray, "*step 2 station"]
    # The visits of trucks in each half hour of the day, summed over the days.
    resets: Float[AnyArray, "bin station"]
    log_likelihood: Float[AnyArray, " station"]


@functools.partial(jax.jit, static_argnames=("ring", "instruction_set"))
def _expect_tile(
    lanes: _ObservedLanes,
    rates: Float[Array, "step 2 lane"],
    reset_chance: Float[Array, " bin"],
    ring: int,
    instruction_set: str | None,
) -> Expected:
    """With `blocked` by step."""
    days = len(lanes.edges) // BINS
    reset = jnp.where(lanes.unbroken, jnp.tile(reset_chance, days)[:, None], 1)
    missed = jnp.minimum(rates * lanes.time, _MOST_MISSED)
    found = posterior(Steps(jnp.asarray(lanes.edges), missed, reset), lanes.capacity, ring, instruction_set)
    resets = jnp.where(lanes.unbroken, found.reset, 0).reshape(days, BINS, -1).sum(axis=0)
    return Expected(found.at_edges * lanes.time, resets, found.log_likelihood)


def expect(
    tiles: list[Tile], rates: Daily, group: Float[np.ndarray, "2 station"], reset_chance: Float[np.ndarray, " bin"]
) -> Expected:
    """For riders who come in groups of that size. `blocked` has the shape of the rates. Stations in no tile get 0."""
    days, _, sides, stations = rates.shape
    steps = days * BINS
    by_step = rates.reshape(steps, sides, stations)
    blocked = np.zeros(by_step.shape, by_step.dtype)
    resets = np.zeros((BINS, stations))
    log_likelihood = np.zeros(stations)
    instruction_set = native_for().instruction_set

    def solve(tile: Tile) -> None:
        used = len(tile.members)
        own_rates = np.zeros(tile.lanes.edges.shape, rates.dtype)
        np.divide(by_step[..., tile.picked], group[:, tile.picked], out=own_rates[:steps, :, :used])
        found = jax.device_get(_expect_tile(tile.lanes, own_rates, reset_chance, tile.ring, instruction_set))
        blocked[..., tile.picked] = found.blocked[:steps, :, :used]
        resets[:, tile.members] = found.resets[:, :used]
        log_likelihood[tile.members] = found.log_likelihood[:used]

    # XLA runs a scan of its own on one core.
    on_all_cores(solve, tiles)
    return Expected(blocked.reshape(rates.shape), resets, log_likelihood)
