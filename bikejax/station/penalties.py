"""What a station's failures cost."""

from __future__ import annotations

import dataclasses

import jax
from jaxtyping import ArrayLike


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Penalties:
    """The cost of each way in which a station can fail, by station and interval.

    Each field broadcasts against the rates, so its last axis is the interval. A value for each station has the shape
    `(stations, 1)`. `empty` and `full` need `minutes`, the length of an interval.

    Attributes:
        rental: For a renter who finds no bike.
        returns: For a returner who finds no dock.
        empty: For each minute with no bike.
        full: For each minute with no free dock.

    Example:
        >>> import bikejax
        >>> evening_counts = bikejax.Penalties(returns=[1.0, 3.0], full=[0.0, 0.1])
        >>> int(bikejax.penalty_curves([6.0, 1.0], [1.0, 4.0], 10, penalties=evening_counts, minutes=60).target)
        7
    """

    rental: ArrayLike = 1.0
    returns: ArrayLike = 1.0
    empty: ArrayLike = 0.0
    full: ArrayLike = 0.0
