"""Monte Carlo simulation of a station, user by user. It shares no code with the chain, so it can check it."""

from __future__ import annotations

import dataclasses
import functools
import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from bikejax._arrays import as_array, is_traced, to_jax
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.station import checks
from bikejax.station.invalid import undifferentiable
from bikejax.station.patience import Patience
from bikejax.station.results import best_stock, result
from bikejax.station.stations import Stations, check_stations


@result
class Simulation:
    """Means over the runs for each starting stock. Past a station's capacity they are `+inf`.

    Attributes:
        lost_rentals: Renters who left without a bike.
        lost_returns: Returners who left without a dock.
        rental_wait: The minutes that renters waited in all.
        return_wait: The same for returners.
        penalty: The sum of those four, each times its penalty.
        standard_error: The standard error of `penalty`. NaN for a single run.
    """

    lost_rentals: Float[Array, "... stock"]
    lost_returns: Float[Array, "... stock"]
    rental_wait: Float[Array, "... stock"]
    return_wait: Float[Array, "... stock"]
    penalty: Float[Array, "... stock"]
    standard_error: Float[Array, "... stock"]

    @property
    def target(self) -> Int[Array, "..."]:
        """The stock with the lowest mean penalty."""
        return to_jax(best_stock(self.penalty))

    def confidence_interval(self, level: float = 0.95) -> tuple[Float[Array, "... stock"], Float[Array, "... stock"]]:
        """The normal interval around `penalty`."""
        if is_traced(level) or not 0 < level < 1:
            raise InputError(f"level is {level}. Give a known confidence between 0 and 1, such as 0.95.")
        error = jnp.where(jnp.isinf(self.penalty), 0, self.standard_error)
        margin = statistics.NormalDist().inv_cdf((1 + level) / 2) * error
        return self.penalty - margin, self.penalty + margin


class Arrival(NamedTuple):
    """The next user in each run of one station."""

    # -1 for a renter, 1 for a returner, 0 for nobody.
    kind: Int[Array, " run"]
    # Minutes since the user before.
    gap: Float[Array, " run"]
    # Uniform from 0 to 1. It decides whether this user waits.
    draw: Float[Array, " run"]
    # Users who would shorten this one's queue, a minute.
    relief: Float[Array, " run"]


class Runs(NamedTuple):
    """All runs from all stocks. A level below 0 or above the capacity is a queue."""

    level: Int[Array, "stock run"]
    # Lost rentals, lost returns, and with patience the minutes that each side has waited.
    totals: tuple[Float[Array, "stock run"], ...]

    @staticmethod
    def start(station: Stations, stocks: Int[Array, " stock"], runs: int) -> "Runs":
        level = jnp.broadcast_to(stocks[:, None].astype(jnp.int32), (len(stocks), runs))
        return Runs(level, tuple(jnp.zeros(level.shape, price.dtype) for price in station.prices))

    def after(self, arrival: Arrival, station: Stations) -> "Runs":
        kind, gap, draw, relief = (field[None] for field in arrival)
        queues = -self.level, self.level - station.capacity
        leaves = [(kind == side) & (queue >= 0) for side, queue in zip((-1, 1), queues, strict=True)]
        waited = []
        for side, patience in enumerate(station.patience or ()):
            ahead = jnp.maximum(queues[side], 0)
            waited.append(gap * ahead.astype(gap.dtype))
            if patience.ndim:
                joins = draw < jnp.asarray(patience).at[ahead].get(mode="fill", fill_value=0)
            else:
                will_wait = -patience * jnp.log1p(-draw)
                joins = jnp.isinf(patience) | (will_wait * relief > (ahead + 1).astype(gap.dtype))
            leaves[side] &= ~joins
        level = self.level + jnp.where(leaves[0] | leaves[1], 0, kind).astype(jnp.int32)
        added = [*leaves, *waited]
        return Runs(level, tuple(t + a.astype(t.dtype) for t, a in zip(self.totals, added, strict=True)))

    def summary(self, station: Stations) -> Float[Array, "6 stock"]:
        """The fields of a `Simulation`."""
        penalty = sum(price * total for price, total in zip(station.prices, self.totals, strict=True))
        means = [total.mean(axis=-1) for total in self.totals]
        means += [jnp.zeros_like(means[0])] * (4 - len(means))
        runs = self.level.shape[-1]
        variance = jnp.var(penalty, axis=-1) / max(runs - 1, 1)
        # The root's slope at 0 would put NaN into the derivative of every other field.
        error = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0 if runs > 1 else jnp.nan)
        return jnp.stack([*means, jnp.mean(penalty, axis=-1), error])


def as_simulation(stations: Stations, summaries: Float[Array, "station 6 stock"]) -> Simulation:
    rows = as_array(summaries)
    return Simulation(*to_jax([stations.restore_curves(rows[:, i]) for i in range(6)]))


def _simulate_station(station: Stations, key: PRNGKeyArray, replications: int) -> Float[Array, "6 stock"]:
    dtype, rate = station.rentals.dtype, station.rentals + station.returns
    minutes = jnp.ones_like(rate) if station.minutes is None else station.minutes
    # On a clock that counts expected arrivals, users come at rate 1.
    arrivals_by, minutes_by = (jnp.cumulative_sum(x, include_initial=True) for x in (rate, minutes))

    def next_user(carry: tuple[Runs, Array, Array, PRNGKeyArray]) -> tuple[Runs, Array, Array, PRNGKeyArray]:
        runs, clock, time, key = carry
        key, draws = jax.random.split(key)
        spacing, side, draw = jax.random.uniform(draws, (3, replications), dtype)
        clock -= jnp.log1p(-spacing)
        at = jnp.minimum(jnp.searchsorted(arrivals_by, clock, side="right") - 1, len(rate) - 1)
        over = clock >= arrivals_by[-1]
        now = jnp.where(over, minutes_by[-1], minutes_by[at] + minutes[at] * (clock - arrivals_by[at]) / rate[at])
        rents = side * rate[at] < station.rentals[at]
        relief = jnp.where(rents, station.returns[at], station.rentals[at]) / minutes[at]
        kind = jnp.where(over, 0, jnp.where(rents, -1, 1))
        return runs.after(Arrival(kind, now - time, draw, relief), station), clock, now, key

    zero = jnp.zeros(replications, dtype)
    start = Runs.start(station, jnp.arange(station.max_capacity + 1), replications), zero, zero, key
    runs, *_ = jax.lax.while_loop(lambda carry: carry[1].min() < arrivals_by[-1], next_user, start)
    return runs.summary(station)


@functools.partial(jax.jit, static_argnames="replications")
def _simulate(stations: Stations, key: PRNGKeyArray, replications: int) -> Float[Array, "station 6 stock"]:
    keys = jax.random.split(key, len(stations))
    return jax.lax.map(lambda one: _simulate_station(one[0], one[1], replications), (stations, keys))


def as_key(seed: int | PRNGKeyArray) -> PRNGKeyArray:
    if isinstance(seed, jax.Array):
        return jax.random.key(seed) if seed.ndim == 0 and jnp.issubdtype(seed.dtype, jnp.integer) else seed
    return jax.random.key(checks.count("seed", seed) % 2**63)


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

    `seed` is an integer or a JAX key. The other arguments are `penalty_curves`'s. In float32 the clock loses
    accuracy past about 100,000 arrivals in a horizon. It has derivatives by the penalties only.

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
    return as_simulation(stations, _simulate(dataclasses.replace(stations, **drawn), as_key(seed), replications))
