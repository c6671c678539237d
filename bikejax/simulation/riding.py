"""What a rider does. One event follows another, and trucks look in between, so this is a plain loop.

It is the definition of `compiled/riding.cc`, which takes the same arrays and leaves them the same.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Int

from bikejax.networks.network import RENTERS, RETURNERS
from bikejax.simulation.choices import NOWHERE

# A stock has four kinds of bike: the two types, and from the place `BROKEN` on the same two when they are broken.
CLASSIC = 0
ELECTRIC = 1
BROKEN = 2
KINDS = 4
NO_BIKE = -1


class Riding:
    """One day's events, in order of time. It changes `stock`, `room`, `bike` and `used` in place.

    Args:
        stations: How many there are.
        choices: As in `Choices`.
        stock: The bikes in the docks.
        room: The free docks.
        bike: The type that each rider wants, and once they have rented the one that they have.
        switches: Whether the other type will do.
        breaks: Whether the bike comes back broken.
        side: Whether each event is a rental or a return.
        rider: Whose it is.
        used: The station that it is wanted at, and afterwards the one at which it happened.
    """

    def __init__(
        self,
        *,
        stations: int,
        choices: Int[np.ndarray, "side station rank"],
        stock: Int[np.ndarray, "kind station"],
        room: Int[np.ndarray, " station"],
        bike: Int[np.ndarray, " rider"],
        switches: Bool[np.ndarray, " rider"],
        breaks: Bool[np.ndarray, " rider"],
        side: Int[np.ndarray, " event"],
        rider: Int[np.ndarray, " event"],
        used: Int[np.ndarray, " event"],
    ) -> None:
        assert stock.shape == (KINDS, stations)
        self._choices = choices
        # Through a memoryview, one element is read and written several times as fast as through NumPy.
        self._stock = [of_kind.data for of_kind in stock]
        self._room = room.data
        self._bike = bike.data
        self._switches = switches.data
        self._breaks = breaks.data
        self._side = side.data
        self._rider = rider.data
        self._used = used.data

    def follow(self, first: int, end: int) -> None:
        """Lets those events happen."""
        stock = self._stock
        room = self._room
        bikes = self._bike
        used = self._used
        for event, side, rider in zip(range(first, end), self._side[first:end], self._rider[first:end], strict=True):
            station = used[event]
            bike = bikes[rider]
            if side == RENTERS:
                if not stock[bike][station]:
                    station, bike = used[event], bikes[rider] = self._other_bike(station, bike, self._switches[rider])
                if bike != NO_BIKE:
                    stock[bike][station] -= 1
                    room[station] += 1
            elif bike != NO_BIKE:
                if not room[station]:
                    station = used[event] = self._other_dock(station)
                if station != NOWHERE:
                    stock[bike + BROKEN * self._breaks[rider]][station] += 1
                    room[station] -= 1

    def _other_bike(self, wanted: int, own_type: int, switches: int) -> tuple[int, int]:
        """The station and the type for a renter whose own type is out."""
        other_type = CLASSIC if own_type == ELECTRIC else ELECTRIC
        for station in self._choices[RENTERS, wanted].data:
            if station == NOWHERE:
                break
            if self._stock[own_type][station]:
                return station, own_type
            if switches and self._stock[other_type][station]:
                return station, other_type
        return NOWHERE, NO_BIKE

    def _other_dock(self, wanted: int) -> int:
        return next(each for each in self._choices[RETURNERS, wanted].data if each == NOWHERE or self._room[each])
