"""A fixed number of bikes over a city, in which some listed stations may have no demand at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax.city.city import City, Stocks
from bikejax.decisions.bike_allocation import allocate_fleet
from bikejax.station.results import Curves


class BikeSupply(NamedTuple):
    """The bikes that a plan may use.

    Attributes:
        bikes: Exactly so many are placed, if it is not None.
        spare: Otherwise, stops may add up to so many from the depot.
        ebikes: The most e-bikes, if the user has said so.
        has_status: Whether the stocks now are known, so that there are stops to plan.
    """

    bikes: int | None
    spare: int
    ebikes: int | None
    has_status: bool

    def after_stops(self, there_now: int) -> tuple[int, int]:
        """The fewest and the most bikes that the stations may hold after the stops."""
        if self.bikes is None:
            return there_now, there_now + self.spare
        return self.bikes, self.bikes


class CityAllocation(NamedTuple):
    stock: Stocks
    # The penalty that one more bike saves.
    bike_value: Float[np.ndarray, " day"]
    # The penalty for each number of bikes.
    by_fleet: Float[np.ndarray, "day bikes"]

    def charged(
        self, penalty: Float[np.ndarray, "... day station stock"]
    ) -> Float[np.ndarray, "... day station stock"]:
        """A bike that is left here is a bike missing elsewhere, so each is charged at its value."""
        bike_value = np.nan_to_num(self.bike_value)[:, None, None]
        return penalty + bike_value * np.arange(penalty.shape[-1])


def allocate_bikes(curves: Curves, city: City, bikes: int) -> CityAllocation:
    """The best stocks for exactly so many bikes, on each kind of day."""
    active = city.active
    parked = overflow(bikes, room=city.capacity[active].sum(), idle_docks=np.where(active, 0, city.capacity))
    in_use = bikes - int(parked.sum())
    splits = [allocate_fleet(day[active], in_use) for day in curves.penalty]
    stock = np.tile(parked, (len(splits), 1))
    stock[:, active] = [split.stock for split in splits]
    return CityAllocation(
        stock,
        bike_value=np.array([split.bike_value for split in splits]),
        by_fleet=np.array([split.by_fleet for split in splits]),
    )


def best_stocks(curves: Curves, city: City, bikes: int | None) -> Stocks:
    """Each station's own target, or with a number of `bikes` the best stocks for exactly so many."""
    if bikes is None:
        return np.asarray(curves.target, np.int64)
    return allocate_bikes(curves, city, bikes).stock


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
