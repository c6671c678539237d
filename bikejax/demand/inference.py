"""When each station was empty or full, from its trips and its capacity alone.

Rounds of expectation-maximisation alternate between the hidden stock, given the rates, and the rates, given the time
that each station could serve. The result counts at a station as far as it explains the trips better than a station
that serves everyone. So a wrong capacity, or trucks that keep a station from running short, add no demand.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bikejax.chain.solve import default_device
from bikejax.chain.tiling import cpu_cores
from bikejax.demand.censoring import Inferred, rate_while_serving
from bikejax.demand.events import BINS, Events
from bikejax.demand.excursions import Excursions, excursions
from bikejax.demand.exposure import Exposure
from bikejax.demand.hidden_stock import Steps, posterior

# Demand is at most this many times what was served. At a thin station each recorded rider allows less.
LARGEST_FACTOR, _THIN_RIDERS = 4, 50
_ROUNDS = 15
# The chance of a reset in a half hour: at first, at least, and where the events leave no stock possible.
_FIRST_RESET, _LEAST_RESET, _FORCED_RESET = 0.02, 0.001, 1e-4
# Only the latest days are used, which bounds the time and the memory.
_STATION_DAYS, _FEWEST_DAYS, _MOST_DAYS = 30_000, 28, 112
# It keeps a step's likelihood far from overflow in float32.
_MOST_MISSED = 25
_RINGS = np.array([32, 64, 128, 256, 512, 1024])
# States times lanes in a tile, for a CPU's cache. Steps are padded to fortnights, so that few shapes compile.
_TILE, _STEP_UNIT = 4096, 14 * BINS
# Working days and days off get rates of their own if each has this many days. Fewer would only fit their own noise.
_DAYS_A_KIND = 4


_Daily = Float[np.ndarray, "day bin 2 station"]


class _Record(NamedTuple):
    """What was seen of the stations, on the days end to end."""

    counts: _Daily
    watched: Float[np.ndarray, "day bin 1 station"]
    # The stocks at the start of each step that would just empty, and fill, the station, less all earlier events.
    edges: Int[np.ndarray, "step 2 station"]
    # For how much of the step they would.
    time: Float[np.ndarray, "step 2 station"]
    # Whether the stock can carry over from the step before, and how often no stock fits a step's events.
    unbroken: Bool[np.ndarray, "step station"]
    impossible: Int[np.ndarray, " station"]
    capacity: Int[np.ndarray, " station"]


def _record(moves: Excursions, exposure: Exposure, capacity: np.ndarray, unlimited: np.ndarray) -> _Record:
    # A station with no limit on returns can still run out. Its stock gets room, and is never full.
    limits = np.stack([capacity > 0, (capacity > 0) & ~unlimited])
    capacity = np.where(unlimited, np.minimum(2 * capacity + 20, _RINGS[-1] - 1), capacity).astype(np.int32)
    possible = moves.extremes[:, 1] - moves.extremes[:, 0] <= capacity
    observed = exposure.recorded[:, :, None, None] & exposure.open[:, None, None]
    known = possible & observed.reshape(possible.shape) & limits[0]
    follows = np.append(False, np.diff((exposure.days[:, None] * BINS + np.arange(BINS)).ravel()) == 1)
    net = moves.counts[:, 1] - moves.counts[:, 0]
    edges = np.stack([0 * capacity, capacity]) - moves.extremes * possible[:, None]
    return _Record(
        moves.counts.reshape(-1, BINS, 2, len(capacity)).astype(np.float32),
        observed.astype(np.float32),
        edges - (np.cumsum(net, axis=0, dtype=np.int32) - net)[:, None],
        moves.time * (known[:, None] & limits),
        follows[:, None] & known & np.roll(known, 1, axis=0),
        (~possible).sum(axis=0),
        capacity,
    )


class _Tile(NamedTuple):
    """Some stations of a record, on the device. Spare lanes repeat the last, and spare steps allow any stock."""

    members: Int[np.ndarray, " member"]
    ring: int
    lanes: tuple[Array, ...]


def _tiles(record: _Record, chosen: Bool[np.ndarray, " station"]) -> Iterator[_Tile]:
    ring, spare = _RINGS[np.searchsorted(_RINGS, record.capacity, side="right")], -len(record.edges) % _STEP_UNIT
    if chosen.sum() * ring[chosen].max() <= 4 * _TILE:
        # In a small city one more shape would cost more than it saves.
        ring[:] = ring[chosen].max()
    for size in np.unique(ring[chosen]).tolist():
        group = np.flatnonzero(chosen & (ring == size))
        width = min(max(_TILE // size, 16), 2 ** max(len(group) - 1, 15).bit_length())
        width = width if default_device().platform == "cpu" else len(group)
        for first in range(0, len(group), width):
            lanes = group.take(np.arange(first, first + width), mode="clip")
            edges, time, unbroken = (
                np.pad(field.take(lanes, axis=-1), [(0, spare)] + [(0, 0)] * (field.ndim - 1))
                for field in (record.edges, record.time, record.unbroken)
            )
            edges[len(record.edges) :, 1] = record.capacity[lanes]
            fields = edges % size, time, unbroken, record.capacity[lanes]
            yield _Tile(group[first : first + width], size, jax.device_put(fields, default_device()))


@functools.partial(jax.jit, static_argnames="ring")
def _expect(lanes: tuple[Array, ...], rates: Array, chance: Array, ring: int) -> tuple[Array, Array, Array]:
    """The time spent empty and full in each step, the resets by time of day, and the log-likelihood."""
    edges, time, unbroken, capacity = lanes
    reset = jnp.where(unbroken, jnp.tile(chance, len(edges) // BINS)[:, None], 1)
    found = posterior(Steps(edges, jnp.minimum(rates * time, _MOST_MISSED), reset), capacity, ring)
    resets = jnp.where(unbroken, found.reset, 0).reshape(-1, BINS, len(capacity)).sum(axis=0)
    return found.at_edges * time, resets, found.log_likelihood


def _expectation(tiles: list[_Tile], rates: _Daily, chance: np.ndarray) -> tuple[_Daily, np.ndarray, np.ndarray]:
    """`_expect` for every station."""
    rates = rates.reshape(-1, *rates.shape[2:])
    steps, _, stations = rates.shape
    found = np.zeros_like(rates), np.zeros((BINS, stations)), np.zeros(stations)

    def solve(tile: _Tile) -> None:
        own, count = np.zeros(tile.lanes[0].shape, rates.dtype), len(tile.members)
        own[:steps, :, :count] = rates.take(tile.members, axis=-1)
        for whole, part in zip(found, _expect(tile.lanes, own, chance, tile.ring), strict=True):
            whole[..., tile.members] = np.asarray(part)[..., :count][: len(whole)]

    # XLA runs a scan on one core.
    with ThreadPoolExecutor(cpu_cores()) as pool:
        list(pool.map(solve, tiles))
    return found[0].reshape(-1, BINS, 2, stations), found[1], found[2]


def _maximisation(record: _Record, kind: np.ndarray, blocked: _Daily, volume: np.ndarray) -> tuple[_Daily, np.ndarray]:
    """The rates on each day, which are those of its kind times its volume, and those volumes."""
    kinds, serving = (kind == np.arange(kind.max() + 1)[:, None]).astype(np.float32), record.watched - blocked
    weighted = (kinds, record.counts), (kinds * volume, serving), (kinds * volume, record.watched)
    rates = rate_while_serving(*(np.moveaxis(np.tensordot(weights, daily, 1), 1, -1) for weights, daily in weighted))
    rates = np.moveaxis(rates, -1, 1).astype(np.float32, order="C")[kind]
    volume = (record.counts.sum(axis=(1, 2, 3)) + 1) / (np.einsum("dbks,dbks->d", rates, serving) + 1)
    volume /= (kinds @ volume / kinds.sum(axis=1))[kind]
    return rates * volume[:, None, None, None], volume


def infer(
    events: tuple[Events, Events],
    exposure: Exposure,
    day_off: Bool[np.ndarray, " day"],
    capacity: Int[np.ndarray, " station"],
    unlimited: Bool[np.ndarray, " station"],
) -> Inferred | None:
    """A capacity of 0 is unknown. None if no station has both a capacity and trips."""
    if not capacity.any():
        return None
    latest = np.arange(len(day_off))[::-1] < np.clip(_STATION_DAYS // len(capacity), _FEWEST_DAYS, _MOST_DAYS)
    exposure, kind = exposure.on(latest), day_off[latest].astype(int)
    kind *= np.bincount(kind, minlength=2).min() >= _DAYS_A_KIND
    record = _record(excursions(*events, exposure.days, len(capacity)), exposure, capacity, unlimited)
    riders = record.counts.sum(axis=(0, 1))
    if not (chosen := (capacity > 0) & (riders.sum(axis=0) > 0)).any():
        return None
    tiles, share = list(_tiles(record, chosen)), (LARGEST_FACTOR - 1) * riders / (riders + _THIN_RIDERS)
    most = share * riders
    occasions = (record.unbroken & chosen).reshape(len(kind), BINS, -1).sum(axis=(0, 2))

    plain, volume = _maximisation(record, kind, np.zeros_like(record.counts), np.ones(len(kind), np.float32))
    rates, chance = plain, np.full(BINS, _FIRST_RESET)
    for _ in range(_ROUNDS):
        blocked, resets, log_likelihood = _expectation(tiles, fitted := rates, chance.astype(np.float32))
        chance = np.clip((resets.sum(axis=1) + _FIRST_RESET) / (occasions + 1), _LEAST_RESET, 0.9)
        hidden = np.einsum("dbks,dbks->ks", rates, blocked)
        blocked *= np.minimum(1, (most + 1e-9) / (hidden + 1e-9))
        rates, volume = _maximisation(record, kind, blocked, volume)

    poisson = record.counts * np.log((fitted + 1e-9) / (plain + 1e-9)) - (fitted - plain) * record.watched
    evidence = log_likelihood + poisson.sum(axis=(0, 1, 2)) + np.log(_FORCED_RESET) * record.impossible
    belief = (1 + np.tanh(evidence / 2, dtype=np.float32)) / 2
    blocked, rates = (np.moveaxis(values, 1, -1) for values in (blocked * belief, rates))
    return Inferred(exposure.days, blocked, rates, 1 + share, chosen & (belief > 0.5) & (hidden > most).any(axis=0))
