"""The chain of a station whose users may wait. Level -q is a queue of renters, and C + q one of returners."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from bikejax.chain.model import Generator, Interval, Lanes, Model, Values


def _exponential(mean: Lanes, relief: Lanes, minutes: Lanes, ahead: Values) -> Values:
    """The chance of joining `ahead` others, when `relief` of them are served in `minutes`."""
    forever = jnp.isinf(mean)
    served = jnp.where(forever, 1, mean) * relief / minutes
    # Below this the chance is under exp(-100), and dividing would put NaN into the derivatives.
    hopeful = served > 0.01
    chance = jnp.exp(-(ahead + 1) / jnp.where(hopeful, served, 1)[None])
    return jnp.where(forever[None], 1, jnp.where(hopeful[None], chance, 0))


def _tabulated(table: Float[Array, "queue lane"], ahead: Values) -> Values:
    entry = jnp.minimum(ahead, len(table) - 1).astype(jnp.int32)
    return jnp.where(ahead < len(table), jnp.take_along_axis(table, entry, axis=0, mode="clip"), 0)


@dataclasses.dataclass(frozen=True)
class Queues(Model):
    """Five measures: lost rentals, lost returns, the minutes that each side waits, and users cut off.

    A user who would join a queue that is at its cut counts both as lost and as cut off.
    """

    def generator(self, now: Interval) -> Generator:
        assert now.span is not None
        level = jnp.broadcast_to(self.levels(now.top), (self.states, len(now.top)))
        real = level <= now.top[None] + self.above
        sides = [
            (now.down, now.up, now.extra[0], -level, self.below),
            (now.up, now.down, now.extra[1], level - now.top[None], self.above),
        ]
        moves, lost, waiting, cut_off = [], [], [], []
        for arrivals, relief, patience, queue, cut in sides:
            ahead = jnp.maximum(queue, 0)
            tabulated = patience.ndim == 2
            chance = _tabulated(patience, ahead) if tabulated else _exponential(patience, relief, now.span, ahead)
            rate = jnp.where(real, arrivals[None], 0)
            willing = rate * jnp.where(queue < 0, 1, chance)
            moves.append(jnp.where(queue < cut, willing, 0))
            lost.append(rate - moves[-1])
            waiting.append(jnp.where(real, ahead * now.span[None], 0))
            cut_off.append(willing - moves[-1])
        return Generator(moves[0], moves[1], jnp.stack([*lost, *waiting, cut_off[0] + cut_off[1]]))
