"""Days of a network, rider by rider. It shares no code with the chain or the mean field, so it can check them.

A ride's length depends only on where the rider wanted to go, so a day's events can be drawn and sorted in advance, and
every plan meets the same ones.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, to_jax
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.coupled.network import OUTSIDE, Network, NetworkLosses, check_trips
from bikejax.station import checks

_NOWHERE, _NO_BIKE = -1, -2
_Pairs = Int[np.ndarray, " pair"]


class _Events(NamedTuple):
    station: Int[AnyArray, " event"]
    # 0 for a rental, and 1 for a return.
    side: Int[AnyArray, " event"]
    # A return's own rental. Other events have -1, which is padding, and so never fails.
    rental: Int[AnyArray, " event"]


class Spill(NamedTuple):
    """The riders a day who wanted one station and used another."""

    plan: _Pairs
    side: _Pairs
    wanted: _Pairs
    used: _Pairs
    riders: Float[np.ndarray, " pair"]


def _draw_day(network: Network, reached: Float[np.ndarray, " flow"], rng: np.random.Generator) -> tuple[_Events, int]:
    """The events in order, and how many are within the horizon. `reached` is the running total of the trips, from 0."""
    riders = rng.poisson(reached[-1])
    flow = np.searchsorted(reached, np.sort(rng.random(riders)) * reached[-1], side="right") - 1
    interval, ends, moment = network.interval[flow], network.minutes.cumsum(), 1e-9
    start = ends[interval] - network.minutes[interval] * rng.random(riders)
    time = np.concatenate([start, start + network.trip_minutes[flow] + moment])
    station = np.concatenate([network.origin[flow], network.destination[flow]])
    order = np.argsort(time)
    order = order[station[order] != OUTSIDE]
    place = np.full(3 * riders, -1)
    place[riders + order] = np.arange(len(order))
    return _Events(station[order], order >= riders, place[order]), int(np.sum(time[order] <= ends[-1] + moment))


def _choices(network: Network) -> tuple[Int[np.ndarray, "2 station rank"], Float[np.ndarray, "2 station station"]]:
    """The stations that a renter and a returner try in turn, ending in -1, and the minutes lost by using each."""
    walk = network.walk_minutes.copy()
    np.fill_diagonal(walk, -1)
    minutes = np.stack([np.where(walk <= network.walk, walk, np.inf), network.ride_minutes + walk.T])
    ranks = np.where(np.isfinite(minutes), walk[None], np.inf)
    order = np.argsort(ranks, axis=-1, kind="stable").astype(np.int32)
    order[np.arange(len(walk)) >= np.isfinite(ranks).sum(axis=-1, keepdims=True)] = _NOWHERE
    return np.pad(order, ((0, 0), (0, 0), (0, 1)), constant_values=_NOWHERE), minutes


@jax.jit
def _follow(
    choices: Int[Array, "2 station rank"],
    capacity: Int[Array, " station"],
    stock: Int[Array, " station"],
    events: _Events,
    count: Int[Array, ""],
) -> tuple[Int[Array, " station"], Int[Array, " event"]]:
    """The stocks after `count` events, and the station that served each.

    The loop touches only scalars, so XLA compiles it into one function, which is a hundred times as fast.
    """

    def happen(event: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        stock, used, has_bike = state
        wanted, side = events.station[event], events.side[event]

        def refuses(rank: Array) -> Bool[Array, ""]:
            station = choices[side, wanted, rank]
            return has_bike & (station != _NOWHERE) & (stock[station] == side * capacity[station])

        rank = lax.while_loop(refuses, lambda rank: rank + 1, jnp.int32(0))
        station = jnp.where(has_bike, choices[side, wanted, rank], _NO_BIKE)
        stock = stock.at[station].set(stock[station] + jnp.where(station >= 0, 2 * side - 1, 0))
        used = used.at[event].set(station)
        # Looking ahead reads `used` only after it is written. Otherwise XLA copies it at every event.
        return stock, used, used[events.rental[event + 1]] != _NOWHERE

    return lax.fori_loop(jnp.int32(0), count, happen, (stock, jnp.asarray(events.station), jnp.bool(True)))[:2]


def _tally(
    network: Network, minutes: np.ndarray, events: _Events, count: int, stock: np.ndarray, used: np.ndarray
) -> tuple[Float[np.ndarray, "field station"], Int[np.ndarray, "3 rider"]]:
    """One plan's day, as the fields of `NetworkLosses`, and the side and both stations of each rider who moved on."""
    away = np.flatnonzero((used[:count] != events.station[:count]) & (used[:count] != _NO_BIKE))
    side, wanted, other = riders = np.stack([events.side[away], events.station[away], used[away]])
    lost = other == _NOWHERE
    cost = np.where(lost, network.lost_minutes, minutes[side, wanted, other])
    outcomes = [outcome & (side == own) for outcome in (lost, ~lost) for own in (0, 1)]
    riding = np.bincount(events.station[count:], used[events.rental[count:]] != _NOWHERE, len(stock))
    totals = [np.bincount(wanted, each, len(stock)) for each in (cost, *outcomes)]
    return np.array([*totals, stock, riding], float), riders[:, ~lost]


def simulated(
    network: Network, trips: Float[np.ndarray, " flow"], plans: Int[np.ndarray, "plan station"], days: int, seed: int
) -> tuple[NetworkLosses, Spill]:
    """A day's riders depend only on the seed and its number. Losses are NumPy arrays, by plan, day and station."""
    reached = np.cumulative_sum(trips, dtype=float, include_initial=True)
    must_fit("plans, days and stations", "Simulate fewer days.", len(plans), days, plans.shape[1], bytes_each=112)
    must_fit("riders in a day", "Check the trips.", reached[-1], bytes_each=200)
    choices, minutes = _choices(network)
    # One event follows another, which is no work for an accelerator.
    streets = jax.device_put((choices, network.capacity), jax.local_devices(backend="cpu")[0])
    fields: Any = np.zeros((7, len(plans), days, plans.shape[1]))
    moves, shape = [], (len(plans), *minutes.shape)
    for day in range(days):
        events, count = _draw_day(network, reached, np.random.default_rng([seed, day]))
        # Lengths are powers of two, so that days share a compilation.
        padded = np.zeros((3, 2 ** max(len(events.side), 1000).bit_length()), np.int32)
        padded[:, : len(events.side)] = events
        today = _Events(*padded), np.int32(count)
        for plan, ends in enumerate([_follow(*streets, start, *today) for start in plans.astype(np.int32)]):
            fields[:, plan, day], moved = _tally(network, minutes, events, count, *map(np.asarray, ends))
            moves.append(np.ravel_multi_index((plan, *moved), shape))
    pairs, riders = np.unique(np.concatenate(moves), return_counts=True)
    plan_of, side, wanted, used = np.unravel_index(pairs, shape)
    return NetworkLosses(*fields), Spill(plan_of, side, wanted, used, riders / days)


@checks.needs_known_values
def simulate_network(
    network: Network,
    trips: Float[ArrayLike, " flow"],
    stock: Int[ArrayLike, "*plan station"],
    *,
    days: int = 400,
    seed: int = 0,
) -> NetworkLosses:
    """Follows each rider through random days, on the CPU. It needs known values.

    Results have the shape `(*plan, day, station)`. All plans meet the same riders, so compare them day by day.

    Args:
        network: The stations and their flows.
        trips: The expected riders of each flow.
        stock: The bikes at the start, for one plan or several.
        days: The days to simulate.
        seed: The seed of the riders.
    """
    rates, start = np.asarray(check_trips(network, trips)[0]), np.asarray(checks.numeric("stock", stock))
    if start.shape[-1:] != network.capacity.shape or not start.size:
        raise InputError(f"stock has shape {start.shape}. Give one for each of the {len(network.capacity)} stations.")
    checks.within("stock", start, network.capacity, "Give whole bikes, from 0 to the station's docks.", whole=True)
    days, seed = checks.count("days", days, 1), checks.count("seed", seed)
    losses, _ = simulated(network, rates, start.reshape(-1, start.shape[-1]), days, seed)
    return to_jax(jax.tree.map(lambda field: field.reshape(*start.shape[:-1], days, -1), losses))
