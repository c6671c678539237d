"""Where a simulated rider goes who is turned away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.networks.network import Network

# In place of a station, for a rider whom none serves.
NOWHERE = -1


class Choices(NamedTuple):
    """The stations that a rider tries in turn, ending in `NOWHERE`, and the minutes lost by using each."""

    stations: Int[np.ndarray, "side station rank"]
    minutes: Float[np.ndarray, "side station station"]


def choices_of(network: Network) -> Choices:
    stations = len(network.capacity)
    walk = network.walk_minutes.copy()
    # So every rider tries the station that they want first.
    np.fill_diagonal(walk, -1)
    walk_to_a_bike = np.where(walk <= network.walk, walk, np.inf)
    ride_and_walk_back = network.ride_minutes + walk.T
    minutes = np.stack([walk_to_a_bike, ride_and_walk_back])

    nearest_first = np.argsort(walk, axis=-1, kind="stable")
    tried = np.full((len(minutes), stations, stations + 1), NOWHERE, np.int32)
    for side, of_side in enumerate(minutes):
        is_reachable = np.take_along_axis(np.isfinite(of_side) & np.isfinite(walk), nearest_first, axis=-1)
        is_used = np.arange(stations + 1) < is_reachable.sum(axis=-1, keepdims=True)
        tried[side][is_used] = nearest_first[is_reachable]
    return Choices(tried, minutes)
