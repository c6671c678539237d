"""The routes of each simulated day, planned as `route` plans them on the clock, but with a far shorter search."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.trucks.departure import RouteClock, departure_of
from bikejax.city.trucks.route_setting import RouteSetting
from bikejax.city.trucks.routes import routing_task
from bikejax.city.trucks.stop_values import stop_values, stop_values_by_type
from bikejax.options.shared import Options
from bikejax.simulation.policies import BySheets
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.fleet import FleetRow, mean_handling
from bikejax.trucks.routing.compiled import annealing as compiled
from bikejax.trucks.routing.planning import Sheet, quick_sheets
from bikejax.trucks.stop_values import Ways

# The search's steps for each truck. With no compiled search a step takes too long, and the first routes must do.
_STEPS_A_TRUCK = 100


def steps_a_truck() -> int:
    return _STEPS_A_TRUCK if compiled.is_available() else 0


def by_routes(options: Options, city: SimulatedCity, rows: Sequence[FleetRow], driving_cost: float) -> BySheets:
    """The `rows` must have an end."""
    fleet = city.served.fleet._replace(rows=list(rows))
    departure = departure_of(fleet, None, Ledger())
    trucks = city.served.trucks_for(rows, departure.time, every_day=False)
    fleet = fleet._replace(handling=mean_handling(trucks, fleet.handling))
    served = city.served._replace(fleet=fleet, origin=departure.time).with_visits_only()
    clock = RouteClock.of(departure, city.day)
    visited = np.flatnonzero(city.served.may_visit)
    ways = Ways.of(np.zeros(len(visited), int))
    # A truck that cannot even get to its end has no route.
    able = [number for number, truck in enumerate(trucks) if served.roads.to_its_end(truck) <= truck.back - truck.leave]
    seeds = itertools.count()

    def make(state: CityState, now: Sequence[TruckState]) -> dict[int, list[StopChoice]]:
        if not able:
            return {}
        loaded = [dataclasses.replace(trucks[number], load=now[number].load) for number in able]
        today = served._replace(city=_as_seen(served.city, state), trucks=loaded)
        setting = RouteSetting(today, clock, planned=None)
        values = (stop_values_by_type if options.needs_types else stop_values)(options, setting, ways)
        task = routing_task(options, today, driving_cost)
        sheets = quick_sheets(task, values, steps_a_truck() * len(able), next(seeds))
        return {able[place]: _as_stops(sheet, visited) for place, sheet in sheets.items()}

    return BySheets(make, first=int(np.argmin([truck.leave for truck in trucks])))


def _as_seen(city: City, state: CityState) -> City:
    """The city as a status would show it."""
    assert state.electric is not None

    def everywhere(values: np.ndarray) -> pl.Series:
        at_all_stations = np.zeros(len(city.stations), int)
        at_all_stations[city.active] = values
        return pl.Series(at_all_stations)

    seen = {"bikes_now": state.stock, "room_now": state.capacity, "ebikes": state.electric}
    return city._replace(stations=city.stations.with_columns(**{name: everywhere(each) for name, each in seen.items()}))


def _as_stops(sheet: Sheet, visited: np.ndarray) -> list[StopChoice]:
    electric = [None] * len(sheet.leave) if sheet.leave_electric is None else sheet.leave_electric.tolist()
    lines = zip(visited[sheet.station].tolist(), sheet.leave.tolist(), electric, strict=True)
    return [StopChoice(station, leave, move=0, leave_electric=ebikes) for station, leave, ebikes in lines]
