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


@dataclasses.dataclass(frozen=True)
class _Forward:
    """The kernel that gives the fields of `Ahead` at each boundary, with the losses since the one before."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False
    kind: ClassVar[str] = "ahead"

    def __call__(self, model: Model, chains: Chains, stock: Array) -> Float[Array, "chain field boundary"]:
        assert isinstance(model, TimedWalk)
        level = model.levels(stock)

        def fields(chance: Values, lost: Float[Array, "2 lane"]) -> Float[Array, "field lane"]:
            mean_stock = (chance * level).sum(axis=0, keepdims=True)
            return jnp.concatenate([mean_stock, model.at_ends(chance, jnp.asarray(chains.top)), lost])

        def step(chance: Values, now: Interval) -> tuple[Values, Float[Array, "field lane"]]:
            chance, time_at_ends = model.advance(now, chance)
            return chance, fields(chance, jnp.stack([now.down, now.up]) * time_at_ends)

        start = (level == stock[None]).astype(stock.dtype)
        _, later = chains.scan(step, start, reverse=False)
        at_start = fields(start, jnp.zeros((2, len(stock)), stock.dtype))
        return jnp.concatenate([at_start[None], later]).transpose(2, 1, 0)


def ahead_of(stations: Stations, stock: Int[AnyArray, " station"]) -> Ahead:
    """With the losses of each interval alone. The fields are traced if the arguments are."""
    chains = as_chains(stations).chains
    model = TimedWalk(0, stations.max_capacity)
    fields = run(_Forward(), model, chains, stock.astype(chains.top.dtype), by_level=False)
    return Ahead(*fields.swapaxes(0, 1))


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
    ahead = Ahead(*(np.asarray(field)[:, : intervals + 1] for field in ahead_of(stations, stock)))
    return ahead._replace(
        lost_rentals=ahead.lost_rentals.cumsum(axis=-1), lost_returns=ahead.lost_returns.cumsum(axis=-1)
    )
