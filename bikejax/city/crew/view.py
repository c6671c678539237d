"""The city at its latest status, as the records of followed trucks need it. They name stations and instants."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._geography import SECONDS_A_METRE
from bikejax.city.trucks.orders import SeenCity, Whereabouts
from bikejax.city.trucks.served import ServedCity
from bikejax.city.trucks.sites import nearest_station
from bikejax.ebikes.stocks import Mix
from bikejax.io.stored.dispatch_records import Answer, OrderRecord, TruckRecord
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.dispatch.orders import Order

# In minutes. Times are stored no more finely.
ONE_SECOND = 1 / 60
# A driver may be early. With fewer minutes to go, a change of stock may be the driver's own work.
_SURELY_DRIVING_MINUTES = 4
# A smaller move comes and goes with every rider.
_CLEAR_MOVE = 3


class CrewView:
    """It never changes. Each poll makes a new one.

    Attributes:
        taken: The time of the status.
        trucks: The number of each truck of the fleet, by its name.
        stations: Likewise of each station of the roads, by its id.
    """

    def __init__(self, served: ServedCity, seen: SeenCity, chooser: Chooser, taken: Instant, speed: float) -> None:
        """The `speed` is in km/h, for the way from a position to its nearest station."""
        assert served.origin is not None
        self.served = served
        self.seen = seen
        self.chooser = chooser
        self.taken = taken
        self.trucks = {row.name: number for number, row in enumerate(served.fleet.rows)}
        self.stations = {station: number for number, station in enumerate(served.stations["station_id"])}
        self._origin = served.origin
        self._speed = speed

    def minute(self, time: Instant) -> float:
        return time.minutes_since(self._origin)

    def instant(self, minute: float) -> Instant:
        return self._origin.after(minute)

    def numbers(self, ids: Iterable[str]) -> list[int]:
        return [self.stations[station] for station in ids if station in self.stations]

    def site(self, station_id: str) -> tuple[str, float | None, float | None]:
        """Its name, latitude and longitude."""
        name, lat, lon = self._sites.get(station_id, (None, None, None))
        return name or f"Station {station_id}", lat, lon

    @functools.cached_property
    def _sites(self) -> dict[str, tuple[str | None, float | None, float | None]]:
        rows = self.served.stations["station_id", "name", "lat", "lon"].iter_rows()
        return {station: (name, lat, lon) for station, name, lat, lon in rows}

    def nearest(self, lat: float, lon: float) -> tuple[str, float]:
        """The station, and the metres to it."""
        stations = self.served.stations
        site = pl.DataFrame({"station_id": [f"{lat:g},{lon:g}"], "lat": [lat], "lon": [lon]})
        row, metres = nearest_station(site, stations, "The position")
        return stations["station_id"][row], float(metres[row])

    def may_visit(self, station_id: str, at: Instant | None = None) -> bool:
        """With a time, the station's hours and closures count too."""
        state = self.seen.state
        station = self.stations.get(station_id)
        if station is None or not state.free[station]:
            return False
        if at is None or state.hours is None:
            return True
        # Windows that are over have been cut off.
        minute = max(self.minute(at) + ONE_SECOND, state.minute)
        return any(opens <= minute <= closes for opens, closes in state.hours[station])

    def station_for_a_wish(self, station_id: str) -> str:
        if station_id not in self.stations:
            raise InputError(f"There is no station {station_id!r} that trucks serve. Give its id.")
        return station_id

    def has_lost_its_point(self, order: OrderRecord) -> bool:
        """Whether the truck is still driving, and the station will be at the stock to leave without it."""
        assert self.seen.state.expected is not None
        ahead = order.arrive.minutes_since(self.taken)
        if ahead < _SURELY_DRIVING_MINUTES or self.taken <= order.issued or abs(order.move) < _CLEAR_MOVE:
            return False
        likely = self.seen.state.expected.after(np.array([ahead]), np.array([self.stations[order.station_id]])).item()
        return (order.leave - likely) * order.move <= 0

    def stock_after(self, order: OrderRecord, moved: int) -> int:
        """The status may show any part of the move already, or none. The driver came as near to the order as may be."""
        station = self.stations.get(order.station_id)
        if station is None or not self.seen.state.free[station]:
            return max(order.leave - order.move + moved, 0)
        stock = self.seen.state.stock[station]
        lowest, highest = sorted([stock, stock + moved])
        return int(np.clip(np.clip(order.leave, lowest, highest), 0, self.seen.state.capacity[station]))

    def state_after(self, unseen: Sequence[Answer]) -> CityState:
        """With those stops in it, which the status may not show yet."""
        state = self.seen.state
        assert state.electric is not None
        stock = state.stock.copy()
        electric = state.electric.copy()
        for answer in unseen:
            station = self.stations.get(answer.station_id)
            if station is None:
                continue
            stock[station] = answer.stock_after
            if answer.leave_electric is not None:
                electric[station] = answer.leave_electric
        stock = np.minimum(stock, state.capacity)
        return state.with_stocks(stock, np.minimum(electric, stock))

    def _station_of(self, record: TruckRecord, now: Instant) -> int | None:
        """None if the truck is at its start, as it is again when a shift begins."""
        if record.placed is None or record.station_id is None or self.is_of_earlier_shift(record, record.placed, now):
            return None
        return self.stations.get(record.station_id)

    def is_of_earlier_shift(self, record: TruckRecord, time: Instant, now: Instant) -> bool:
        """Whether a shift of that truck has begun between the time and now."""
        shifts = self.served.trucks[self.trucks[record.truck]].timetable.shifts
        return any(self.minute(time) < shift.start <= self.minute(now) for shift in shifts)

    def truck_state(self, record: TruckRecord, now: Instant) -> TruckState:
        """The truck must be in the fleet. It is ready now, or after any break that its driver has taken."""
        listed = self.seen.trucks[self.trucks[record.truck]]
        ready = self.minute(max(now, record.break_until or now))
        truck = listed._replace(load=record.load, electric=record.ebikes, ready=ready)
        station = self._station_of(record, now)
        if station is None:
            return truck
        approach = record.metres * SECONDS_A_METRE / self._speed / 60
        return truck._replace(drive=self.chooser.between[station] + approach)

    def minutes_to_end(self, record: TruckRecord, now: Instant) -> float:
        """It is 0 for a truck that may end anywhere."""
        truck = self.seen.trucks[self.trucks[record.truck]]
        station = self._station_of(record, now)
        if station is None or truck.home is None:
            return self.served.roads.to_its_end(truck.truck) / 60
        return float(truck.home[station])

    def whereabouts(self, record: TruckRecord, now: Instant) -> Whereabouts:
        if record.station_id is None or self._station_of(record, now) is None:
            truck = self.served.trucks[self.trucks[record.truck]]
            return Whereabouts.at_start(self.served, truck)._replace(load=record.load)
        name, _, _ = self.site(record.station_id)
        return Whereabouts(f"{'near' if record.metres else 'at'} {name}", record.lat, record.lon, record.load)

    def after_stop(self, truck: TruckState, choice: StopChoice, arrive: float) -> TruckState:
        move = Mix(np.array(choice.move), np.array(choice.move_electric))
        return truck.after_stop(arrive, move, self.chooser.table.handling, self.chooser.between[choice.station])

    def as_record(self, name: str, truck: TruckState, choice: StopChoice, now: Instant) -> OrderRecord:
        arrive = float(truck.arrival(choice.station))
        return OrderRecord(
            id=None,
            truck=name,
            station_id=self.served.stations["station_id"][choice.station],
            issued=now,
            arrive=self.instant(arrive),
            due=self.instant(self.after_stop(truck, choice, arrive).ready),
            leave=int(choice.leave),
            move=int(choice.move),
            leave_electric=None if choice.leave_electric is None else int(choice.leave_electric),
            move_electric=int(choice.move_electric),
            saving=float(choice.saving),
        )

    def as_order(self, order: OrderRecord, load: int) -> Order:
        """For a truck that now has that load."""
        choice = StopChoice(
            self.stations[order.station_id],
            order.leave,
            order.move,
            order.saving,
            leave_electric=order.leave_electric,
            move_electric=order.move_electric,
        )
        return Order(choice, self.minute(order.arrive), load - order.move)
