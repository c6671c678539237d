"""A fixed fleet over a city, in which some listed stations may have no demand at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax.city.city import City, Stocks
from bikejax.decisions.fleet import allocate_fleet
from bikejax.station.results import Curves


class Fleet(NamedTuple):
    stock: Stocks
    # The penalty that one more bike saves.
    bike_value: Float[np.ndarray, " day"]
    # The penalty for each size of fleet.
    by_fleet: Float[np.ndarray, "day bikes"]


def split_fleet(curves: Curves, city: City, bikes: int) -> Fleet:
    """The best stocks for exactly so many bikes, on each kind of day."""
    active = city.active
    parked = overflow(bikes, room=city.capacity[active].sum(), idle_docks=np.where(active, 0, city.capacity))
    in_use = bikes - int(parked.sum())
    splits = [allocate_fleet(day[active], in_use) for day in curves.penalty]
    stock = np.tile(parked, (len(splits), 1))
    stock[:, active] = [split.stock for split in splits]
    return Fleet(
        stock,
        bike_value=np.array([split.bike_value for split in splits]),
        by_fleet=np.array([split.by_fleet for split in splits]),
    )


def overflow(bikes: int, room: int, idle_docks: Int[np.ndarray, " station"]) -> Int[np.ndarray, " station"]:
    """The bikes that go to stations with too little evidence: only those that the others have no `room` for.

    Bikes cost nothing there, so the best split would otherwise park the fleet where nobody rides.
    """
    most = room + idle_docks.sum()
    if not 0 <= bikes <= most:
        raise InputError(f"{bikes:,} bikes do not fit. The stations can hold from 0 to {most:,}.")
    left_over = max(bikes - room, 0)
    parked_so_far = np.minimum(np.cumsum(idle_docks), left_over)
    return np.diff(parked_so_far, prepend=0)


def spread_evenly(docks: Int[np.ndarray, " station"], bikes: Int[np.ndarray, "..."]) -> Int[np.ndarray, "... station"]:
    """The stocks that make every station as nearly as may be equally full."""
    fullness = (bikes / max(docks.sum(), 1)).clip(max=1)
    # Rounding the running total, and not each stock, keeps the sum.
    placed_so_far = np.round((docks * fullness).cumsum(axis=-1))
    return np.diff(placed_so_far, prepend=0).astype(int)
