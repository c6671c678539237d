"""The chain of a station whose users may wait. Level -q is a queue of renters, and C + q one of returners."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bikejax.chain.model import Generator, Interval, Lanes, Model, Values
from bikejax.station.patience import is_table

# With fewer users served within a mean patience, the chance of joining is under exp(-100). Dividing by so little
# would put NaN into the derivatives.
_FEWEST_SERVED = 0.01


class _QueueSide(NamedTuple):
    """The renters or the returners in each state.

    Attributes:
        moves: The rate of those who are served, or who join the queue.
        lost: The rate of the others.
        waiting: The minutes that the queue waits in an interval.
        cut_off: The rate of the lost ones who would have joined a queue that is at its cut.
    """

    moves: Values
    lost: Values
    waiting: Values
    cut_off: Values


def _exponential(mean: Lanes, relief: Lanes, minutes: Lanes, ahead: Values) -> Values:
    """The chance of joining `ahead` others, when `relief` of them are served in `minutes`."""
    forever = jnp.isinf(mean)
    served = jnp.where(forever, 1, mean) * relief / minutes
    hopeful = served > _FEWEST_SERVED
    safe_served = jnp.where(hopeful, served, 1)
    chance = jnp.where(hopeful[None], jnp.exp(-(ahead + 1) / safe_served[None]), 0)
    return jnp.where(forever[None], 1, chance)


def _tabulated(table: Float[Array, "queue lane"], ahead: Values) -> Values:
    entry = jnp.minimum(ahead, len(table) - 1).astype(jnp.int32)
    chance = jnp.take_along_axis(table, entry, axis=0, mode="clip")
    return jnp.where(ahead < len(table), chance, 0)


@dataclasses.dataclass(frozen=True)
class Queues(Model):
    """Five measures: lost rentals, lost returns, the minutes that each side waits, and users cut off.

    A user who would join a queue that is at its cut counts both as lost and as cut off.
    """

    compiled_as = "queues"

    def generator(self, now: Interval) -> Generator:
        level = jnp.broadcast_to(self.levels(now.top), (self.states, len(now.top)))
        real: Bool[Array, "state lane"] = level <= now.top[None] + self.above

        def side(arrivals: Lanes, relief: Lanes, patience: Array, queue: Values, cut: int) -> _QueueSide:
            """`relief` is the other side's arrivals. `queue` is negative where nobody need wait."""
            assert now.span is not None
            ahead = jnp.maximum(queue, 0)
            if is_table(patience):
                joins = _tabulated(patience, ahead)
            else:
                joins = _exponential(patience, relief, now.span, ahead)
            rate = jnp.where(real, arrivals[None], 0)
            willing = rate * jnp.where(queue < 0, 1, joins)
            moves = jnp.where(queue < cut, willing, 0)
            waiting = jnp.where(real, ahead * now.span[None], 0)
            return _QueueSide(moves, lost=rate - moves, waiting=waiting, cut_off=willing - moves)

        renters_patience, returners_patience = now.extra
        renters = side(now.down, now.up, renters_patience, queue=-level, cut=self.below)
        returners = side(now.up, now.down, returners_patience, queue=level - now.top[None], cut=self.above)
        cut_off = renters.cut_off + returners.cut_off
        cost = jnp.stack([renters.lost, returners.lost, renters.waiting, returners.waiting, cut_off])
        return Generator(down=renters.moves, up=returners.moves, cost=cost)
