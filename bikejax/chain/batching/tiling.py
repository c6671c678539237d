"""How a batch is cut into tiles.

Every chain in a tile pays for the tile's tallest chain and, in each interval, for its fastest. So chains are
grouped by height, on a fixed ladder that keeps the number of compiled shapes small, and ordered by their rates.
"""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import math
import os
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, namespace
from bikejax.chain.model import Chains, Model

_LADDER = np.array([8, 16, 32, 64, 128, 256, 512, 1024])
# States times intervals below which a batch stays whole, because one more shape would cost more than it saves.
_small_batch = contextvars.ContextVar("small_batch", default=1_000_000)


@contextlib.contextmanager
def single_use() -> Iterator[None]:
    """For work that runs once, where compiling a shape costs more than all but the worst padding."""
    token = _small_batch.set(50_000_000)
    try:
        yield
    finally:
        _small_batch.reset(token)


class Kernel(Protocol):
    """A hashable function of one tile. `args` and the result have the chains on their first axis."""

    @property
    def columns(self) -> int:
        """The lanes that one chain takes."""

    @property
    def dense(self) -> bool:
        """Whether a chain takes a matrix."""

    def __call__(self, model: Model, chains: Chains, args: Any, /) -> Array: ...


def cpu_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _stencil_width(kernel: Kernel, model: Model) -> int:
    """LLVM vectorises a row of 24 lanes or more, in eights. Short chains need more, to spread a term's fixed cost."""
    lanes, unit = 24 if model.states > 16 else 48, math.lcm(8, kernel.columns)
    return math.ceil(lanes / unit) * unit // kernel.columns


def tile_width(kernel: Kernel, model: Model, platform: str) -> int:
    """Chains in a tile. A CPU wants the tile in its first-level cache; a GPU wants all that fits in memory."""
    if platform == "cpu":
        # Matrices go one at a time. A batched LAPACK call waits on XLA's own thread pool, so as many of them
        # as there are cores would deadlock it.
        return 1 if kernel.dense else _stencil_width(kernel, model)
    return max(1, 2**23 // model.states**2 if kernel.dense else 2**20 // (model.states * kernel.columns))


def height_groups(
    model: Model, top: Int[np.ndarray, " chain"], intervals: int
) -> list[tuple[Model, Int[np.ndarray, " member"]]]:
    """Chains of similar height, each group with the model that just holds it."""
    rung = np.searchsorted(_LADDER, top)
    tallest = dataclasses.replace(model, low=0, high=int(_LADDER[rung.max()]))
    if len(top) * intervals * tallest.states <= _small_batch.get():
        return [(tallest, np.arange(len(top)))]
    if top.min() == top.max() > 1:
        return [(dataclasses.replace(model, low=int(top[0]), high=int(top[0])), np.arange(len(top)))]
    return [
        (
            dataclasses.replace(model, low=int(_LADDER[r - 1]) + 1 if r else 0, high=int(_LADDER[r])),
            np.flatnonzero(rung == r),
        )
        for r in np.unique(rung)[::-1]
    ]


def by_rates(rate: Float[AnyArray, "chain interval"]) -> Int[AnyArray, " chain"]:
    """An order, busiest first, in which neighbours have a like volume and peak at a like time."""
    xp = namespace(rate)
    volume = rate.sum(axis=-1)
    quarter_octave = xp.floor(4 * xp.log2(volume + 1))
    part_of_day = rate.argmax(axis=-1) * 4 // rate.shape[-1]
    return xp.lexsort((-volume, part_of_day.astype(volume.dtype), -quarter_octave))
