"""One station's runs, user by user, and their means. Both simulators play their users through this."""

from __future__ import annotations

import statistics
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from bikejax._arrays import as_array, is_traced, to_jax
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.results import best_stock, result
from bikejax.station.stations import Stations

# The kinds of arrival. Each is also what it does to the stock.
RENTAL = -1
NOBODY = 0
RETURN = 1

_ByRun = Float[Array, "stock run"]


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
    """The next user in each run of one station.

    Attributes:
        kind: `RENTAL`, `RETURN` or `NOBODY`.
        gap: The minutes since the user before.
        draw: Uniform from 0 to 1. It decides whether this user waits.
        relief: The users a minute who would shorten this one's queue.
    """

    kind: Int[Array, " run"]
    gap: Float[Array, " run"]
    draw: Float[Array, " run"]
    relief: Float[Array, " run"]


class Moments(NamedTuple):
    """Over the runs, the means of the two losses, their variances and their covariance."""

    lost_rentals: Float[Array, "... stock"]
    lost_returns: Float[Array, "... stock"]
    rentals_variance: Float[Array, "... stock"]
    returns_variance: Float[Array, "... stock"]
    covariance: Float[Array, "... stock"]

    def summary(self, of_rental: Float[Array, "... 1"], of_return: Float[Array, "... 1"], runs: int) -> Simulation:
        penalty = of_rental * self.lost_rentals + of_return * self.lost_returns
        apart = of_rental**2 * self.rentals_variance + of_return**2 * self.returns_variance
        variance = apart + 2 * of_rental * of_return * self.covariance
        no_wait = jnp.zeros_like(penalty)
        error = _standard_error(variance, runs)
        return Simulation(self.lost_rentals, self.lost_returns, no_wait, no_wait, penalty, error)


class Runs(NamedTuple):
    """All runs from all stocks.

    Attributes:
        level: The bikes at the station. A level below 0 or above the capacity is a queue.
        totals: Lost rentals, lost returns, and with patience the minutes that each side has waited.
    """

    level: Int[Array, "stock run"]
    totals: tuple[_ByRun, ...]

    @staticmethod
    def start(station: Stations, stocks: Int[Array, " stock"], runs: int) -> Runs:
        level = jnp.broadcast_to(stocks[:, None].astype(jnp.int32), (len(stocks), runs))
        return Runs(level, tuple(jnp.zeros(level.shape, price.dtype) for price in station.prices))

    def after(self, arrival: Arrival, station: Stations) -> Runs:
        user = Arrival(*(field[None] for field in arrival))
        lost_rental = (user.kind == RENTAL) & (self.level <= 0)
        lost_return = (user.kind == RETURN) & (self.level >= station.capacity)
        waited = []
        if station.patience is not None:
            renters_patience, returners_patience = station.patience
            renters = jnp.maximum(-self.level, 0)
            returners = jnp.maximum(self.level - station.capacity, 0)
            lost_rental &= ~_joins(user, renters, jnp.asarray(renters_patience))
            lost_return &= ~_joins(user, returners, jnp.asarray(returners_patience))
            waited = [user.gap * queue.astype(user.gap.dtype) for queue in (renters, returners)]

        change = jnp.where(lost_rental | lost_return, 0, user.kind)
        added = [lost_rental, lost_return, *waited]
        totals = tuple(total + more.astype(total.dtype) for total, more in zip(self.totals, added, strict=True))
        return Runs(self.level + change.astype(jnp.int32), totals)

    def summary(self, station: Stations) -> Simulation:
        penalty = sum(price * total for price, total in zip(station.prices, self.totals, strict=True))
        lost_rentals, lost_returns, *waits = (total.mean(axis=-1) for total in self.totals)
        no_wait = jnp.zeros_like(lost_rentals)
        rental_wait, return_wait = waits or (no_wait, no_wait)
        return Simulation(
            lost_rentals,
            lost_returns,
            rental_wait,
            return_wait,
            penalty=jnp.mean(penalty, axis=-1),
            standard_error=_standard_error(jnp.var(penalty, axis=-1), runs=self.level.shape[-1]),
        )

    def moments_of_every_stock(self, station: Stations) -> Moments:
        """From runs that began empty and full, where nobody waits. Paths from different stocks only ever merge."""
        (rentals_if_empty, rentals_if_full), (returns_if_empty, returns_if_full) = (
            total[:, None] for total in self.totals
        )
        stock = jnp.arange(station.max_capacity + 1, dtype=rentals_if_empty.dtype)[:, None]
        free_docks = station.capacity.astype(stock.dtype) - stock
        rentals = jnp.maximum(rentals_if_full, rentals_if_empty - stock)
        returns = jnp.maximum(returns_if_empty, returns_if_full - free_docks)
        rentals_off, returns_off = (lost - lost.mean(axis=-1, keepdims=True) for lost in (rentals, returns))
        by_run = rentals, returns, rentals_off**2, returns_off**2, rentals_off * returns_off
        return Moments(*(values.mean(axis=-1) for values in by_run))


def _joins(user: Arrival, ahead: Int[Array, "stock run"], patience: Float[Array, "*queue"]) -> Bool[Array, "stock run"]:
    """Whether the user would wait behind so many others. `patience` is a mean, or a table of chances."""
    if patience.ndim:
        return user.draw < patience.at[ahead].get(mode="fill", fill_value=0)
    own_patience = -patience * jnp.log1p(-user.draw)
    served_meanwhile = own_patience * user.relief
    return jnp.isinf(patience) | (served_meanwhile > (ahead + 1).astype(user.gap.dtype))


def _standard_error(variance_of_runs: Float[Array, "... stock"], runs: int) -> Float[Array, "... stock"]:
    variance = variance_of_runs / max(runs - 1, 1)
    # The root's slope at 0 would put NaN into the derivative of every other field.
    varies = variance > 0
    root = jnp.sqrt(jnp.where(varies, variance, 1))
    return jnp.where(varies, root, 0 if runs > 1 else jnp.nan)


def restored(stations: Stations, by_station: Simulation) -> Simulation:
    """The simulation in the caller's shape."""
    return to_jax(jax.tree.map(lambda field: stations.restore_curves(as_array(field)), by_station))


def as_key(seed: int | PRNGKeyArray) -> PRNGKeyArray:
    if not isinstance(seed, jax.Array):
        # A key takes a signed 64-bit integer.
        return jax.random.key(checks.count("seed", seed) % 2**63)
    if seed.ndim == 0 and jnp.issubdtype(seed.dtype, jnp.integer):
        return jax.random.key(seed)
    return seed
