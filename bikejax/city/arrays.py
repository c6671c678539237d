"""The one place where a city's demand, penalties and docks become what the kernels take.

Whatever changes the riders or the cost of losing them belongs here, and then holds in every job.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import ArrayLike, Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.city.city import City
from bikejax.demand.expected import ExpectedRiders
from bikejax.options.shared import Options
from bikejax.station.arguments import check_stations
from bikejax.station.patience import Patience
from bikejax.station.stations import Stations
from bikejax.time.calendar import NO_KIND, Period
from bikejax.time.instants import Instant
from bikejax.time.span import Span

# A station with no limit on returns is solved with room for its highest expected stock, and for this many standard
# deviations and this many docks more. The chance that it fills them is far below the solver's error.
_VALET_DEVIATIONS = 7
_VALET_DOCKS = 8

_ByStation = Float[np.ndarray, " station"]
_Docks = Int[np.ndarray, " station"]


class CityArrays(NamedTuple):
    """A city as the arguments of the array functions. `minutes` are the lengths of the intervals."""

    rentals: Float[np.ndarray, "... station interval"]
    returns: Float[np.ndarray, "... station interval"]
    capacity: _Docks
    rental_penalty: _ByStation
    return_penalty: _ByStation
    minutes: Float[np.ndarray, " interval"]

    @property
    def rates(self) -> Float[np.ndarray, "2 ... station interval"]:
        return np.stack([self.rentals, self.returns])

    @property
    def prices(self) -> dict[str, Any]:
        """The two penalties, as keywords."""
        return {"rental_penalty": self.rental_penalty, "return_penalty": self.return_penalty}

    @property
    def counts_trips(self) -> bool:
        """Whether every lost trip has a penalty of 1."""
        return all((price == 1).all() for price in self.prices.values())

    def at(self, rows: np.ndarray | slice) -> CityArrays:
        """Some of the stations."""
        return self._replace(
            rentals=self.rentals[..., rows, :],
            returns=self.returns[..., rows, :],
            capacity=self.capacity[rows],
            rental_penalty=self.rental_penalty[rows],
            return_penalty=self.return_penalty[rows],
        )

    def of_its_one_day(self) -> CityArrays:
        """Without the axis of kinds of day, of which there must be only one."""
        (rentals,) = self.rentals
        (returns,) = self.returns
        return self._replace(rentals=rentals, returns=returns)

    def with_rates(self, rates: Float[np.ndarray, "2 ... station interval"]) -> CityArrays:
        rentals, returns = rates
        return self._replace(rentals=rentals, returns=returns)

    def with_docks(self, docks: Int[ArrayLike, " station"]) -> CityArrays:
        return self._replace(capacity=np.asarray(docks))

    def counting_trips(self) -> CityArrays:
        """With a penalty of 1 for every lost trip."""
        ones = np.ones_like(self.rental_penalty)
        return self._replace(rental_penalty=ones, return_penalty=ones)

    def with_shares_of_penalties(self, of_rentals: float, of_returns: float) -> CityArrays:
        return self._replace(
            rental_penalty=of_rentals * self.rental_penalty, return_penalty=of_returns * self.return_penalty
        )

    def as_stations(self, patience: Patience | None = None) -> Stations:
        """Checked, and laid out for the kernels."""
        return check_stations(
            self.rentals, self.returns, self.capacity, **self.prices, patience=patience, minutes=self.minutes
        )


def arrays_of(options: Options, city: City) -> CityArrays:
    """Each kind of day over its horizon."""
    demand = city.demand
    return CityArrays(
        demand.rentals,
        demand.returns,
        solved_docks(city),
        rental_penalty=options.rental_penalty * city.weight,
        return_penalty=options.return_penalty * city.weight,
        minutes=demand.minutes,
    )


def arrays_between(
    options: Options, city: City, riders: ExpectedRiders, minutes: Float[np.ndarray, " boundary"]
) -> CityArrays:
    """From each of those minutes of the riders' span to the next, with the docks that work now."""
    arrays = arrays_of(options, city).with_rates(rates_between(city, riders, minutes).admitted)
    return arrays.with_docks(docks_now(city))._replace(minutes=np.diff(minutes))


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
    return ExpectedRiders(city.demand.scaled(pace), span, np.where(kind == NO_KIND, usual_kind, kind))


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
    by_status = city.stations.select(pl.when(~pl.col("unlimited")).then("room_now")).to_series()
    capacity = by_status.fill_null(pl.Series(solved_docks(city))).to_numpy()
    return np.maximum(capacity, city.now).clip(max=MAX_CAPACITY)


def fillable_docks(city: City) -> _Docks:
    """The most that a truck may leave now. At a valet station that is its racks, though riders may leave more."""
    return np.where(city.unlimited, city.stations["capacity"].to_numpy(), docks_now(city))
