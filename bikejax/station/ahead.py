"""Stations run on from the stock that they have now."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, round_up
from bikejax.chain.model import Chains, Interval, Model, Values
from bikejax.chain.solve import run
from bikejax.chain.timed_walk import TimedWalk
from bikejax.chain.uniformization import certainly_at
from bikejax.station.arguments import check_stations
from bikejax.station.solving import as_chains
from bikejax.station.stations import Stations

# Intervals with no riders are added up to a multiple of this, so that a poll at another minute compiles nothing.
_INTERVALS_UNIT = 8


class Ahead(NamedTuple):
    """At each of some times: the expected stock, the chances of no bike and of no free dock, and the losses so far."""

    stock: Float[np.ndarray, "station time"]
    empty: Float[np.ndarray, "station time"]
    full: Float[np.ndarray, "station time"]
    lost_rentals: Float[np.ndarray, "station time"]
    lost_returns: Float[np.ndarray, "station time"]


class Course(NamedTuple):
    """At each boundary: the expected stock, and the chances of no bike and of no free dock.

    The shares are of the interval that ends there, so they are 0 at the first.
    """

    stock: Float[AnyArray, "station boundary"]
    empty: Float[AnyArray, "station boundary"]
    full: Float[AnyArray, "station boundary"]
    share_empty: Float[AnyArray, "station boundary"]
    share_full: Float[AnyArray, "station boundary"]


@dataclasses.dataclass(frozen=True)
class _Forward:
    """The kernel that gives the fields of a `Course`."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "ahead"

    def __call__(self, model: Model, chains: Chains, stock: Array) -> Float[Array, "chain field boundary"]:
        assert isinstance(model, TimedWalk)
        level = model.levels(stock)

        def fields(chance: Values, shares: Float[Array, "2 lane"]) -> Float[Array, "field lane"]:
            mean_stock = (chance * level).sum(axis=0, keepdims=True)
            return jnp.concatenate([mean_stock, model.at_ends(chance, jnp.asarray(chains.top)), shares])

        def step(chance: Values, now: Interval) -> tuple[Values, Float[Array, "field lane"]]:
            chance, shares = model.advance(now, chance)
            return chance, fields(chance, shares)

        start = certainly_at(model, stock)
        _, later = chains.scan(step, start, reverse=False)
        at_start = fields(start, jnp.zeros((2, len(stock)), stock.dtype))
        return jnp.concatenate([at_start[None], later]).transpose(2, 1, 0)


def course_of(stations: Stations, stock: Int[AnyArray, " station"]) -> Course:
    """Nobody may wait. The fields are traced if the arguments are."""
    chains = as_chains(stations).chains._replace(charges=None)
    model = TimedWalk(0, stations.max_capacity)
    fields = run(_Forward(), model, chains, stock.astype(chains.top.dtype), by_level=False)
    return Course(*fields.swapaxes(0, 1))


def run_ahead(
    rentals: Float[np.ndarray, "station interval"],
    returns: Float[np.ndarray, "station interval"],
    capacity: Int[np.ndarray, " station"],
    stock: Int[np.ndarray, " station"],
) -> Ahead:
    """At every boundary between the intervals, from the start to the end."""
    intervals = rentals.shape[-1]
    padding = [(0, 0), (0, round_up(intervals + 1, _INTERVALS_UNIT) - intervals)]
    stations = check_stations(np.pad(rentals, padding), np.pad(returns, padding), capacity)
    mean_stock, empty, full, share_empty, share_full = np.asarray(course_of(stations, stock))[..., : intervals + 1]
    lost_rentals = np.cumulative_sum(rentals * share_empty[:, 1:], axis=-1, include_initial=True)
    lost_returns = np.cumulative_sum(returns * share_full[:, 1:], axis=-1, include_initial=True)
    return Ahead(mean_stock, empty, full, lost_rentals, lost_returns)
