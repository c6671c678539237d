"""Given sequences of rentals and returns, so that demand need not be Poisson."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from bikejax._arrays import AnyArray, as_array, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.invalid import undifferentiable
from bikejax.station.patience import Patience
from bikejax.station.results import TIE, best_stock
from bikejax.station.simulation import Arrival, Runs, Simulation, as_key, as_simulation
from bikejax.station.stations import Stations, check_stations, flattened

# The kinds of event.
RENTAL = -1
NOBODY = 0
RETURN = 1


class _Sequences(NamedTuple):
    """With patience, a last event of nobody marks the end of the horizon."""

    stations: Stations
    kinds: Int[AnyArray, "station event run"]
    gaps: Float[AnyArray, "station event run"] | None
    keys: PRNGKeyArray


def _check(
    events: ArrayLike,
    capacity: ArrayLike,
    penalties: tuple[ArrayLike, ArrayLike],
    patience: Patience | None,
    times: ArrayLike | None,
    horizon: float | None,
    seed: int | PRNGKeyArray,
    max_capacity: int | None,
) -> _Sequences:
    kinds = checks.numeric("events", events)
    xp = namespace(kinds, times, horizon)
    if kinds.ndim == 0:
        raise InputError("events needs shape (events,) or (..., sequences, events).")
    kinds = xp.atleast_2d(kinds)
    known_kind = (kinds == -1) | (kinds == 0) | (kinds == 1)
    if not is_traced(known_kind) and not known_kind.all():
        raise InputError("events must be -1 for a rental, 1 for a return, or 0 for padding.")
    no_rates = np.zeros((*kinds.shape[:-2], 1), np.int8)
    stations = check_stations(no_rates, no_rates, capacity, *penalties, patience, 1.0, max_capacity)
    stations = stations.valid_where(flattened(known_kind.all(axis=(-2, -1)), stations.shape))

    def flat(array: AnyArray) -> AnyArray:
        return flattened(array, stations.shape, array.shape[-2:]).swapaxes(1, 2)

    keys = jax.random.split(as_key(seed), len(stations))
    if stations.patience is None:
        return _Sequences(stations, flat(kinds.astype(np.int8)), None, keys)

    stations = dataclasses.replace(stations, patience=undifferentiable(stations.patience))
    for mean in (side for side in stations.patience or () if side.ndim == 1):
        stations = stations.valid_where(usable := (mean == 0) | (mean == np.inf))
        if not is_traced(usable) and not usable.all():
            raise InputError("Given events have no rates to judge a wait by. Use Patience(joining=...) or math.inf.")
    if times is None or horizon is None or np.shape(times) != np.shape(events):
        raise InputError("With patience, pass times= (minutes, the shape of events) and horizon= (minutes).")
    clock = xp.where(kinds == 0, 0, xp.atleast_2d(checks.numeric("times", times))).astype(stations.rentals.dtype)
    latest = xp.maximum.accumulate(clock, axis=-1)
    ordered = (((clock == latest) | (kinds == 0)) & (clock >= 0) & (clock <= horizon)).all(axis=(-2, -1))
    stations = stations.valid_where(flattened(ordered, stations.shape))
    if xp is np and not ordered.all():
        raise InputError(f"times must be in order, from 0 to the horizon of {horizon:g} minutes.")
    end = [(0, 0)] * (kinds.ndim - 1) + [(0, 1)]
    gaps = xp.diff(xp.pad(latest, end, constant_values=horizon), axis=-1, prepend=clock.dtype.type(0))
    return _Sequences(stations, flat(xp.pad(kinds.astype(np.int8), end)), flat(gaps), keys)


def _play(one: _Sequences, stocks: Int[Array, " stock"]) -> Float[Array, "6 stock"]:
    zeros = jnp.zeros(one.kinds.shape, one.stations.rentals.dtype)
    gaps, draws = (
        (zeros, zeros) if one.gaps is None else (one.gaps, jax.random.uniform(one.keys, zeros.shape, zeros.dtype))
    )
    start = Runs.start(one.stations, stocks, one.kinds.shape[-1])
    arrivals = Arrival(jnp.asarray(one.kinds), jnp.asarray(gaps), draws, zeros)
    runs, _ = jax.lax.scan(lambda runs, arrival: (runs.after(arrival, one.stations), None), start, arrivals)
    return runs.summary(one.stations)


@jax.jit
def _play_all_stocks(sequences: _Sequences) -> Float[Array, "station 6 stock"]:
    stocks = jnp.arange(sequences.stations.max_capacity + 1)
    return jax.lax.map(lambda one: _play(one, stocks), sequences, batch_size=64)


@jax.jit
@jax.vmap
def _bisect(one: _Sequences) -> Int[Array, ""]:
    """Finds both ends of the flat bottom of a convex curve, and the point in it nearest half full."""
    capacity = one.stations.capacity
    thresholds = jnp.array([-TIE, TIE], one.stations.rentals.dtype)

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) // 2
        here, next_up = _play(one, jnp.concatenate([middle, middle + 1]))[4].reshape(2, 2)
        falling = (next_up - here < thresholds) & (low < high)
        return jnp.where(falling, middle + 1, low), jnp.where(falling, high, middle)

    start = jnp.zeros(2, jnp.int32), jnp.full(2, capacity)
    (first, last), _ = jax.lax.fori_loop(0, one.stations.max_capacity.bit_length(), halve, start)
    return jnp.clip(capacity // 2, first, last)


def simulate_events(
    events: Int[ArrayLike, "... sequence event"],
    capacity: ArrayLike,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    times: Float[ArrayLike, "... sequence event"] | None = None,
    horizon: float | None = None,
    seed: int | PRNGKeyArray = 0,
    max_capacity: int | None = None,
) -> Simulation:
    """Plays given days at each station from every starting stock, and averages over the days.

    Args:
        events: In order, -1 for a rental and 1 for a return, with 0 as padding. One axis is a single sequence.
        capacity: Docks. Like the penalties, it broadcasts against the leading axes.
        rental_penalty: The penalty for a lost rental.
        return_penalty: The penalty for a lost return.
        patience: Infinite, or with `joining` chances.
        times: With patience, the minute of each event.
        horizon: With patience, the minute at which waiting stops being counted.
        seed: For the decisions to join a queue.
        max_capacity: The last stock on the curves. Needed only when `capacity` is traced.

    Example:
        >>> import bikejax
        >>> bikejax.simulate_events([-1, -1, 1, 1, 1], capacity=2).penalty.tolist()
        [3.0, 2.0, 1.0]
    """
    sequences = _check(events, capacity, (rental_penalty, return_penalty), patience, times, horizon, seed, max_capacity)
    return as_simulation(sequences.stations, _play_all_stocks(sequences))


def target_for_events(
    events: Int[ArrayLike, "... sequence event"],
    capacity: ArrayLike,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    times: Float[ArrayLike, "... sequence event"] | None = None,
    horizon: float | None = None,
    seed: int | PRNGKeyArray = 0,
    max_capacity: int | None = None,
) -> Int[Array, "..."]:
    """The target of `simulate_events`, from a number of stocks logarithmic in the capacity.

    The curve of any sequence is convex if nobody waits or everybody does, so it is bisected. With any other
    patience it need not be, and every stock is played.

    Example:
        >>> import bikejax
        >>> int(bikejax.target_for_events([-1, -1, 1, 1, 1], capacity=2))
        2
    """
    sequences = _check(events, capacity, (rental_penalty, return_penalty), patience, times, horizon, seed, max_capacity)
    stations = sequences.stations
    if all(p.ndim == 1 and not is_traced(p) and np.isinf(p).all() for p in stations.patience or ()):
        return to_jax(stations.restore(as_array(_bisect(sequences))))
    return to_jax(best_stock(as_simulation(stations, _play_all_stocks(sequences)).penalty))
