"""The bikes in their docks and on the road, from one day into the next, and the record of each day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.compiled import native
from bikejax.networks.network import OUTSIDE, RENTERS, RETURNERS
from bikejax.simulation.choices import NOWHERE, Choices
from bikejax.simulation.riders import NOBODY, Journeys
from bikejax.simulation.riding import BROKEN, CLASSIC, ELECTRIC, KINDS, NO_BIKE, Riding

Bikes = Int[np.ndarray, "kind station"]


class DockChanges(NamedTuple):
    """Bikes that came to their docks, or with a negative amount left them."""

    minute: Float[np.ndarray, " change"]
    station: Int[np.ndarray, " change"]
    kind: Int[np.ndarray, " change"]
    amount: Int[np.ndarray, " change"]


class TurnedAway(NamedTuple):
    """The riders whom the station that they wanted did not serve. `used` is `NOWHERE` for one whom none did."""

    minute: Float[np.ndarray, " rider"]
    side: Int[np.ndarray, " rider"]
    wanted: Int[np.ndarray, " rider"]
    used: Int[np.ndarray, " rider"]


class DayRecord(NamedTuple):
    """All that happened at the stations in one day. Times are minutes since it began.

    Attributes:
        switched: For each renter who took the other type, the station that they wanted.
        riding: For each bike that is still out, the station that it is going to.
    """

    minutes: float
    morning: Bikes
    evening: Bikes
    changes: DockChanges
    turned_away: TurnedAway
    switched: Int[np.ndarray, " renter"]
    riding: Int[np.ndarray, " bike"]


class _Agenda(NamedTuple):
    """A day's rentals and returns, in order of time."""

    minute: Float[np.ndarray, " event"]
    side: Int[np.ndarray, " event"]
    rider: Int[np.ndarray, " event"]
    station: Int[np.ndarray, " event"]

    @classmethod
    def of(cls, journeys: Journeys, minutes: float) -> _Agenda:
        # Within one moment returns come first, except those of rides that began in that same moment.
        at_least_a_moment = np.maximum(journeys.arrives, np.nextafter(journeys.leaves, np.inf))
        minute = np.concatenate([at_least_a_moment, journeys.leaves])
        station = np.concatenate([journeys.destination, journeys.origin])
        (happens,) = ((station != OUTSIDE) & (minute < minutes)).nonzero()
        order = happens[minute[happens].argsort(kind="stable")]
        is_rental, rider = np.divmod(order, max(len(journeys.origin), 1))
        return cls(minute[order], np.where(is_rental, RENTERS, RETURNERS), rider, station[order])


class Streets:
    """Each day is begun, advanced through, and ended.

    Attributes:
        stock: The bikes in the docks now.
        room: The free docks.
    """

    def __init__(self, capacity: Int[np.ndarray, " station"], choices: Choices, stock: Bikes) -> None:
        self.stock = np.array(stock, np.int64)
        self.room = capacity - self.stock.sum(axis=0)
        self._choices = choices.stations
        self._new_riding = native.library().Riding if native.status().instruction_set else Riding
        self._still_out = NOBODY

    def begin_day(self, journeys: Journeys, minutes: float) -> None:
        self._minutes = minutes
        self._morning = self.stock.copy()
        self._journeys = journeys = self._still_out.followed_by(journeys)
        self._agenda = agenda = _Agenda.of(journeys, minutes)
        self._next_event = 0
        self._bike = np.where(journeys.electric, ELECTRIC, CLASSIC)
        self._used = agenda.station.astype(np.int64)
        self._by_trucks: list[tuple[float, int, int, int]] = []
        self._riding = self._new_riding(
            stations=len(self.room),
            choices=self._choices,
            stock=self.stock,
            room=self.room,
            bike=self._bike,
            switches=journeys.switches,
            breaks=journeys.breaks,
            side=agenda.side,
            rider=agenda.rider,
            used=self._used,
        )

    def advance(self, minute: float) -> None:
        """Lets everybody rent and return who does so before that minute of the day."""
        first = self._next_event
        self._next_event = max(int(self._agenda.minute.searchsorted(minute)), first)
        self._riding.follow(first, self._next_event)

    def exchange(self, minute: float, station: int, by_kind: list[int]) -> None:
        """A truck leaves so many bikes of each kind, or takes them."""
        for kind, amount in enumerate(by_kind):
            if amount:
                self.stock[kind, station] += amount
                self.room[station] -= amount
                self._by_trucks.append((minute, station, kind, amount))

    def end_day(self) -> DayRecord:
        self.advance(self._minutes)
        journeys = self._journeys
        agenda = self._agenda
        bike = self._bike
        has_bike = bike != NO_BIKE
        is_return = agenda.side == RETURNERS
        happened = has_bike[agenda.rider] | ~is_return

        is_served = happened & (self._used != NOWHERE)
        kind = bike[agenda.rider] + BROKEN * (is_return & journeys.breaks[agenda.rider])
        by_riders = (field[is_served] for field in (agenda.minute, self._used, kind, np.where(is_return, 1, -1)))
        by_trucks = np.reshape(self._by_trucks, (-1, len(DockChanges._fields))).T
        changes = (np.append(own, theirs.astype(own.dtype)) for own, theirs in zip(by_riders, by_trucks, strict=True))

        is_away = happened & (self._used != agenda.station)
        turned_away = TurnedAway(
            *(field[is_away] for field in (agenda.minute, agenda.side, agenda.station, self._used))
        )
        switched = journeys.origin[has_bike & (bike != journeys.electric)]

        is_out = has_bike & (journeys.destination != OUTSIDE)
        is_out[agenda.rider[is_return]] = False
        out = journeys._replace(electric=bike == ELECTRIC).where(is_out)
        arrives = out.arrives - self._minutes
        self._still_out = out._replace(origin=np.full_like(out.origin, OUTSIDE), leaves=arrives - 1, arrives=arrives)
        return DayRecord(
            self._minutes,
            self._morning,
            self.stock.copy(),
            DockChanges(*changes),
            turned_away,
            switched,
            out.destination,
        )


def of_one_type(stock: Int[np.ndarray, " station"]) -> Bikes:
    bikes = np.zeros((KINDS, len(stock)), int)
    bikes[CLASSIC] = stock
    return bikes
