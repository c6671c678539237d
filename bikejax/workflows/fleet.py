"""A fixed fleet over a city, in which some listed stations may have no demand at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax.decisions.fleet import allocate_fleet
from bikejax.station.results import Curves
from bikejax.workflows.city import City, Stocks


def spare_bikes(bikes: int, room: int, idle: Int[np.ndarray, " station"]) -> Int[np.ndarray, " station"]:
    """Bikes for the `idle` docks, at stations with too little evidence: only those that the others' `room` cannot hold.

    Bikes cost nothing there, so the best split would otherwise park the fleet where nobody rides.
    """
    if not 0 <= bikes <= room + idle.sum():
        raise InputError(f"{bikes:,} bikes do not fit. The stations can hold from 0 to {room + idle.sum():,}.")
    return np.diff(np.minimum(np.cumsum(idle), max(bikes - room, 0)), prepend=0)


def spread_evenly(docks: Int[np.ndarray, " station"], bikes: Int[np.ndarray, "..."]) -> Int[np.ndarray, "... station"]:
    """Every station as nearly as may be equally full."""
    exact = docks * (bikes / max(docks.sum(), 1)).clip(max=1)
    return np.diff(np.round(exact.cumsum(axis=-1)), prepend=0).astype(int)


class Fleet(NamedTuple):
    stock: Stocks
    # For each kind of day, the penalty that one more bike saves, and the penalty for each size of fleet.
    bike_value: Float[np.ndarray, " day"]
    by_fleet: Float[np.ndarray, "day bikes"]


def split_fleet(curves: Curves, city: City, bikes: int) -> Fleet:
    seen = city.active
    stock = np.tile(spare_bikes(bikes, city.capacity[seen].sum(), city.capacity * ~seen), (len(curves.penalty), 1))
    splits = [allocate_fleet(day[seen], bikes - int(stock[0].sum())) for day in curves.penalty]
    stock[:, seen] = [split.stock for split in splits]
    return Fleet(stock, np.array([split.bike_value for split in splits]), np.array([s.by_fleet for s in splits]))
