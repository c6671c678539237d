"""A station through the day."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import AnyArray, to_jax
from bikejax.chain.model import Chains, Model
from bikejax.chain.solve import one_column, run
from bikejax.chain.uniformization import Weights, cost_to_go, distribution
from bikejax.station.ahead import ahead_of
from bikejax.station.arguments import check_stations, check_stock
from bikejax.station.patience import Patience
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
    """

    empty: Float[Array, "... boundary"]
    full: Float[Array, "... boundary"]
    stock: Float[Array, "... boundary"]
    cost_to_go: Float[Array, "... boundary stock"]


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
        chance = distribution(model, chains, start)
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


@dataclasses.dataclass(frozen=True)
class _Distribution:
    """The kernel that gives the chance of each stock at each boundary."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "chances"

    def __call__(self, model: Model, chains: Chains, start: Array) -> Float[Array, "chain boundary level"]:
        return model.crop(distribution(model, chains, start))


def chances_by_stock(stations: Stations, stock: Int[AnyArray, " station"]) -> Float[AnyArray, "station boundary stock"]:
    model, chains, _ = as_chains(stations)
    return run(_Distribution(), model, chains, stock.astype(chains.top.dtype))


def costs_by_stock(stations: Stations) -> Float[AnyArray, "... boundary stock"]:
    """The cost-to-go, with infinity past each capacity."""
    model, chains, prices = as_chains(stations)
    return stations.restore_curves(run(_CostToGo(), model, chains, one_column(prices)))


def outlook(stations: Stations, stock: Int[AnyArray, " station"]) -> Outlook:
    model, chains, prices = as_chains(stations)
    start = stock.astype(chains.top.dtype)
    by_station = run(_OutlookKernel(), model, chains, (one_column(prices), start), by_level=False)
    return Outlook(*by_station.swapaxes(0, 1))


def timeline(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    stock: ArrayLike,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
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
        rentals, returns, capacity, rental_penalty, return_penalty, patience, minutes, max_capacity
    )
    return with_queues(stations, lambda settled: _timeline(*check_stock(settled, stock)))


def _timeline(stations: Stations, start: Int[AnyArray, " station"]) -> Timeline:
    cost = costs_by_stock(stations)
    day = outlook(stations, start) if stations.patience else ahead_of(stations, start)
    return Timeline(*to_jax([*map(stations.restore, (day.empty, day.full, day.stock)), cost]))
