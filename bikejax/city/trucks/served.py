"""A city, its trucks and its roads, joined and checked against each other. Every job with trucks starts from this."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.city.city import City
from bikejax.city.trucks.fleet import Fleet
from bikejax.city.trucks.roads import RoadMap
from bikejax.city.trucks.sites import is_depot
from bikejax.io.inputs.matrix import DEPOT
from bikejax.io.inputs.stations.listing import StationList
from bikejax.io.inputs.stations.rules import HOURS
from bikejax.time.instants import Instant
from bikejax.trucks.fleet import FleetRow, Truck
from bikejax.trucks.hours import ALWAYS, without
from bikejax.trucks.roads import Roads

# In `ServedCity.rows`, a station of the roads that the latest status has closed.
GONE = -1


class ServedCity(NamedTuple):
    """Its times are minutes since `origin`, and its stations are those of the roads.

    Attributes:
        city: With the demand of one kind of day.
        trucks: One for each of the fleet's rows.
        terminals: The `PLACE_COLUMNS` of the places where they start and end.
        stations: Likewise, of the stations.
        rows: Each station's row in the city.
        may_visit: Where a truck may be sent, can get to, and can get away from.
        origin: None in a still night.
    """

    city: City
    fleet: Fleet
    trucks: list[Truck]
    roads: Roads
    terminals: pl.DataFrame
    stations: pl.DataFrame
    rows: Int[np.ndarray, " station"]
    may_visit: Bool[np.ndarray, " station"]
    origin: Instant | None

    @property
    def depot(self) -> int | None:
        """Its terminal, if any truck uses it."""
        places = list(self.fleet.places)
        return places.index(DEPOT) if DEPOT in places else None

    @property
    def hours(self) -> Float[np.ndarray, "station 2 2"] | None:
        """When trucks may stop at each station. None if they always may."""
        return self.hours_from(0)

    def hours_from(self, minute: float) -> Float[np.ndarray, "station 2 2"] | None:
        """Where closures cut a station's hours into more than two windows, these are the next two from then on."""
        if self.origin is None:
            return None
        opens, closes = (self.city.stations[role].cast(pl.Float64).to_numpy() for role in HOURS)
        has_hours = ~np.isnan(opens)
        closures = [] if self.city.changes is None else list(self.city.changes.closures(self.origin))
        if not (has_hours[self.rows].any() or closures):
            return None
        hours = np.tile(ALWAYS, (len(opens), 1, 1))
        hours[has_hours] = self.origin.daily_windows(opens[has_hours], closes[has_hours])
        for station, own in itertools.groupby(sorted(closures), key=lambda closure: closure.station):
            hours[station] = without(hours[station], [(-math.inf, minute), *(closure[1:] for closure in own)])
        return hours[self.rows]

    def name_of_terminal(self, terminal: int) -> str:
        """For the middle of a sentence."""
        station_id, name = self.terminals["station_id", "name"].row(terminal)
        if terminal != self.depot:
            return name or f"station {station_id}"
        return "the depot" if is_depot(station_id) else f"the depot ({station_id})"

    def trucks_for(self, rows: Sequence[FleetRow], origin: Instant | None, *, every_day: bool) -> list[Truck]:
        """Their places must be among the fleet's. `origin` and `every_day` are as in `served_city`."""
        terminal_of = {place: number for number, place in enumerate(self.fleet.places)}
        ids = self.terminals["station_id"].to_list()
        depot_id = ids[terminal_of[DEPOT]] if DEPOT in terminal_of else None
        return [
            Truck(
                capacity=min(row.capacity, MAX_CAPACITY),
                timetable=row.timetable(_shift_starts(row, origin, every_day)),
                start=terminal_of[row.start],
                end=None if row.end is None else terminal_of[row.end],
                load=row.load,
                at_depot=ids[terminal_of[row.start]] == depot_id,
                ebikes=row.ebikes,
                handling=row.handling,
            )
            for row in rows
        ]

    def with_visits_only(self) -> ServedCity:
        """Without the stations that get none."""
        kept = self.may_visit
        return self._replace(
            roads=self.roads.among(kept),
            stations=self.stations.filter(kept),
            rows=self.rows[kept],
            may_visit=kept[kept],
        )

    def warnings_of_distance(self) -> list[str]:
        """Of the stations that no truck could get to and away from within a shift."""
        driving = np.array([self.roads.by_way_of_each(truck) for truck in self.trucks])
        shifts = np.array([[60 * row.shift] for row in self.fleet.rows])
        too_far = self.stations["station_id"].filter(self.may_visit & (driving > shifts).all(axis=0))
        if too_far.is_empty():
            return []
        return [
            f"{counted(len(too_far), 'stations')} cannot be reached from the depot and back within the shift: "
            f"{some(too_far, 8)}. Plan them with another --depot, or a longer --shift."
        ]

    def why_late(self, number: int) -> str | None:
        """Why that truck cannot get from its start to its end within a shift. None if it can."""
        row = self.fleet.rows[number]
        minutes = self.roads.to_its_end(self.trucks[number]) / 60
        if minutes <= row.shift:
            return None
        drive = "there is no road"
        if np.isfinite(minutes):
            drive = f"the drive takes {counted(math.ceil(minutes), 'minutes')}"
        return (
            f"Truck {row.name} cannot reach its end in time: from {row.start} to {row.end} {drive}, "
            f"and its shift is {row.shift:g} minutes. Lengthen the shift, or give another end."
        )


def stations_for_stops(city: City, ledger: Ledger) -> Bool[np.ndarray, " station"]:
    """Those that the status and the operator's rules leave to the trucks."""
    unknown = city.active & city.in_service & ~city.known
    ledger.leave_out_each("stations", "the stock is unknown, so not visited", city.ids.filter(unknown))
    ledger.leave_out_each("stations", "marked no_stop, so not visited", city.ids.filter(~city.may_stop))
    if not city.known.any():
        raise InputError("No station in service has demand and a known stock, so none can be visited. Check --status.")
    return city.movable


def served_city(
    city: City,
    wanted: Bool[np.ndarray, " station"],
    fleet: Fleet,
    road_map: RoadMap,
    listed: StationList,
    origin: Instant | None,
    ledger: Ledger,
    *,
    every_day: bool,
) -> ServedCity:
    """Trucks are `wanted` at some of the city's stations.

    Each truck works its first shift from `origin` on. If they work `every_day`, the one before may still be under way.
    """
    terminals, roads = road_map.roads_from(fleet.places, listed, ledger)
    stations = road_map.stations
    rows = stations["station_id"].replace_strict(city.ids, range(len(city.ids)), default=GONE).to_numpy()
    is_wanted = wanted[rows] & (rows != GONE)
    unplaced = stations["station_id"].filter(is_wanted & ~road_map.is_placed)
    if len(unplaced):
        ledger.warn(f"Stations with no coordinates are not visited: {some(unplaced, 8)}. Give them, or --travel-times.")
    served = ServedCity(city, fleet, [], roads, terminals, stations, rows, is_wanted & road_map.is_placed, origin)
    trucks = served.trucks_for(fleet.rows, origin, every_day=every_day)
    return _within_reach(served._replace(trucks=trucks), ledger)


def _shift_starts(row: FleetRow, origin: Instant | None, every_day: bool) -> list[float]:
    if origin is None or row.leave_at is None:
        return [0]
    starts = [origin.next_showing(row.leave_at)]
    if every_day:
        starts.insert(0, origin.last_showing(row.leave_at))
    return [start.minutes_since(origin) for start in starts]


def _within_reach(served: ServedCity, ledger: Ledger) -> ServedCity:
    """Takes out the stations that no truck could get to and away from."""
    wanted = served.may_visit
    if not wanted.any():
        return served
    driving = np.array([served.roads.by_way_of_each(truck) for truck in served.trucks])
    has_road = np.isfinite(driving) & wanted
    if not has_road.any():
        raise InputError(
            "The travel times have no road from where the trucks are to any station and back. Fill them in."
        )
    stranded = [row.name for row, own in zip(served.fleet.rows, has_road, strict=True) if not own.any()]
    if stranded:
        ledger.warn(f"Truck {some(stranded)} has no road to any station and back, and gets no stop.")

    ids = served.stations["station_id"]
    joined = has_road.any(axis=0)
    if (wanted & ~joined).any():
        cut_off = ids.filter(wanted & ~joined)
        ledger.warn(f"Stations with no road from the depot and back are not visited: {some(cut_off, 8)}.")
    return served._replace(may_visit=joined)
