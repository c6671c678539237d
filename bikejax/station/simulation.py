"""Monte Carlo simulation of a station, user by user. It shares no code with the chain, so it can check it."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from bikejax._arrays import as_array
from bikejax._memory import must_fit
from bikejax.compiled import native
from bikejax.compiled.accelerated import Arrays, Operation
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.invalid import undifferentiable
from bikejax.station.patience import Patience
from bikejax.station.runs import NOBODY, RENTAL, RETURN, Arrival, Moments, Runs, Simulation, as_key, restored
from bikejax.station.stations import Stations


class _RunsSoFar(NamedTuple):
    """The runs so far. `clock` counts expected arrivals, so users come at rate 1 by it, and `minute` is real time."""

    runs: Runs
    clock: Float[Array, " run"]
    minute: Float[Array, " run"]
    key: PRNGKeyArray


def _played(station: Stations, key: PRNGKeyArray, stocks: Int[Array, " stock"], replications: int) -> Runs:
    dtype = station.rentals.dtype
    rate = station.rentals + station.returns
    minutes = jnp.ones_like(rate) if station.minutes is None else station.minutes
    clock_at_start = jnp.cumulative_sum(rate, include_initial=True)
    minute_at_start = jnp.cumulative_sum(minutes, include_initial=True)
    last_clock = clock_at_start[-1]
    last_minute = minute_at_start[-1]

    def next_user(so_far: _RunsSoFar) -> _RunsSoFar:
        key, draws = jax.random.split(so_far.key)
        spacing_draw, side_draw, patience_draw = jax.random.uniform(draws, (3, replications), dtype)
        clock = so_far.clock - jnp.log1p(-spacing_draw)
        over = clock >= last_clock

        interval = jnp.searchsorted(clock_at_start, clock, side="right") - 1
        interval = jnp.minimum(interval, len(rate) - 1)
        minutes_into_it = minutes[interval] * (clock - clock_at_start[interval]) / rate[interval]
        minute = jnp.where(over, last_minute, minute_at_start[interval] + minutes_into_it)

        rents = side_draw * rate[interval] < station.rentals[interval]
        other_side = jnp.where(rents, station.returns[interval], station.rentals[interval])
        arrival = Arrival(
            kind=jnp.where(over, NOBODY, jnp.where(rents, RENTAL, RETURN)),
            gap=minute - so_far.minute,
            draw=patience_draw,
            relief=other_side / minutes[interval],
        )
        return _RunsSoFar(so_far.runs.after(arrival, station), clock, minute, key)

    def any_run_goes_on(so_far: _RunsSoFar) -> Array:
        return so_far.clock.min() < last_clock

    zero = jnp.zeros(replications, dtype)
    start = _RunsSoFar(Runs.start(station, stocks, replications), zero, zero, key)
    end = jax.lax.while_loop(any_run_goes_on, next_user, start)
    return end.runs


@functools.partial(jax.jit, static_argnames="replications")
def _with_patience(stations: Stations, key: PRNGKeyArray, replications: int) -> Simulation:
    keys = jax.random.split(key, len(stations))
    every_stock = jnp.arange(stations.max_capacity + 1)

    def simulate_one(station_and_key: tuple[Stations, PRNGKeyArray]) -> Simulation:
        station, own_key = station_and_key
        return _played(station, own_key, every_stock, replications).summary(station)

    return jax.lax.map(simulate_one, (stations, keys))


@dataclasses.dataclass(frozen=True)
class _Days(Operation):
    """From the rates, the capacities and two words of a seed for each station, to the `Moments` of its runs."""

    replications: int
    max_capacity: int
    compiles: bool

    @property
    def is_compiled(self) -> bool:
        return self.compiles

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        rentals, *_ = operands
        shape = (rentals.shape[0], len(Moments._fields), self.max_capacity + 1)
        return [jax.ShapeDtypeStruct(shape, rentals.dtype)]

    def definition(self, *operands: Array) -> Arrays:
        def simulate_one(own: Arrays) -> Float[Array, "moment stock"]:
            rentals, returns, capacity, seed = own
            no_price = jnp.zeros((), rentals.dtype)
            prices = (no_price, no_price)
            station = Stations(rentals, returns, None, capacity, prices, None, jnp.bool(True), (), self.max_capacity)
            key = jax.random.wrap_key_data(seed, impl="threefry2x32")
            runs = _played(station, key, jnp.stack([0 * capacity, capacity]), self.replications)
            return jnp.stack(runs.moments_of_every_stock(station))

        return [jax.lax.map(simulate_one, operands)]

    def compiled(self, *operands: Array) -> Arrays:
        call = jax.ffi.ffi_call("bikejax_simulation", self.results(*operands))
        return call(*operands, replications=np.int64(self.replications))


@functools.partial(jax.jit, static_argnames="days")
def _without_patience(stations: Stations, key: PRNGKeyArray, days: _Days) -> Simulation:
    seeds = jax.random.bits(key, (len(stations), 2), jnp.uint32)
    (moments,) = days(stations.rentals, stations.returns, stations.capacity, seeds)
    of_rental, of_return = (jnp.asarray(price)[:, None] for price in stations.prices)
    return Moments(*moments.swapaxes(0, 1)).summary(of_rental, of_return, days.replications)


def simulate(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    *,
    replications: int = 1000,
    seed: int | PRNGKeyArray = 0,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    max_capacity: int | None = None,
) -> Simulation:
    """Simulates Poisson demand. All of a station's starting stocks meet the same users, and no queue is cut.

    `seed` is an integer or a JAX key. It repeats on one installation, but compiled code draws other users than JAX
    does. The other arguments are `penalty_curves`'s. In float32 the clock loses accuracy past about 100,000 arrivals
    in a horizon. It has derivatives by the penalties only.

    Example:
        >>> import bikejax
        >>> low, high = bikejax.simulate([6.0, 1.0], [1.0, 4.0], 10).confidence_interval(0.999)
        >>> bool(low[8] < 0.48 < high[8])
        True
    """
    stations = check_stations(
        rentals, returns, capacity, rental_penalty, return_penalty, patience, minutes, max_capacity
    )
    replications = checks.count("replications", replications, 1)
    must_fit("replications and stocks", "Run fewer at a time.", replications, stations.max_capacity + 1, bytes_each=16)
    total = as_array(stations.rentals + stations.returns).sum(axis=-1)
    # Past this the clock cannot advance by one arrival, and the loop would not end.
    largest = 0.5 / float(jnp.finfo(total.dtype).eps)
    fine = checks.within("A station's total of arrivals", total, largest, "Simulate that many in float64.")
    stations = dataclasses.replace(
        stations,
        rentals=jnp.where(fine[:, None], stations.rentals, 0),
        returns=jnp.where(fine[:, None], stations.returns, 0),
        valid=stations.valid & fine,
    )
    drawn = undifferentiable({name: getattr(stations, name) for name in ("rentals", "returns", "minutes", "patience")})
    simulated = dataclasses.replace(stations, **drawn)
    if patience is not None:
        return restored(stations, _with_patience(simulated, as_key(seed), replications))
    days = _Days(replications, stations.max_capacity, compiles=native.status().instruction_set is not None)
    by_station = _without_patience(simulated, as_key(seed), days)
    return restored(stations, by_station)
