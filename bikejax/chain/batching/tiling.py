"""How a batch is cut into tiles.

Every chain in a tile pays for the tile's tallest chain and, in each interval, for its fastest. So chains are
grouped by height, on a fixed ladder that keeps the number of compiled shapes small, and ordered by their rates.
"""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Int

from bikejax._arrays import AnyArray, namespace, round_up
from bikejax.chain.model import Chains, Model

_LADDER = np.array([8, 16, 32, 64, 128, 256, 512, 1024])
# States times intervals below which a batch stays whole, because one more shape would cost more than it saves.
_small_batch = contextvars.ContextVar("small_batch", default=1_000_000)
_SMALL_BATCH_IN_SINGLE_USE = 50_000_000

# LLVM vectorises a row of 24 lanes or more, in eights. Short chains need more, to spread a term's fixed cost.
_LANES = 24
_LANES_A_VECTOR = 8
_LANES_OF_SHORT_CHAINS = 48
_STATES_OF_SHORT_CHAINS = 16
# The numbers in one array of an accelerator's tile. Both are guesses at what its memory holds with ease.
_ACCELERATOR_MATRIX_ENTRIES = 2**23
_ACCELERATOR_STENCIL_ENTRIES = 2**20
# An accelerator's host waits for it at each trip of a loop whose length is found at run time. So a trip has many terms.
_ACCELERATOR_TERMS_A_TRIP = 32
# Chains are alike if they are in one class by volume, of so many to each doubling, and peak in one part of the day.
_CLASSES_A_DOUBLING = 4
_PARTS_OF_DAY = 4


@contextlib.contextmanager
def single_use() -> Iterator[None]:
    """For work that runs once, where compiling a shape costs more than all but the worst padding."""
    token = _small_batch.set(_SMALL_BATCH_IN_SINGLE_USE)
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


class HeightGroup(NamedTuple):
    """Chains of similar height, and the model that just holds them."""

    model: Model
    members: Int[np.ndarray, " member"]


def tile_width(kernel: Kernel, model: Model, platform: str) -> int:
    """Chains in a tile. A CPU wants the tile in its first-level cache; a GPU wants all that fits in memory."""
    if platform == "cpu":
        return _cpu_tile_width(kernel, model)
    if kernel.dense:
        return max(1, _ACCELERATOR_MATRIX_ENTRIES // model.states**2)
    return max(1, _ACCELERATOR_STENCIL_ENTRIES // (model.states * kernel.columns))


def suited_to(platform: str, model: Model) -> Model:
    if platform == "cpu":
        return model
    return dataclasses.replace(model, terms_a_trip=_ACCELERATOR_TERMS_A_TRIP)


def is_one_tile(kernel: Kernel, model: Model, chains: int, platform: str) -> bool:
    """Whether an accelerator holds the whole batch. Groups by height would then only run one after the other."""
    return platform != "cpu" and not kernel.dense and chains <= tile_width(kernel, model, platform)


def _cpu_tile_width(kernel: Kernel, model: Model) -> int:
    if kernel.dense:
        # Matrices go one at a time. A batched LAPACK call waits on XLA's own thread pool, so as many of them
        # as there are cores would deadlock it.
        return 1
    lanes = _LANES if model.states > _STATES_OF_SHORT_CHAINS else _LANES_OF_SHORT_CHAINS
    whole_chains_and_vectors = math.lcm(_LANES_A_VECTOR, kernel.columns)
    return round_up(lanes, whole_chains_and_vectors) // kernel.columns


def height_groups(model: Model, top: Int[np.ndarray, " chain"], intervals: int) -> list[HeightGroup]:
    """The tallest group comes first."""

    def holding(low: int, high: int) -> Model:
        return dataclasses.replace(model, low=int(low), high=int(high))

    everyone = np.arange(len(top))
    rung_of = np.searchsorted(_LADDER, top)
    for_all = holding(0, _LADDER[rung_of.max()])
    if len(top) * intervals * for_all.states <= _small_batch.get():
        return [HeightGroup(for_all, everyone)]
    # A large batch of one height pays for a shape of its own, if that has the three rows that a stencil needs.
    if top.min() == top.max() > 1:
        return [HeightGroup(holding(top[0], top[0]), everyone)]

    groups = []
    for rung in np.unique(rung_of)[::-1]:
        lowest = _LADDER[rung - 1] + 1 if rung else 0
        groups.append(HeightGroup(holding(lowest, _LADDER[rung]), np.flatnonzero(rung_of == rung)))
    return groups


def by_rates(rate: Float[AnyArray, "chain interval"]) -> Int[AnyArray, " chain"]:
    """An order, busiest first, in which neighbours have a like volume and peak at a like time."""
    xp = namespace(rate)
    volume = rate.sum(axis=-1)
    volume_class = xp.floor(_CLASSES_A_DOUBLING * xp.log2(volume + 1))
    part_of_day = rate.argmax(axis=-1) * _PARTS_OF_DAY // rate.shape[-1]
    return xp.lexsort((-volume, part_of_day.astype(volume.dtype), -volume_class))
