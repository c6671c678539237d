"""What joins the stations: where riders go, how long it takes, and what they do when they are turned away."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray
from bikejax._errors import MAX_CAPACITY, MAX_RATE, InputError
from bikejax.station import checks
from bikejax.station.results import result
from bikejax.time.clock import DAY_MINUTES

# The origin or the destination of a trip that starts or ends at none of the stations.
OUTSIDE = -1
# Arrays with a `side` axis have the renters first, who meet empty stations, and then the returners, who meet full ones.
RENTERS = 0
RETURNERS = 1

# A week of one-minute intervals.
_MOST_INTERVALS = 7 * DAY_MINUTES


def _shaped(name: str, value: Any, *shape: int) -> np.ndarray:
    array = checks.numeric(name, value)
    if array.ndim and array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}. Give one value, or shape {shape}.")
    return np.broadcast_to(array, shape)


def _whole(name: str, value: Any, length: int, smallest: int, largest: int, what: str) -> Int[np.ndarray, " item"]:
    array = _shaped(name, value, length)
    in_range = (smallest <= array) & (array <= largest)
    fine = in_range & (array == np.floor(array))
    if not fine.all():
        first = fine.argmin()
        raise InputError(f"{name}[{first}] is {array[first]:g}. Give {what}, from {smallest} to {largest:,}.")
    return array.astype(np.int32)


def _minutes(name: str, value: Any, *shape: int, largest: float | None = np.inf) -> Float[np.ndarray, "..."]:
    array = _shaped(name, value, *shape).astype(float, copy=False)
    checks.within(name, array, largest, "Give minutes, 0 or more.")
    return array


class Network:
    """Stations and the flows between them, without the number of trips. It needs known values: close over it.

    A renter at an empty station walks to the nearest that has a bike, within `walk` minutes, or is lost. A returner
    at a full one rides to the nearest with room, and walks back. Nearest is by the time to walk there.

    Args:
        capacity: The docks of each station.
        origin: For each flow, the station where its riders want to start, or -1 for none.
        destination: Where they want to end, or -1.
        interval: When they start, counted from 0. Riders from no station arrive in it.
        walk_minutes: From each station to each other. `inf` where there is no way.
        ride_minutes: The same by bike. The diagonal is the length of a round trip.
        minutes: The length of all the intervals, or of each, in whole minutes.
        walk: The longest walk to a bike.
        lost_minutes: The cost of a lost trip.
        trip_minutes: For each flow, how long its bikes are out, if not `ride_minutes`.
    """

    @checks.needs_known_values
    def __init__(
        self,
        capacity: Int[ArrayLike, " station"],
        origin: Int[ArrayLike, " flow"],
        destination: Int[ArrayLike, " flow"],
        interval: Int[ArrayLike, " flow"],
        walk_minutes: Float[ArrayLike, "station station"],
        ride_minutes: Float[ArrayLike, "station station"],
        *,
        minutes: Int[ArrayLike, " interval"] = 30,
        walk: float = 10,
        lost_minutes: float = 30,
        trip_minutes: Float[ArrayLike, " flow"] | None = None,
    ) -> None:
        stations = checks.numeric("capacity", capacity).size
        flows = checks.numeric("origin", origin).size
        if not stations:
            raise InputError("There are no stations: capacity is empty.")
        self.capacity = _whole("capacity", capacity, stations, 0, MAX_CAPACITY, "a number of docks")
        self.origin = _whole("origin", origin, flows, OUTSIDE, stations - 1, "a station's index")
        self.destination = _whole("destination", destination, flows, OUTSIDE, stations - 1, "a station's index")

        lengths = checks.numeric("minutes", minutes)
        # With one length for all intervals, the flows tell how many there are.
        one_length = lengths.ndim == 0
        most_intervals = _MOST_INTERVALS if one_length else lengths.size
        self.interval = _whole("interval", interval, flows, 0, most_intervals - 1, "an index")
        intervals = self.interval.max(initial=0) + 1 if one_length else max(lengths.size, 1)
        self.minutes = _whole("minutes", lengths, intervals, 1, DAY_MINUTES, "whole minutes")

        self.walk_minutes = _minutes("walk_minutes", walk_minutes, stations, stations)
        self.ride_minutes = _minutes("ride_minutes", ride_minutes, stations, stations)
        self.walk = float(_minutes("walk", walk))
        self.lost_minutes = float(_minutes("lost_minutes", lost_minutes, largest=None))
        if trip_minutes is None:
            trip_minutes = self.ride_minutes[self.origin, self.destination]
        self.trip_minutes = np.where(self.origin == OUTSIDE, 0, _minutes("trip_minutes", trip_minutes, flows))

    def __repr__(self) -> str:
        return f"Network({len(self.capacity):,} stations, {len(self.origin):,} flows, {self.minutes.sum():,} minutes)"


def check_trips(network: Network, trips: ArrayLike) -> tuple[Float[AnyArray, " flow"], Bool[AnyArray, " flow"]]:
    """The trips, and where they are fine."""
    if not isinstance(network, Network):
        raise InputError(f"network is a {type(network).__name__}. Give a bikejax.Network.")
    values = checks.numeric("trips", trips)
    if values.shape != network.origin.shape:
        raise InputError(f"trips has shape {values.shape}. Give one for each flow, of shape {network.origin.shape}.")
    fine = checks.within("trips", values, MAX_RATE, f"Give the expected riders, from 0 to {MAX_RATE:,}.")
    return values, fine


@result
class NetworkLosses:
    """What happens to the riders who wanted each station, over the horizon.

    Attributes:
        minutes: The minutes that they lose, by walking, riding on or giving up.
        lost_rentals: Renters who find no bike within a walk.
        lost_returns: Returners who can reach no free dock. Their bikes leave the network.
        walked: Renters who take a bike at another station.
        rode_on: Returners who dock at another station.
        stock: The bikes at the station at the end.
        riding: The bikes still on their way to it at the end.
    """

    minutes: Float[Array, "... station"]
    lost_rentals: Float[Array, "... station"]
    lost_returns: Float[Array, "... station"]
    walked: Float[Array, "... station"]
    rode_on: Float[Array, "... station"]
    stock: Float[Array, "... station"]
    riding: Float[Array, "... station"]
