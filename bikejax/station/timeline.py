"""A station through the day."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import AnyArray, to_jax
from bikejax.chain.model import Chains, Model
from bikejax.chain.solve import one_column, run
from bikejax.chain.uniformization import Weights, certainly_at, cost_to_go, distribution
from bikejax.station.ahead import Course, course_of
from bikejax.station.arguments import check_stations, check_stock
from bikejax.station.failures import Failures, failures_of
from bikejax.station.patience import Patience
from bikejax.station.penalties import Penalties
from bikejax.station.results import best_stock, result
from bikejax.station.solving import as_chains, with_queues
from bikejax.station.stations import Stations


@result
class Timeline:
    """A station at each boundary between intervals, from the start of the horizon to its end.

    Attributes:
        empty: The chance that it has no bike.
        full: The chance that it has no free dock.
        stock: The expected number of bikes.
        cost_to_go: The expected penalty from then on, for each stock that it might have then.
        lost_rentals: The renters who are expected to leave without a bike, in each interval.
        lost_returns: Likewise the returners who leave without a dock.
        share_empty: The expected share of each interval in which it has no bike.
        share_full: Likewise with no free dock.
    """

    empty: Float[Array, "... boundary"]
    full: Float[Array, "... boundary"]
    stock: Float[Array, "... boundary"]
    cost_to_go: Float[Array, "... boundary stock"]
    # `timeline` always gives these. They have defaults so that a program can still make a timeline of the first four.
    lost_rentals: Float[Array, "... interval"] = None  # type: ignore[assignment]
    lost_returns: Float[Array, "... interval"] = None  # type: ignore[assignment]
    share_empty: Float[Array, "... interval"] = None  # type: ignore[assignment]
    share_full: Float[Array, "... interval"] = None  # type: ignore[assignment]


class Outlook(NamedTuple):
    """The timeline with no axis of stocks, which is small enough to hold for any network."""

    empty: Float[AnyArray, "station boundary"]
    full: Float[AnyArray, "station boundary"]
    stock: Float[AnyArray, "station boundary"]
    # The expected penalty still to come, as things are and after a reset to the best stock.
    remaining: Float[AnyArray, "station boundary"]
    after_reset: Float[AnyArray, "station boundary"]
    reset_to: Float[AnyArray, "station boundary"]


@dataclasses.dataclass(frozen=True)
class _CostToGo:
    """The kernel that gives `Timeline.cost_to_go`."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "cost_to_go"

    def __call__(self, model: Model, chains: Chains, weights: Weights) -> Float[Array, "chain boundary level"]:
        return model.crop(cost_to_go(model, chains, weights)[:, 0])


@dataclasses.dataclass(frozen=True)
class _OutlookKernel:
    """The kernel that gives the fields of an `Outlook`."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "outlook"

    def __call__(
        self, model: Model, chains: Chains, args: tuple[Weights, Array]
    ) -> Float[Array, "chain field boundary"]:
        weights, start = args
        chance = distribution(model, chains, certainly_at(model, start))
        cost = cost_to_go(model, chains, weights)[:, 0]
        level = model.levels(start).reshape(1, 1, -1)
        top = chains.top[:, None, None]

        def expected(by_state: Array) -> Float[Array, "chain boundary"]:
            return (chance * by_state.astype(chance.dtype)).sum(axis=-1)

        cost_by_stock = model.crop(jnp.where(level <= top, cost, jnp.inf))
        fields = Outlook(
            empty=expected(level <= 0),
            full=expected(level >= top),
            stock=expected(jnp.clip(level, 0, top)),
            remaining=expected(cost),
            after_reset=cost_by_stock.min(axis=-1),
            reset_to=best_stock(cost_by_stock).astype(cost.dtype),
        )
        return jnp.stack(fields, axis=1)


def costs_by_stock(stations: Stations) -> Float[AnyArray, "... boundary stock"]:
    """The cost-to-go, with infinity past each capacity."""
    model, chains, prices = as_chains(stations)
    return stations.restore_curves(run(_CostToGo(), model, chains, one_column(prices)))


def outlook(
    stations: Stations, stock: Int[AnyArray, " station"], boundaries: Int[np.ndarray, " boundary"] | None = None
) -> Outlook:
    """At those boundaries, or else at all."""
    model, chains, prices = as_chains(stations)
    start = stock.astype(chains.top.dtype)
    by_station = run(_OutlookKernel(), model, chains, (one_column(prices), start), by_level=False)
    if boundaries is not None:
        by_station = by_station[..., boundaries]
    return Outlook(*by_station.swapaxes(0, 1))


def timeline(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    stock: ArrayLike,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    penalties: Penalties | None = None,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    max_capacity: int | None = None,
) -> Timeline:
    """How the day goes for stations that start with `stock` bikes. The other arguments are `penalty_curves`'s.

    Example:
        >>> import bikejax
        >>> day = bikejax.timeline([6.0, 1.0], [1.0, 4.0], capacity=10, stock=8)
        >>> [round(float(chance), 2) for chance in day.empty]
        [0.0, 0.16, 0.02]
    """
    stations = check_stations(
        rentals, returns, capacity, rental_penalty, return_penalty, patience, minutes, max_capacity, penalties
    )
    return with_queues(stations, lambda settled: _timeline(*check_stock(settled, stock)))


def _timeline(stations: Stations, start: Int[AnyArray, " station"]) -> Timeline:
    cost = costs_by_stock(stations)
    day: Outlook | Course
    if stations.patience:
        day = outlook(stations, start)
        failures = failures_of(stations, start)
    else:
        day = course_of(stations, start)
        failures = Failures.along(day, stations)
    at_boundaries = map(stations.restore, (day.empty, day.full, day.stock))
    return Timeline(*to_jax([*at_boundaries, cost, *map(stations.restore, failures)]))
