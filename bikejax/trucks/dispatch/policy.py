"""The dispatch policy, on arrays."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bikejax._arrays import to_jax
from bikejax._errors import InputError, count, truck_count, truck_size
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.penalties import Penalties
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, TruckState
from bikejax.trucks.dispatch.day import in_steps
from bikejax.trucks.dispatch.links import Circulation
from bikejax.trucks.dispatch.market import market_for
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.fleet import Handling, Shift, Timetable, Truck

_DEPOT = -1


class Stop(NamedTuple):
    """Where a truck should go next.

    Attributes:
        station: Its row, or -1 if the truck should wait.
        leave: The stock to leave there, as far as the truck's load and room allow. It is -1 for waiting.
        saving: The expected lost trips that this saves. For a stop that fetches bikes or makes room for the next
            one, it includes what that gains.
    """

    station: int
    leave: int
    saving: float


class DispatchPolicy:
    """What `dispatch_policy` returns."""

    def __init__(self, chooser: Chooser, from_depot: np.ndarray, truck_capacity: int, shift: Shift) -> None:
        self._chooser = chooser
        self._table = chooser.table
        self._from_depot = from_depot
        self._truck = Truck.for_one_shift(truck_capacity, *shift, end=None)
        self._shift = shift

    def __repr__(self) -> str:
        return f"DispatchPolicy(for {len(self._table.capacity):,} stations over {self._table.edges[-1]:g} minutes)"

    @property
    def times(self) -> Float[Array, " time"]:
        """The minutes at which `values` are given. They are at most 10 apart, and include each interval's ends."""
        return to_jax(self._table.edges)

    @functools.cached_property
    def values(self) -> Float[Array, "station time stock"]:
        """The expected lost trips from then on, with the price of any later visits. `+inf` past a capacity.

        If the day repeats, they are those more than from the best stock. Bikes that are counted add their price.
        """
        return to_jax(self._table.dense())

    @property
    def price(self) -> Float[Array, " step"]:
        """The lost trips that a truck's minute is worth from each of `times` to the next, or 0 outside the shift."""
        return to_jax(self._table.price)

    def next_stop(
        self, minute: float, stock: Float[ArrayLike, " station"], at: int, load: int, taken: Sequence[int] = ()
    ) -> Stop:
        """The stop that saves most for each minute of driving and handling.

        Args:
            minute: The time now, from the start of the horizon. Outside the shift, the truck waits. If the day
                repeats, it may be on a later one.
            stock: The bikes at each station now. One with NaN is unknown, and is not visited.
            at: The station that the truck is at, or -1 for the depot.
            load: The bikes on it.
            taken: The stations that other trucks are driving to.
        """
        state = self._city_state(minute, stock)
        others = [place for station in taken if (place := self._place("taken", station)) != _DEPOT]
        state = state.without(others)
        load = count("load", load)
        if load > self._truck.capacity:
            raise InputError(f"load is {load}, and the truck holds {self._truck.capacity}. Lower it.")
        place = self._place("at", at)
        drive = self._from_depot if place == _DEPOT else self._chooser.between[place]

        choice = None
        if self._shift.start <= state.minute < self._shift.end:
            choice = self._chooser(state, TruckState(self._truck, load, state.minute, drive, others=others))
        if choice is None:
            return Stop(station=-1, leave=-1, saving=0.0)
        return Stop(choice.station, choice.leave, choice.saving)

    def _place(self, name: str, value: int) -> int:
        place = count(name, value, smallest=_DEPOT)
        stations = len(self._table.capacity)
        if place >= stations:
            raise InputError(f"{name} has {place}, and there are {stations} stations. Count them from 0.")
        return place

    def _city_state(self, minute: float, stock: ArrayLike) -> CityState:
        horizon = self._table.edges[-1]
        time = checks.numeric("minute", minute)
        if self._table.repeats and not time.shape and 0 <= time < np.inf:
            time = self._shift.start + (time - self._shift.start) % horizon
        elif time.shape or not 0 <= time <= horizon:
            raise InputError(f"minute is {minute}, which is outside the horizon. Give from 0 to {horizon:g}.")
        capacity = self._table.capacity
        bikes = np.asarray(checks.numeric("stock", stock))
        if bikes.shape != capacity.shape:
            raise InputError(f"stock has shape {bikes.shape}. Give one number for each of {len(capacity)} stations.")
        known = ~np.isnan(bikes)
        bikes = np.where(known, bikes, 0)
        cure = "Give a whole number of bikes, up to the station's capacity, or NaN if it is unknown."
        checks.within("stock", bikes, capacity, cure, whole=True)
        return CityState(float(time), bikes.astype(int), capacity, capacity, free=known)


@checks.needs_known_values
def dispatch_policy(
    rentals: Float[ArrayLike, "station interval"],
    returns: Float[ArrayLike, "station interval"],
    capacity: ArrayLike,
    travel: Float[ArrayLike, "place place"],
    trucks: int,
    *,
    minutes: ArrayLike = 30,
    truck_capacity: int = 25,
    shift: tuple[float, float] = (360, 1320),
    penalties: Penalties | None = None,
    cyclic: bool = False,
    bikes: int | None = None,
) -> DispatchPolicy:
    """Where trucks should go during the day, whatever the stocks turn out to be.

    It values every station, time and stock, allowing for later visits at the price of a truck's minute. That price is
    the one at which the stations would use all of the fleet's time. A stop takes 2 minutes, and 1 for each bike.

    Args:
        rentals: The expected renters in each interval.
        returns: The expected returners.
        capacity: The docks.
        travel: The seconds of driving between the places. The depot is first, and then come the stations.
        trucks: How many there are. With none, the values are the plain cost-to-go.
        minutes: The length of an interval, or of each.
        truck_capacity: The bikes that a truck holds.
        shift: The minutes at which the trucks start, and after which they make no stop, from the horizon's start.
        penalties: What failures cost. Values, prices and savings are then in that unit, and not in lost trips.
        cyclic: Whether the horizon is a day that repeats, so that the evening prepares the morning. A shift may then
            pass its end. Otherwise nothing counts after it.
        bikes: The number in the system. Bikes then have a price, a lost rental is a return less elsewhere, and a lost
            return one more at a neighbour. Otherwise the stations are independent. For a real city, give both this
            and `cyclic`, as the command `dispatch` does.

    Returns:
        A `DispatchPolicy`, whose `next_stop` gives the orders.

    Example:
        >>> import bikejax
        >>> travel = [[0, 300, 300], [300, 0, 200], [300, 200, 0]]
        >>> rentals, returns = [[6.0] * 4, [1.0] * 4], [[1.0] * 4, [6.0] * 4]
        >>> policy = bikejax.dispatch_policy(rentals, returns, 10, travel, trucks=1, shift=(0, 120))
        >>> policy.next_stop(minute=30, stock=[2, 9], at=-1, load=0).station
        1
    """
    stations = check_stations(rentals, returns, capacity, minutes=minutes, penalties=penalties)
    if len(stations.shape) != 1 or 0 in stations.shape:
        raise InputError(f"The stations have shape {stations.shape}. Give rates of shape (stations, intervals).")
    day = in_steps(stations, _lengths(minutes, stations.intervals), repeats=bool(cyclic))
    drive = _travel_minutes(travel, len(stations))
    trucks = truck_count("trucks", trucks, smallest=0)
    truck_capacity = truck_size("truck_capacity", truck_capacity)
    working = _shift(shift)
    if trucks and working.start >= day.edges[-1]:
        raise InputError(f"shift is {shift}, and the horizon ends at minute {day.edges[-1]:g}. Give a shift within it.")
    shifts: tuple[Shift, ...] = (working,)
    if day.repeats:
        shifts = _with_day_before(working, day.edges[-1])
    circulation = None
    if bikes is not None:
        circulation = Circulation(_bikes(bikes, int(np.sum(stations.capacity))), distance=drive[1:, 1:])
    table = ValueTable(market_for(day, [Timetable(shifts)] * trucks, Handling(), circulation))
    return DispatchPolicy(Chooser(table, drive[1:, 1:]), drive[0, 1:], truck_capacity, working)


def _with_day_before(shift: Shift, day: float) -> tuple[Shift, Shift]:
    """The shift, after that of the day before, which may still be under way."""
    last_minute = min(shift.end, shift.start + day)
    return Shift(shift.start - day, last_minute - day), Shift(shift.start, last_minute)


def _bikes(bikes: int, docks: int) -> int:
    bikes = count("bikes", bikes)
    if bikes > docks:
        raise InputError(f"bikes is {bikes:,}, and the stations have only {docks:,} docks. Lower it.")
    return bikes


def _lengths(minutes: ArrayLike, intervals: int) -> Float[np.ndarray, " interval"]:
    lengths = np.asarray(checks.numeric("minutes", minutes), float)
    if lengths.shape not in ((), (intervals,)) or not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError(f"minutes must be one positive length, or one for each of the {intervals} intervals.")
    return np.broadcast_to(lengths, intervals)


def _travel_minutes(travel: ArrayLike, stations: int) -> Float[np.ndarray, "place place"]:
    seconds = np.asarray(checks.numeric("travel", travel))
    places = stations + 1
    if seconds.shape != (places, places):
        raise InputError(f"travel has shape {seconds.shape}. Give ({places}, {places}): the depot, then each station.")
    checks.within("travel", seconds, np.inf, "Give seconds, 0 or more.")
    minutes = seconds / 60
    np.fill_diagonal(minutes, 0)
    return minutes


def _shift(shift: tuple[float, float]) -> Shift:
    ends = np.asarray(checks.numeric("shift", shift), float)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"shift is {shift}. Give its first and its last minute, in that order, such as (360, 1320).")
    return Shift(*ends.tolist())
