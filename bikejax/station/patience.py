"""How users behave at a station that cannot serve them."""

from __future__ import annotations

import dataclasses

import jax
from jaxtyping import ArrayLike, Float

from bikejax._arrays import AnyArray


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Patience:
    """Users who may wait at an empty or full station instead of leaving.

    Give either `mean` or `joining`. With exponential patience, a renter who finds `q` others waiting joins them
    with chance `exp(-wait / mean)`, where `wait` is the time that `q + 1` returns take at the present rate.
    Returners mirror that. Nobody leaves a queue, and waiting is counted until the horizon ends.

    Attributes:
        mean: Mean patience in minutes, by station if wanted. 0 is no patience, and `math.inf` always waits.
        return_mean: The same for returners, if they differ from renters.
        joining: Your own chances of joining, as `(renters, returners)`. Entry `q` of each, along the last axis,
            is for a user who finds `q` others waiting. Past the last entry nobody joins.
        rental_wait_penalty: The penalty for each minute that a renter waits.
        return_wait_penalty: The penalty for each minute that a returner waits.
        queues: The longest queues of `(renters, returners)` to model. By default they grow until the error of
            the cut is under 1e-8 of the penalty. Giving them saves compiling three lengths under `jit`.
    """

    mean: ArrayLike | None = None
    _: dataclasses.KW_ONLY
    return_mean: ArrayLike | None = None
    joining: tuple[ArrayLike, ArrayLike] | None = None
    rental_wait_penalty: ArrayLike = 1.0
    return_wait_penalty: ArrayLike = 1.0
    queues: tuple[int, int] | None = dataclasses.field(default=None, metadata={"static": True})


def is_table(patience: Float[AnyArray, "..."]) -> bool:
    """Whether one side's patience, in a batch of stations, is chances of joining and not a mean."""
    return patience.ndim == 2
