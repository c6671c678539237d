"""Drawing days of a network in NumPy, and following their riders in JAX.

A ride's length depends only on where the rider wanted to go, so a day's events can be drawn and sorted in advance, and
every plan meets the same ones.
"""

from __future__ import annotations

import collections
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from bikejax._arrays import AnyArray
from bikejax.networks.choices import NOWHERE, Choices
from bikejax.networks.network import OUTSIDE, RENTERS, RETURNERS, Network, NetworkLosses

# In place of a station, for a return that never came because its rental found no bike.
_NO_BIKE = -2
# In place of a return's own rental. As an index it picks the padding of a day's events, which never fails.
_NO_RENTAL = -1
# A return comes at least this many minutes after its rental, so that sorting keeps them in order.
_MOMENT = 1e-9
# Shorter days are padded as if they had this many events, so that they share a compilation.
_FEWEST_EVENTS = 1000


class _OrderedEvents(NamedTuple):
    """A day's rentals and returns in order of time, each with its station, its side, and a return's own rental."""

    station: Int[AnyArray, " event"]
    side: Int[AnyArray, " event"]
    rental: Int[AnyArray, " event"]


class _DrawnDay(NamedTuple):
    """The first `within_horizon` events happen. The later ones are the returns of the bikes that are still out."""

    events: _OrderedEvents
    within_horizon: int


class _DaySoFar(NamedTuple):
    """The stocks, the station that served each event so far, and whether the next event's rider has a bike."""

    stock: Int[AnyArray, " station"]
    used: Int[AnyArray, " event"]
    has_bike: Bool[AnyArray, ""]


class _TurnedAway(NamedTuple):
    """The riders whom the station that they wanted did not serve."""

    side: Int[np.ndarray, " rider"]
    wanted: Int[np.ndarray, " rider"]
    used: Int[np.ndarray, " rider"]


def _draw_day(network: Network, trips_before: Float[np.ndarray, " flow"], rng: np.random.Generator) -> _DrawnDay:
    """`trips_before` is the running total of the trips, from 0 to their sum."""
    total = trips_before[-1]
    riders = rng.poisson(total)
    place_in_total = np.sort(rng.random(riders)) * total
    flow = np.searchsorted(trips_before, place_in_total, side="right") - 1

    interval = network.interval[flow]
    interval_ends = network.minutes.cumsum()
    rented_at = interval_ends[interval] - network.minutes[interval] * rng.random(riders)
    returned_at = rented_at + network.trip_minutes[flow] + _MOMENT

    # All the rentals come first here, and then the returns in the same order.
    time = np.concatenate([rented_at, returned_at])
    station = np.concatenate([network.origin[flow], network.destination[flow]])
    order = np.argsort(time)
    order = order[station[order] != OUTSIDE]
    place_in_day = np.full(2 * riders, _NO_RENTAL)
    place_in_day[order] = np.arange(len(order))
    rental = np.concatenate([np.full(riders, _NO_RENTAL), place_in_day[:riders]])

    side = np.where(order < riders, RENTERS, RETURNERS)
    within_horizon = np.sum(time[order] <= interval_ends[-1] + _MOMENT)
    return _DrawnDay(_OrderedEvents(station[order], side, rental[order]), int(within_horizon))


def _padded(events: _OrderedEvents) -> _OrderedEvents:
    """The events at a length that is a power of two, so that days share a compilation."""
    count = len(events.side)
    length = 2 ** max(count, _FEWEST_EVENTS).bit_length()
    padded = np.zeros((len(events), length), np.int32)
    padded[:, :count] = events
    return _OrderedEvents(*padded)


@jax.jit
def _follow(
    choices: Int[Array, "side station rank"],
    capacity: Int[Array, " station"],
    stock: Int[Array, " station"],
    events: _OrderedEvents,
    count: Int[Array, ""],
) -> _DaySoFar:
    """Lets the first `count` events happen.

    The loop touches only scalars, so XLA compiles it into one function, which is a hundred times as fast.
    """

    def happen(event: Array, so_far: _DaySoFar) -> _DaySoFar:
        stock, used, has_bike = jax.tree.map(jnp.asarray, so_far)
        wanted = events.station[event]
        side = events.side[event]

        def refuses(rank: Array) -> Bool[Array, ""]:
            station = choices[side, wanted, rank]
            # A side is 0 or 1, so this is no bikes for a renter, and a full station for a returner.
            blocking_stock = side * capacity[station]
            return has_bike & (station != NOWHERE) & (stock[station] == blocking_stock)

        rank = lax.while_loop(refuses, lambda rank: rank + 1, jnp.int32(0))
        station = jnp.where(has_bike, choices[side, wanted, rank], _NO_BIKE)
        bikes_added = jnp.where(station >= 0, 2 * side - 1, 0)
        stock = stock.at[station].set(stock[station] + bikes_added)
        used = used.at[event].set(station)
        # Looking ahead reads `used` only after it is written. Otherwise XLA copies it at every event.
        next_has_bike = used[events.rental[event + 1]] != NOWHERE
        return _DaySoFar(stock, used, next_has_bike)

    morning = _DaySoFar(stock, used=jnp.asarray(events.station), has_bike=jnp.bool(True))
    return lax.fori_loop(jnp.int32(0), count, happen, morning)


def _turned_away(day: _DrawnDay, used: Int[np.ndarray, " event"]) -> _TurnedAway:
    wanted = day.events.station[: day.within_horizon]
    used = used[: day.within_horizon]
    away = np.flatnonzero((used != wanted) & (used != _NO_BIKE))
    return _TurnedAway(np.asarray(day.events.side[away]), np.asarray(wanted[away]), used[away])


def _losses(
    network: Network, choices: Choices, day: _DrawnDay, evening: _DaySoFar, riders: _TurnedAway
) -> dict[str, np.ndarray]:
    """One plan's day, as the fields of `NetworkLosses`."""
    stations = len(network.capacity)

    def by_station(each_rider: np.ndarray) -> np.ndarray:
        return np.bincount(riders.wanted, each_rider, stations)

    lost = riders.used == NOWHERE
    renter = riders.side == RENTERS
    detour = choices.minutes[riders.side, riders.wanted, riders.used]
    due_at = day.events.station[day.within_horizon :]
    got_a_bike = evening.used[day.events.rental[day.within_horizon :]] != NOWHERE
    return {
        "minutes": by_station(np.where(lost, network.lost_minutes, detour)),
        "lost_rentals": by_station(lost & renter),
        "lost_returns": by_station(lost & ~renter),
        "walked": by_station(~lost & renter),
        "rode_on": by_station(~lost & ~renter),
        "stock": np.asarray(evening.stock),
        "riding": np.bincount(due_at, got_a_bike, stations),
    }


def followed(
    network: Network,
    choices: Choices,
    trips: Float[np.ndarray, " flow"],
    plans: Int[np.ndarray, "plan station"],
    days: int,
    seed: int,
    spill: Int[np.ndarray, "plan side station station"] | None,
) -> NetworkLosses:
    """The losses by plan, day and station. Each rider who wanted one station and used another is added to `spill`."""
    trips_before = np.cumulative_sum(trips, dtype=float, include_initial=True)
    # One event follows another, which is no work for an accelerator.
    cpu = jax.local_devices(backend="cpu")[0]
    tried, capacity = jax.device_put((choices.stations, network.capacity), cpu)

    losses: dict[str, Any] = collections.defaultdict(lambda: np.zeros((len(plans), days, len(network.capacity))))
    for number in range(days):
        day = _draw_day(network, trips_before, np.random.default_rng([seed, number]))
        events = _padded(day.events)
        count = np.int32(day.within_horizon)
        # All plans are started before the first is read, so that counting overlaps with following.
        evenings = [_follow(tried, capacity, stock, events, count) for stock in plans.astype(np.int32)]
        for plan, running in enumerate(evenings):
            evening = _DaySoFar(*map(np.asarray, running))
            riders = _turned_away(day, np.asarray(evening.used))
            for name, by_station in _losses(network, choices, day, evening, riders).items():
                losses[name][plan, number] = by_station
            if spill is not None:
                served = riders.used != NOWHERE
                np.add.at(spill[plan], (riders.side[served], riders.wanted[served], riders.used[served]), 1)
    return NetworkLosses(**losses)
