"""A fixed fleet over a city, in which some listed stations may have no demand at all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted
from bikejax.decisions.fleet import allocate_fleet
from bikejax.station.checks import count


def spare_bikes(
    bikes: int, room: int, capacity: Int[np.ndarray, " station"], seen: Bool[np.ndarray, " station"], ledger: Ledger
) -> Int[np.ndarray, " station"]:
    """Bikes for the stations that the input never mentions: only those that the others' `room` cannot hold.

    Bikes cost nothing there, so the best split would otherwise park the fleet where nobody rides.
    """
    idle = np.where(seen, 0, capacity)
    if not 0 <= count("--bikes", bikes, -(2**62)) <= room + idle.sum():
        raise InputError(f"{bikes:,} bikes do not fit. The stations can hold from 0 to {room + idle.sum():,}.")
    spare = max(bikes - room, 0)
    if spare:
        ledger.warn(f"The stations with demand hold {room:,} bikes. The other {spare:,} go to stations with none.")
    elif not seen.all():
        ledger.note(f"None of the fleet goes to the {counted((~seen).sum(), 'stations')} with no demand in the input.")
    return np.diff(np.minimum(np.cumsum(idle), spare), prepend=0)


class Fleet(NamedTuple):
    stock: Int[np.ndarray, "day station"]
    # For each kind of day, the penalty that one more bike saves, and the penalty for each size of fleet.
    bike_value: Float[np.ndarray, " day"]
    by_fleet: Float[np.ndarray, "day bikes"]


def split_fleet(
    penalty: Float[np.ndarray, "day station stock"],
    capacity: Int[np.ndarray, " station"],
    seen: Bool[np.ndarray, " station"],
    bikes: int,
    ledger: Ledger,
) -> Fleet:
    stock = np.tile(spare_bikes(bikes, capacity[seen].sum(), capacity, seen, ledger), (len(penalty), 1))
    splits = [allocate_fleet(day[seen], bikes - int(stock[0].sum())) for day in penalty]
    stock[:, seen] = [split.stock for split in splits]
    return Fleet(stock, np.array([split.bike_value for split in splits]), np.array([s.by_fleet for s in splits]))
