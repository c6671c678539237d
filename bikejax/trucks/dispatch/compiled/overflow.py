"""Calling the compiled overflow."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax.compiled import native

_ByStep = Float[np.ndarray, "station step"]


def ridden_on(
    neighbours: Int[np.ndarray, "station rank"], turned_away: _ByStep, full: _ByStep, one_more: _ByStep
) -> tuple[_ByStep, _ByStep]:
    """As `_ridden_on` of `links.py`."""
    stations, steps = turned_away.shape
    overflow, at_neighbour = np.zeros((2, stations, steps))
    native.library().ride_on(
        stations=stations,
        steps=steps,
        ranks=neighbours.shape[-1],
        neighbours=np.ascontiguousarray(neighbours, np.int64),
        turned_away=np.ascontiguousarray(turned_away, float),
        full=np.ascontiguousarray(full, float),
        one_more=np.ascontiguousarray(one_more, float),
        overflow=overflow,
        at_neighbour=at_neighbour,
    )
    return overflow, at_neighbour
