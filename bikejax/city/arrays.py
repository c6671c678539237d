"""The one place where a city's demand, penalties and docks become what the kernels take.

Whatever changes the riders or the cost of losing them belongs here, and then holds in every job.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.city.city import City
from bikejax.demand.expected import ExpectedRiders
from bikejax.demand.rates import Demand
from bikejax.options.shared import Options
from bikejax.station.arguments import check_stations
from bikejax.station.contract import Contract, Fines
from bikejax.station.patience import Patience
from bikejax.station.penalties import Penalties
from bikejax.station.stations import Stations
from bikejax.time.calendar import NO_KIND, WEEKDAYS, Period
from bikejax.time.instants import Instant
from bikejax.time.span import Span
from bikejax.time.week import WeekClock

# A station with no limit on returns is solved with room for its highest expected stock, and for this many standard
# deviations and this many docks more. The chance that it fills them is far below the solver's error.
_VALET_DEVIATIONS = 7
_VALET_DOCKS = 8

DTYPES: dict[str, np.dtype] = {"double": np.dtype(np.float64), "single": np.dtype(np.float32)}

_ByStation = Float[np.ndarray, " station"]
_Docks = Int[np.ndarray, " station"]


class CityArrays(NamedTuple):
    """A city as the arguments of the array functions.

    Attributes:
        minutes: The lengths of the intervals.
        asked: The places of the boundaries that were asked for. A contract puts more between them.
        fines: By any contract.
        precision: In which they are solved. They are held in double precision.
    """

    rentals: Float[np.ndarray, "... station interval"]
    returns: Float[np.ndarray, "... station interval"]
    capacity: _Docks
    rental_penalty: _ByStation
    return_penalty: _ByStation
    minutes: Float[np.ndarray, " interval"]
    asked: Int[np.ndarray, " boundary"]
    fines: Fines | None = None
    precision: str = "double"

    @property
    def rates(self) -> Float[np.ndarray, "2 ... station interval"]:
        return np.stack([self.rentals, self.returns])

    @property
    def keywords(self) -> dict[str, Any]:
        """The rates and the penalties, in the precision in which they are solved."""
        dtype = DTYPES[self.precision]
        for_time = () if self.fines is None else self.fines.money
        penalties = self.rental_penalty[..., None], self.return_penalty[..., None], *for_time
        return {
            "rentals": np.asarray(self.rentals, dtype),
            "returns": np.asarray(self.returns, dtype),
            "penalties": Penalties(*(np.asarray(penalty, dtype) for penalty in penalties)),
            "minutes": self.minutes,
        }

    @property
    def counts_trips(self) -> bool:
        """Whether every lost trip has a penalty of 1, and nothing else has any."""
        return self.fines is None and all((price == 1).all() for price in (self.rental_penalty, self.return_penalty))

    def at(self, rows: np.ndarray | slice) -> CityArrays:
        """Some of the stations."""
        return self._replace(
            rentals=self.rentals[..., rows, :],
            returns=self.returns[..., rows, :],
            capacity=self.capacity[rows],
            rental_penalty=self.rental_penalty[rows],
            return_penalty=self.return_penalty[rows],
            fines=None if self.fines is None else self.fines.at(rows),
        )

    def of_its_one_day(self) -> CityArrays:
        """Without the axis of kinds of day, of which there must be only one."""
        (rentals,) = self.rentals
        (returns,) = self.returns
        fines = None if self.fines is None else Fines(*(field[:, 0] for field in self.fines))
        return self._replace(rentals=rentals, returns=returns, fines=fines)

    def up_to(self, boundary: int) -> CityArrays:
        """Only as far as that one of the boundaries that were asked for."""
        steps = slice(self.asked[boundary])
        return self._replace(
            rentals=self.rentals[..., steps],
            returns=self.returns[..., steps],
            minutes=self.minutes[steps],
            asked=self.asked[self.asked <= steps.stop],
            fines=None if self.fines is None else Fines(*(field[..., steps] for field in self.fines)),
        )

    def with_rates(self, rates: Float[np.ndarray, "2 ... station interval"]) -> CityArrays:
        """Fines follow from the rates, so there must be none."""
        assert self.fines is None
        rentals, returns = rates
        return self._replace(rentals=rentals, returns=returns)

    def with_docks(self, docks: Int[ArrayLike, " station"]) -> CityArrays:
        return self._replace(capacity=np.asarray(docks))

    def counting_trips(self) -> CityArrays:
        """With a penalty of 1 for every lost trip, and no fines."""
        ones = np.ones_like(self.rental_penalty)
        return self._replace(rental_penalty=ones, return_penalty=ones, fines=None)

    def with_shares_of_penalties(self, of_rentals: float | np.ndarray, of_returns: float | np.ndarray) -> CityArrays:
        return self._replace(
            rental_penalty=of_rentals * self.rental_penalty, return_penalty=of_returns * self.return_penalty
        )

    def as_stations(self, patience: Patience | None = None) -> Stations:
        """Checked, and laid out for the kernels."""
        return check_stations(**self.keywords, capacity=self.capacity, patience=patience)


def arrays_of(options: Options, city: City) -> CityArrays:
    """Each kind of day over its horizon."""
    return arrays_for(options, city, city.demand.rates)


def arrays_for(options: Options, city: City, rates: Float[np.ndarray, "2 ... day station interval"]) -> CityArrays:
    """Likewise with other rates than the city's own, or many sets of them."""
    demand = city.demand
    arrays = _priced(options, city, rates, solved_docks(city), demand.minutes)
    if city.contract is None:
        return arrays
    clock = WeekClock.of_kinds(_weekdays_by_kind(city.contract, demand))
    return _under_contract(arrays, city.contract, clock, demand.edges.astype(float))


def arrays_between(
    options: Options, city: City, riders: ExpectedRiders, minutes: Float[np.ndarray, " boundary"]
) -> CityArrays:
    """From each of those minutes of the riders' span to the next, with the docks that work now."""
    arrays = _priced(options, city, rates_between(city, riders, minutes).admitted, docks_now(city), np.diff(minutes))
    if city.contract is None:
        return arrays
    return _under_contract(arrays, city.contract, week_along(riders.span, city.contract, city.demand), minutes)


def week_along(span: Span, contract: Contract, demand: Demand) -> WeekClock:
    """For a span with no date, the demand must have only one kind of day."""
    if span.origin.is_dated:
        weekdays = np.eye(len(WEEKDAYS))[contract.period.weekday(span.day)]
    else:
        weekdays = _weekdays_by_kind(contract, demand).repeat(len(span.day), axis=0)
    return WeekClock(span.begins, span.ahead, weekdays)


def _priced(
    options: Options,
    city: City,
    rates: Float[np.ndarray, "2 ... station interval"],
    docks: _Docks,
    minutes: Float[np.ndarray, " interval"],
) -> CityArrays:
    rentals, returns = rates
    worth = options.money_a_trip * city.weight
    return CityArrays(
        rentals,
        returns,
        docks,
        rental_penalty=options.rental_penalty * worth,
        return_penalty=options.return_penalty * worth,
        minutes=minutes,
        asked=np.arange(len(minutes) + 1),
        precision=options.precision,
    )


def _weekdays_by_kind(contract: Contract, demand: Demand) -> Float[np.ndarray, "day weekday"]:
    return np.stack([contract.period.chances_of_weekdays(kind) for kind in demand.days or [None]])


def _under_contract(
    arrays: CityArrays, contract: Contract, clock: WeekClock, boundaries: Float[np.ndarray, " boundary"]
) -> CityArrays:
    """The intervals are cut into the contract's steps, so the rates stay exactly as they are."""
    times = contract.steps(clock, boundaries)
    minutes = np.diff(times)
    interval = np.searchsorted(boundaries, times[:-1], side="right") - 1
    rates = arrays.rates[..., interval] * (minutes / arrays.minutes[interval])
    fines = contract.fines(clock, times, rates)
    return arrays.with_rates(rates)._replace(minutes=minutes, asked=np.searchsorted(times, boundaries), fines=fines)


class AdmittedRiders(NamedTuple):
    """The riders who meet a station's stock, and the returns that it refuses whatever its stock is."""

    admitted: Float[np.ndarray, "2 station interval"]
    refused_returns: Float[np.ndarray, "station interval"]


def rates_between(city: City, riders: ExpectedRiders, minutes: Float[np.ndarray, " boundary"]) -> AdmittedRiders:
    rentals, returns = riders.between(np.arange(len(city.stations)), minutes)
    admitted = returns * city.takes_returns[:, None]
    return AdmittedRiders(np.stack([rentals, admitted]), returns - admitted)


def riders_of(
    city: City, period: Period, usual_kind: int, origin: Instant, first: float, last: float, pace: float
) -> ExpectedRiders:
    """From the minute `first` after `origin` until `last`. A day of no known kind is taken to be of the usual one."""
    span = Span.of(city.demand.horizon, origin, first, last)
    kind = np.full(len(span.day), NO_KIND)
    if origin.is_dated:
        kind = period.kinds_of(city.demand.days, span.day)
    kind = np.where(kind == NO_KIND, usual_kind, kind)
    demand = city.demand
    if city.changes is not None and city.changes.usual is not None:
        demand, kind = city.changes.along(span.day, kind)
    return ExpectedRiders(demand.scaled(pace), span, kind)


def solved_docks(city: City) -> _Docks:
    """The stations' docks. A valet station gets more than its stock could reach."""
    if not city.unlimited.any():
        return city.capacity
    rentals, returns = city.demand.rates
    expected_rise = np.cumsum(returns - rentals, axis=-1)
    deviation = np.sqrt(np.cumsum(returns + rentals, axis=-1))
    highest_by_day = (expected_rise + _VALET_DEVIATIONS * deviation).max(axis=-1)
    room = np.ceil(highest_by_day.max(axis=0).clip(0) + _VALET_DOCKS).astype(int)
    capacity = city.capacity + np.where(city.unlimited, room, 0)
    return capacity.clip(max=MAX_CAPACITY)


def docks_now(city: City) -> _Docks:
    """The most bikes that each station could hold today. Broken docks shrink it, so its free docks count if known."""
    if "room_now" not in city.stations:
        return solved_docks(city)
    by_status = city.stations["room_now"].to_numpy()
    capacity = np.where(np.isnan(by_status) | city.unlimited, solved_docks(city), by_status).astype(np.int64)
    return np.maximum(capacity, city.now).clip(max=MAX_CAPACITY)


def fillable_docks(city: City) -> _Docks:
    """The most that a truck may leave now. At a valet station that is its racks, though riders may leave more."""
    return np.where(city.unlimited, city.stations["capacity"].to_numpy(), docks_now(city))
