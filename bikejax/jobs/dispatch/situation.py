"""A city, its roads and its trucks, as the policy needs them. Minutes count from the start of the horizon."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.city.city import City
from bikejax.city.roads import Place, Roads
from bikejax.city.sites import is_depot
from bikejax.demand.calendar import DAY_MINUTES
from bikejax.demand.rates import Demand, clock_minute
from bikejax.dispatching.day import Day, Shift, Work, in_steps
from bikejax.dispatching.scene import Truck
from bikejax.files.workspace import Workspace
from bikejax.inputs.fleet import Vehicle, read_fleet
from bikejax.inputs.matrix import DEPOT
from bikejax.inputs.stations.listing import StationList
from bikejax.inputs.stations.rules import windows
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.station.arguments import check_stations

# In `Situation.rows`, a station that the latest status has closed.
GONE = -1


class Crew(NamedTuple):
    """A truck as it was described, where that is, and the truck at the start of the horizon."""

    vehicle: Vehicle
    place: Place
    truck: Truck


class Situation(NamedTuple):
    # With one kind of day.
    city: City
    roads: Roads
    crews: list[Crew]

    @property
    def rows(self) -> Int[np.ndarray, " station"]:
        """The row in the city of each station on the roads."""
        ids = self.city.ids
        return self.roads.stations["station_id"].replace_strict(ids, range(len(ids)), default=GONE).to_numpy()

    def day(self, request: DispatchRequest, capacity: Int[np.ndarray, " city_row"]) -> Day:
        rows = self.rows
        demand = self.city.demand
        (rentals,), (returns,) = demand.rates[:, :, rows]
        return in_steps(
            check_stations(rentals, returns, capacity[rows], **self.city.prices(request, rows)), demand.minutes
        )


def hours_of(city: City, rows: Int[np.ndarray, " station"]) -> Float[np.ndarray, "station 2 2"] | None:
    """When trucks may stop there, in minutes from the horizon's start. None if they always may."""
    if not city.stations["stop_from"].count():
        return None
    return windows(city.stations[rows], int(city.demand.edges[0]))


def work_of(request: DispatchRequest) -> Work:
    return Work(request.stop_seconds / 60, request.pick_seconds / 60, request.drop_seconds / 60)


def shifts_of(crews: list[Crew]) -> list[Shift]:
    return [shift for crew in crews for shift in crew.truck.shifts]


def read_vehicles(request: DispatchRequest, space: Workspace) -> list[Vehicle]:
    usual = Vehicle("", request.truck_capacity, DEPOT, None, 0, clock_minute("--leave", request.leave), request.shift)
    if request.trucks is None:
        return read_fleet(request.fleet, space, usual)
    return [usual._replace(name=str(number)) for number in range(1, request.trucks + 1)]


def needs_depot(vehicles: list[Vehicle]) -> bool:
    return any(is_depot(vehicle.start) or is_depot(vehicle.end) for vehicle in vehicles)


def situation_of(city: City, listed: StationList, roads: Roads, vehicles: list[Vehicle], ledger: Ledger) -> Situation:
    crews = [_crew(vehicle, city.demand, roads, listed) for vehicle in vehicles]
    stranded = [crew.vehicle.name for crew in crews if not np.isfinite(crew.place.out).any()]
    if stranded:
        raise InputError(f"The travel times have no road from where truck {some(stranded)} is. Fill them in.")
    sizes = some(sorted({vehicle.capacity for vehicle in vehicles}))
    ledger.assumptions["Trucks"] = f"{counted(len(vehicles), 'trucks')} of {sizes} bikes"
    return Situation(city, roads, crews)


def _crew(vehicle: Vehicle, demand: Demand, roads: Roads, listed: StationList) -> Crew:
    place = roads.place(vehicle.start, f"The start of truck {vehicle.name}", listed)
    home = None
    if vehicle.end is not None:
        home = roads.place(vehicle.end, f"The end of truck {vehicle.name}", listed).back
    return Crew(vehicle, place, Truck(vehicle.capacity, vehicle.load, 0, _shifts(vehicle, demand), place.out, home))


def _shifts(vehicle: Vehicle, demand: Demand) -> list[Shift]:
    """A shift comes every day, so yesterday's may reach into the horizon."""
    assert vehicle.leave_at is not None
    today = (vehicle.leave_at - int(demand.edges[0])) % DAY_MINUTES
    shifts = [Shift(max(start, 0), start + vehicle.shift) for start in (today - DAY_MINUTES, today)]
    return [shift for shift in shifts if shift.end > 0 and shift.start < demand.minutes.sum()]
