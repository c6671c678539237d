"""Synthetic trips from known rates, at stations that turn riders away. They show what a correction can recover."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax.time.clock import DAY_SECONDS

_FIRST_DAY = np.datetime64("2025-06-02", "ms")
_TRUCKS_FROM_HOUR = 7
_TRUCKS_UNTIL_HOUR = 21
# In an uneven world, the shapes of the gamma distributions of a day's volume, for the city and for each station.
_CITY_SHAPE = 12
_STATION_SHAPE = 25
# The share of the arrivals there that are two riders.
_PAIRS = 0.15
# It keeps the wait finite at a station that nobody wants.
_NOBODY = 1e-12

_ByStation = Float[np.ndarray, " station"]


class World(NamedTuple):
    """How trucks and riders behave. A truck leaves a station half full.

    Attributes:
        nightly: The chance of a visit at midnight.
        by_day: The chance of a visit in each interval from 07:00 to 21:00 that finds the station empty or full.
        uneven: Whether there are good and bad days, for the city and for each station, and riders in pairs.
        margin: If given, a truck comes whenever the stock would get this near an end.
    """

    nightly: float
    by_day: float = 0
    uneven: bool = False
    margin: int | None = None


WORLDS = {
    "reset every night": World(1),
    "reset on some nights and days": World(0.3, 0.1),
    "the same, with uneven days and pairs": World(0.3, 0.1, uneven=True),
    "never short": World(0, margin=2),
}


class _Served(NamedTuple):
    """Some riders: their stations, what they did to the stock, and when, in intervals since the first midnight."""

    station: Int[np.ndarray, " rider"]
    change: Int[np.ndarray, " rider"]
    time: Float[np.ndarray, " rider"]


class _RunningCity:
    """The stocks of all stations, as riders and trucks change them."""

    def __init__(self, capacity: Int[np.ndarray, " station"], world: World, rng: np.random.Generator) -> None:
        self.served: list[_Served] = []
        self._stock = capacity // 2
        self._capacity = capacity
        self._world = world
        self._rng = rng

    def chance(self, chance: float) -> Bool[np.ndarray, " station"]:
        return self._rng.random(len(self._capacity)) < chance

    def is_blocked(self) -> Bool[np.ndarray, " station"]:
        return (self._stock == 0) | (self._stock == self._capacity)

    def visit(self, stations: Bool[np.ndarray, " station"]) -> None:
        self._stock = np.where(stations, self._capacity // 2, self._stock)

    def play_interval(self, number: int, rentals: _ByStation, returns: _ByStation, volume: _ByStation | float) -> None:
        """Each pass of the loop brings the next arrival at every station that still has one."""
        pairs = _PAIRS if self._world.uneven else 0
        riders = rentals + returns
        arrivals = riders * volume / (1 + pairs) + _NOBODY
        clock = self._rng.exponential(1 / arrivals)
        while (clock < 1).any():
            coming = clock < 1
            rents = self._rng.random(len(riders)) * riders < rentals
            change = np.where(rents, -1, 1)
            with_companion = coming & self.chance(pairs)
            self._serve(coming, change, number + clock)
            self._serve(with_companion, change, number + clock)
            clock = clock + self._rng.exponential(1 / arrivals)

    def _serve(
        self, coming: Bool[np.ndarray, " station"], change: Int[np.ndarray, " station"], time: _ByStation
    ) -> None:
        if self._world.margin is not None:
            bikes_after = self._stock + change
            near_an_end = np.minimum(bikes_after, self._capacity - bikes_after) <= self._world.margin
            self.visit(coming & near_an_end)
        bikes_after = self._stock + change
        served = np.flatnonzero(coming & (bikes_after >= 0) & (bikes_after <= self._capacity))
        self._stock[served] = bikes_after[served]
        self.served.append(_Served(served, change[served], time[served]))


def censored_trips(
    rates: Float[np.ndarray, "side station interval"],
    capacity: Int[np.ndarray, " station"],
    world: World,
    days: int,
    seed: int,
) -> pl.DataFrame:
    """The riders who were served, a row each, with one end off-station. Stations are numbered from 0."""
    rentals, returns = rates
    stations, intervals = rentals.shape
    rng = np.random.default_rng(seed)
    city = _RunningCity(capacity, world, rng)
    weather = rng.gamma(_CITY_SHAPE, size=days)
    # The days average out to the rates, or no estimate could be judged by them.
    weather /= weather.mean()

    for day in range(days):
        volume = weather[day] * rng.gamma(_STATION_SHAPE, 1 / _STATION_SHAPE, stations)
        city.visit(city.chance(world.nightly))
        for interval in range(intervals):
            trucks_are_out = _TRUCKS_FROM_HOUR <= 24 * interval / intervals < _TRUCKS_UNTIL_HOUR
            city.visit(city.is_blocked() & trucks_are_out & city.chance(world.by_day))
            number = day * intervals + interval
            city.play_interval(number, rentals[:, interval], returns[:, interval], volume if world.uneven else 1)

    every_rider = _Served(*map(np.concatenate, zip(*city.served, strict=True)))
    return _as_trips(every_rider, seconds_an_interval=DAY_SECONDS // intervals)


def _as_trips(riders: _Served, seconds_an_interval: int) -> pl.DataFrame:
    times = _FIRST_DAY + (riders.time * seconds_an_interval).astype("timedelta64[s]")
    rents = pl.Series(riders.change < 0)
    station = pl.Series(riders.station).cast(pl.String)
    trips = {
        "started_at": times,
        "ended_at": times,
        "start_station_id": station.set(~rents, None),
        "end_station_id": station.set(rents, None),
    }
    return pl.DataFrame(trips).sort("started_at")
