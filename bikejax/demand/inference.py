"""When each station was empty or full, from its trips and its capacity alone.

Rounds of expectation-maximisation alternate between the hidden stock, given the rates, and the rates, given the time
that each station could serve. The result counts at a station as far as it explains the trips better than a station
that serves everyone. So a wrong capacity, or trucks that keep a station from running short, add no demand.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.chain.solve import default_device
from bikejax.chain.tiling import cpu_cores
from bikejax.demand.censoring import Inferred, rate_while_serving
from bikejax.demand.events import BINS, Events
from bikejax.demand.excursions import Excursions, excursions
from bikejax.demand.exposure import Exposure
from bikejax.demand.hidden_stock import Posterior, Steps, posterior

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


class _Tile(NamedTuple):
    """Some stations as the model takes them. What depends on the rates is added in each round."""

    members: Int[np.ndarray, " member"]
    lanes: Int[np.ndarray, " lane"]
    ring: int
    edges: Int[np.ndarray, "step 2 lane"]


def _tiles(moves: Excursions, capacity: np.ndarray, possible: np.ndarray, chosen: np.ndarray) -> list[_Tile]:
    net = moves.counts[:, 1] - moves.counts[:, 0]
    window = np.stack([np.zeros_like(capacity), capacity]).astype(np.int32) - moves.extremes * possible[:, None]
    window -= (np.cumsum(net, axis=0, dtype=np.int32) - net)[:, None]
    ring, tiles = _RINGS[np.searchsorted(_RINGS, capacity, side="right")], []
    if chosen.sum() * ring[chosen].max() <= 4 * _TILE:
        # In a small city one more shape would cost more than it saves.
        ring[:] = ring[chosen].max()
    for size in np.unique(ring[chosen]).tolist():
        group = np.flatnonzero(chosen & (ring == size))
        width = max(_TILE // size, 16) if default_device().platform == "cpu" else len(group)
        width = min(width, 2 ** int(np.ceil(np.log2(max(len(group), 16)))))
        for first in range(0, len(group), width):
            lanes = group.take(np.arange(first, first + width), mode="clip")
            tiles.append(_Tile(group[first : first + width], lanes, size, window[..., lanes] % size))
    return tiles


def _expectation(tiles: list[_Tile], capacity: np.ndarray, missed: np.ndarray, reset: np.ndarray) -> Posterior:
    """The posterior of every station, in NumPy."""
    device, steps = default_device(), len(reset)
    found = np.zeros_like(missed), np.zeros_like(reset), np.zeros(len(capacity))

    def solve(tile: _Tile) -> None:
        # A padded step starts with a reset and allows any stock, so it changes nothing.
        docks, spare = capacity[tile.lanes].astype(np.int32), -steps % _STEP_UNIT
        free = np.stack([0 * docks, docks]), np.zeros((2, len(docks)), missed.dtype), np.ones(len(docks), reset.dtype)
        given = tile.edges, missed[..., tile.lanes], reset[:, tile.lanes]
        padded = (np.concatenate([a, np.broadcast_to(b, (spare, *b.shape))]) for a, b in zip(given, free, strict=True))
        done = posterior(*jax.device_put((Steps._make(padded), docks), device), states=tile.ring)
        for whole, part in zip(found, map(np.asarray, done), strict=True):
            whole[..., tile.members] = (part[:steps] if part.ndim > 1 else part)[..., : len(tile.members)]

    # XLA runs a scan on one core.
    with ThreadPoolExecutor(cpu_cores()) as pool:
        list(pool.map(solve, tiles))
    return Posterior._make(found)


def infer(
    events: tuple[Events, Events],
    exposure: Exposure,
    day_off: Bool[np.ndarray, " day"],
    capacity: Int[np.ndarray, " station"],
    unlimited: Bool[np.ndarray, " station"],
) -> Inferred | None:
    """A capacity of 0 is unknown. None if no station has both a capacity and trips."""
    count = np.clip(_STATION_DAYS // len(capacity), _FEWEST_DAYS, _MOST_DAYS)
    latest = np.arange(len(exposure.days)) >= len(exposure.days) - count
    exposure, stations = exposure.on(latest), len(capacity)
    moves, days = excursions(*events, exposure.days, stations), len(exposure.days)
    counts = moves.counts.reshape(days, BINS, 2, stations).astype(np.float32)
    riders = counts.sum(axis=(0, 1))
    if not (chosen := (capacity > 0) & (riders.sum(axis=0) > 0)).any():
        return None
    # A station with no limit on returns can still run out. Its stock gets room, and is never full.
    capacity = np.where(unlimited, np.minimum(2 * capacity + 20, _RINGS[-1] - 1), capacity)
    possible = moves.extremes[:, 1] - moves.extremes[:, 0] <= capacity
    observed = (exposure.recorded[:, :, None] & exposure.open[:, None]).reshape(-1, stations)
    follows = np.append(False, np.diff((exposure.days[:, None] * BINS + np.arange(BINS)).ravel()) == 1)
    known = observed & possible
    unbroken = follows[:, None] & known & np.roll(known, 1, axis=0)
    time = moves.time * (known[:, None] & np.stack([chosen, chosen & ~unlimited]))
    tiles = _tiles(moves, capacity, possible, chosen)

    kind = day_off[latest].astype(int)
    kind *= np.bincount(kind, minlength=2).min() >= _DAYS_A_KIND
    kinds = (kind == np.arange(kind.max() + 1)[:, None]).astype(np.float32)
    watched = observed.reshape(days, BINS, 1, stations).astype(np.float32)
    most = (LARGEST_FACTOR - 1) * riders * riders / (riders + _THIN_RIDERS)

    def pooled(values: np.ndarray, weights: np.ndarray) -> Float[np.ndarray, "kind 2 station bin"]:
        return np.moveaxis(np.tensordot(kinds * weights, values, 1), 1, -1)

    def maximisation(blocked: np.ndarray, volume: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates on each day, and the days' volumes."""
        serving = watched - blocked
        rates = rate_while_serving(arrivals, pooled(serving, volume), pooled(watched, volume))
        rates = np.moveaxis(rates, -1, 1).astype(np.float32, order="C")[kind]
        volume = (daily + 1) / (np.einsum("dbks,dbks->d", rates, serving) + 1)
        volume /= (kinds @ volume / kinds.sum(axis=1))[kind]
        rates *= volume[:, None, None, None]
        return rates, volume

    arrivals, daily = pooled(counts, np.ones(days, np.float32)), counts.sum(axis=(1, 2, 3))
    plain, volume = maximisation(np.zeros_like(counts), np.ones(days, np.float32))
    rates, chance = plain, np.full(BINS, _FIRST_RESET, np.float32)
    for _ in range(_ROUNDS):
        reset = np.where(unbroken, np.tile(chance, days)[:, None], np.float32(1))
        found = _expectation(tiles, capacity, np.minimum(rates.reshape(time.shape) * time, _MOST_MISSED), reset)
        resets, chances = ((v * unbroken)[:, chosen].reshape(days, BINS, -1).sum(axis=(0, 2)) for v in (found.reset, 1))
        chance = np.clip((resets + _FIRST_RESET) / (chances + 1), _LEAST_RESET, 0.9).astype(np.float32)
        blocked, fitted = (np.asarray(found.at_edges) * time).reshape(counts.shape), rates
        hidden = np.einsum("dbks,dbks->ks", rates, blocked)
        blocked *= np.minimum(1, (most + 1e-9) / (hidden + 1e-9))
        rates, volume = maximisation(blocked, volume)

    poisson = counts * np.log((fitted + 1e-9) / (plain + 1e-9)) - (fitted - plain) * watched
    forced = np.log(_FORCED_RESET) * (~possible).sum(axis=0)
    evidence = np.asarray(found.log_likelihood) + poisson.sum(axis=(0, 1, 2)) + forced
    belief = (1 + np.tanh(evidence / 2, dtype=np.float32)) / 2
    blocked, rates = (np.moveaxis(values, 1, -1) for values in (blocked * belief, rates))
    return Inferred(exposure.days, blocked, rates, chosen & (belief > 0.5) & (hidden > most).any(axis=0))
