"""How a station fails in each interval: the riders that it loses, and the time that it is empty and full."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray
from bikejax._charges import Charges
from bikejax.chain.model import Chains, Interval, Model, Values
from bikejax.chain.solve import run
from bikejax.chain.uniformization import advance, certainly_at, step_back
from bikejax.station.ahead import Course, course_of
from bikejax.station.solving import MEASURES, as_chains
from bikejax.station.stations import Stations


class Failures(NamedTuple):
    """What is expected in each interval. The fields match those of `Charges`, which put a price on each."""

    lost_rentals: Float[AnyArray, "station interval"]
    lost_returns: Float[AnyArray, "station interval"]
    share_empty: Float[AnyArray, "station interval"]
    share_full: Float[AnyArray, "station interval"]

    @classmethod
    def along(cls, course: Course, stations: Stations) -> Failures:
        """Where nobody waits. Riders come at random, so they are lost as often as the station cannot serve."""
        share_empty = course.share_empty[:, 1:]
        share_full = course.share_full[:, 1:]
        return cls(stations.rentals * share_empty, stations.returns * share_full, share_empty, share_full)


@dataclasses.dataclass(frozen=True)
class _WithQueues:
    """The kernel that gives the fields of `Failures` where riders may wait. Each is one interval's cost of a charge."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, stock: Array) -> Float[Array, "chain field interval"]:
        zero = jnp.zeros_like(stock)
        one = jnp.ones_like(stock)
        charges_alone = (*[zero] * len(MEASURES), one)
        each_charge = [Charges(**{name: one}) for name in Charges._fields]

        def step(chance: Values, now: Interval) -> tuple[Values, Float[Array, "field lane"]]:
            nothing_later = jnp.zeros_like(chance)
            costs = [step_back(model, now._replace(charges=own), charges_alone, nothing_later) for own in each_charge]
            return advance(model, now, chance), (chance[None] * jnp.stack(costs)).sum(axis=1)

        _, by_interval = chains.scan(step, certainly_at(model, stock), reverse=False)
        return by_interval.transpose(2, 1, 0)


def failures_of(stations: Stations, stock: Int[AnyArray, " station"]) -> Failures:
    """From that starting stock. The lengths of any queues must be settled."""
    if stations.patience is None:
        return Failures.along(course_of(stations, stock), stations)
    model, chains, _ = as_chains(stations)
    fields = run(_WithQueues(), model, chains._replace(charges=None), stock.astype(chains.top.dtype), by_level=False)
    return Failures(*fields.swapaxes(0, 1))
