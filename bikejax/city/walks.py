"""The minutes on foot from a few places to all."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._geography import SECONDS_A_METRE, metres, points
from bikejax.io.inputs.matrix import Matrix

# In km/h as the crow flies.
WALK_SPEED = 4


def walk_from(
    rows: Int[np.ndarray, " row"], places: pl.DataFrame, matrix: Matrix | None, slower: float = 1
) -> Float[np.ndarray, "row place"]:
    """So many times the matrix's time where it has both places, or else by their coordinates.

    It is infinite where neither says, and from a place to itself.
    """
    where = points(places)
    distance = np.array([metres(where[row], where) for row in rows]).reshape(len(rows), len(places))
    walk = np.nan_to_num(distance * SECONDS_A_METRE / WALK_SPEED / 60, nan=np.inf)
    if matrix is not None and (is_known := matrix.knows(places)).any():
        minutes = slower * matrix.between(places.filter(is_known)) / 60
        place_in_matrix = is_known.cumsum() - 1
        walk[np.ix_(is_known[rows], is_known)] = minutes[place_in_matrix[rows[is_known[rows]]]]
    walk[np.arange(len(rows)), rows] = np.inf
    return walk
