"""Given sequences of rentals and returns, so that demand need not be Poisson."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from bikejax._arrays import AnyArray, as_array, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.invalid import undifferentiable
from bikejax.station.patience import Patience, is_table
from bikejax.station.results import TIE, best_stock
from bikejax.station.runs import NOBODY, RENTAL, RETURN, Arrival, Runs, Simulation, as_key, restored
from bikejax.station.stations import Stations, flattened

# So many stations are played at once, which bounds the memory.
_STATIONS_A_BATCH = 64


class _GivenSequences(NamedTuple):
    """Each sequence is one run. With patience, a last event of nobody marks the end of the horizon."""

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
) -> _GivenSequences:
    kinds = checks.numeric("events", events)
    if kinds.ndim == 0:
        raise InputError("events needs shape (events,) or (..., sequences, events).")
    xp = namespace(kinds, times, horizon)
    kinds = xp.atleast_2d(kinds)
    known_kind = (kinds == RENTAL) | (kinds == NOBODY) | (kinds == RETURN)
    if not is_traced(known_kind) and not known_kind.all():
        raise InputError("events must be -1 for a rental, 1 for a return, or 0 for padding.")

    no_rates = np.zeros((*kinds.shape[:-2], 1), np.int8)
    stations = check_stations(no_rates, no_rates, capacity, *penalties, patience, 1.0, max_capacity)
    stations = _valid_where_all(stations, known_kind)
    keys = jax.random.split(as_key(seed), len(stations))

    def by_station(array: AnyArray) -> AnyArray:
        return flattened(array, stations.shape, array.shape[-2:]).swapaxes(1, 2)

    if stations.patience is None:
        return _GivenSequences(stations, by_station(kinds.astype(np.int8)), None, keys)

    stations = _check_patience(stations)
    if times is None or horizon is None or np.shape(times) != np.shape(events):
        raise InputError("With patience, pass times= (minutes, the shape of events) and horizon= (minutes).")
    minute = xp.atleast_2d(checks.numeric("times", times))
    minute = xp.where(kinds == NOBODY, 0, minute).astype(stations.rentals.dtype)
    latest = xp.maximum.accumulate(minute, axis=-1)
    in_order = (minute == latest) | (kinds == NOBODY)
    fine = in_order & (minute >= 0) & (minute <= horizon)
    if not is_traced(fine) and not fine.all():
        raise InputError(f"times must be in order, from 0 to the horizon of {horizon:g} minutes.")
    stations = _valid_where_all(stations, fine)

    one_more_event = [(0, 0)] * (kinds.ndim - 1) + [(0, 1)]
    kinds = xp.pad(kinds.astype(np.int8), one_more_event, constant_values=NOBODY)
    latest = xp.pad(latest, one_more_event, constant_values=horizon)
    gaps = xp.diff(latest, axis=-1, prepend=minute.dtype.type(0))
    return _GivenSequences(stations, by_station(kinds), by_station(gaps), keys)


def _valid_where_all(stations: Stations, fine: Bool[AnyArray, "... sequence event"]) -> Stations:
    return stations.valid_where(flattened(fine.all(axis=(-2, -1)), stations.shape))


def _check_patience(stations: Stations) -> Stations:
    """A mean patience is judged against the rates. Without rates, only never waiting and always waiting are left."""
    patience = undifferentiable(stations.patience)
    stations = dataclasses.replace(stations, patience=patience)
    means = [side for side in patience or () if not is_table(side)]
    for mean in means:
        usable = (mean == 0) | (mean == np.inf)
        if not is_traced(usable) and not usable.all():
            raise InputError("Given events have no rates to judge a wait by. Use Patience(joining=...) or math.inf.")
        stations = stations.valid_where(usable)
    return stations


def _play(one: _GivenSequences, stocks: Int[Array, " stock"]) -> Simulation:
    """One station's sequences, from each of these stocks."""
    zeros = jnp.zeros(one.kinds.shape, one.stations.rentals.dtype)
    arrivals = Arrival(jnp.asarray(one.kinds), gap=zeros, draw=zeros, relief=zeros)
    if one.gaps is not None:
        draws = jax.random.uniform(one.keys, zeros.shape, zeros.dtype)
        arrivals = arrivals._replace(gap=jnp.asarray(one.gaps), draw=draws)

    def arrive(runs: Runs, arrival: Arrival) -> tuple[Runs, None]:
        return runs.after(arrival, one.stations), None

    start = Runs.start(one.stations, stocks, runs=one.kinds.shape[-1])
    end, _ = jax.lax.scan(arrive, start, arrivals)
    return end.summary(one.stations)


@jax.jit
def _play_all_stocks(sequences: _GivenSequences) -> Simulation:
    stocks = jnp.arange(sequences.stations.max_capacity + 1)
    return jax.lax.map(lambda one: _play(one, stocks), sequences, batch_size=_STATIONS_A_BATCH)


@jax.jit
@jax.vmap
def _bisect(one: _GivenSequences) -> Int[Array, ""]:
    """Finds both ends of the flat bottom of a convex curve, and the point in it nearest half full.

    The two searches run side by side: one for where the curve stops falling, and one for where it starts to rise.
    """
    capacity = one.stations.capacity
    slope_at_end = jnp.array([-TIE, TIE], one.stations.rentals.dtype)

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) // 2
        here, one_more = _play(one, jnp.concatenate([middle, middle + 1])).penalty.reshape(2, 2)
        end_is_above = (one_more - here < slope_at_end) & (low < high)
        return jnp.where(end_is_above, middle + 1, low), jnp.where(end_is_above, high, middle)

    everything = (jnp.zeros(2, jnp.int32), jnp.full(2, capacity))
    halvings = one.stations.max_capacity.bit_length()
    (first, last), _ = jax.lax.fori_loop(0, halvings, halve, everything)
    return jnp.clip(capacity // 2, first, last)


def _is_convex(stations: Stations) -> bool:
    """Whether it is known that nobody waits, or that everybody does."""
    if stations.patience is None:
        return True
    return all(not is_table(side) and not is_traced(side) and np.isinf(side).all() for side in stations.patience)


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
    return restored(sequences.stations, _play_all_stocks(sequences))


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
    if _is_convex(stations):
        return to_jax(stations.restore(as_array(_bisect(sequences))))
    return to_jax(best_stock(restored(stations, _play_all_stocks(sequences)).penalty))
