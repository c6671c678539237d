"""Where the riders go who cannot use the place that they wanted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# A station's share falls by a factor of e with each so many minutes on foot.
WALK_SCALE_MINUTES = 3
_NEIGHBOURS = 4


class NearbyShares(NamedTuple):
    """For each of some places, its nearest stations and their shares of its riders. With none, the shares are 0."""

    station: Int[np.ndarray, "place rank"]
    share: Float[np.ndarray, "place rank"]


def neighbours_by(walk: Float[np.ndarray, "place station"]) -> NearbyShares:
    """From the minutes on foot, which are infinite to a station that takes no riders."""
    station = np.argsort(walk, axis=-1, kind="stable")[:, :_NEIGHBOURS]
    minutes = np.take_along_axis(walk, station, axis=-1)
    has_neighbour = np.isfinite(minutes[:, :1])
    beyond_nearest = minutes - np.where(has_neighbour, minutes[:, :1], 0)
    weight = np.exp(-beyond_nearest / WALK_SCALE_MINUTES)
    return NearbyShares(station, weight / np.where(has_neighbour, weight.sum(axis=-1, keepdims=True), 1))
