"""Who rides from where to where, and when."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax.demand.events import RENTALS, Rides
from bikejax.demand.rates import Demand
from bikejax.networks.network import OUTSIDE
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.days import Days, day_of, part_of_day, second_of_day

KEYS = ("day", "interval", "origin", "destination")

# Destinations come from an even sample of at most this many trips, since the rates already rest on all of them.
_SAMPLE = 2_000_000
_FITTING_ROUNDS = 8
# In one round, the returns change a ride's weight by at most this factor, so that a rare ride cannot take over.
_LARGEST_STEP = 2
_TINY = 1e-300

_Rates = Float[np.ndarray, "station interval"]
_Weights = Float[np.ndarray, " ride"]


class Flows(NamedTuple):
    # `KEYS` as indices, with `OUTSIDE` for no station, then `trips`, and `ride_minutes` or null.
    rows: pl.DataFrame
    # The kinds of day and the intervals, as the demand of one station. Its rates mean nothing.
    grid: Demand

    def with_ride_minutes(self, minutes: pl.Series | pl.Expr) -> Flows:
        return self._replace(rows=self.rows.with_columns(ride_minutes=minutes))

    def cut(self, horizon: Callable[[Demand], Demand]) -> Flows:
        """The flows under any cut of the hours and kinds of day that a demand can take."""
        intervals = len(self.grid.minutes)
        # A cut splits and scales intervals. So a rate of 1 becomes the share kept, and a rate of the interval's
        # own number says where that share came from.
        numbers = np.arange(self.grid.kinds * intervals).reshape(self.grid.rentals.shape)
        grid = horizon(dataclasses.replace(self.grid, rates=np.stack([np.ones(numbers.shape), numbers])))
        shares, scaled_numbers = grid.rates.squeeze(axis=2)
        day, interval = np.nonzero(shares)
        share = shares[day, interval]
        source = np.round(scaled_numbers[day, interval] / share).astype(int)
        parts = pl.DataFrame({"source": source, "day": day, "interval": interval, "share": share})

        rows = self.rows.with_columns(source=pl.col("day").cast(int) * intervals + pl.col("interval"))
        rows = rows.drop("day", "interval").join(parts, "source", maintain_order="left_right")
        return Flows(rows.select(*KEYS, pl.col("trips") * pl.col("share"), "ride_minutes"), grid)

    def among(self, members: Int[np.ndarray, " member"], stations: int) -> Flows:
        """The flows with stations numbered as the members are, and with the other stations counting as none."""
        number = _numbers_among(members, stations)
        rows = self.rows.with_columns(
            origin=number[self.rows["origin"].to_numpy()], destination=number[self.rows["destination"].to_numpy()]
        )
        touches_a_member = (pl.col("origin") != OUTSIDE) | (pl.col("destination") != OUTSIDE)
        return self._replace(rows=rows.filter(touches_a_member, pl.col("trips") > 0))


def _numbers_among(members: Int[np.ndarray, " member"], stations: int) -> Int[np.ndarray, " place"]:
    # The entry past the last station is the one that `OUTSIDE` picks.
    number = np.full(stations + 1, OUTSIDE)
    number[members] = np.arange(len(members))
    return number


def rides_among(rides: Rides, members: Int[np.ndarray, " member"], stations: int) -> Rides:
    """As `Flows.among`."""
    number = _numbers_among(members, stations).astype(np.int32)
    return rides._replace(origin=number[rides.origin], destination=number[rides.destination])


def flows_to_nowhere(demand: Demand) -> Flows:
    """All that a demand says of the flows: each rental leaves for no station, and each return comes from none."""
    side, day, station, interval = np.nonzero(demand.rates)
    rows = {
        "day": day,
        "interval": interval,
        "origin": np.where(side == RENTALS, station, OUTSIDE),
        "destination": np.where(side == RENTALS, OUTSIDE, station),
        "trips": demand.rates[side, day, station, interval],
    }
    flows = Flows(pl.DataFrame(rows), grid=demand.at_stations(np.array([0])))
    return flows.with_ride_minutes(pl.lit(None, pl.Float64))


def flows_of(rides: Rides, demand: Demand, dates: Sequence[Days], fewest_rides: int) -> Flows:
    """A demand for whole days, with the destinations and the median times of the rides on each kind's `dates`."""
    interval = part_of_day(pl.col("time"), len(demand.minutes))
    kinds = []
    for day, (rentals, returns, days) in enumerate(zip(demand.rentals, demand.returns, dates, strict=True)):
        examples = _examples(_rides_on(rides, days), rentals, fewest_rides)
        weighted = examples.with_columns(day=day, interval=interval, trips=_weights(examples, rentals, returns))
        kinds.append(_summed(weighted, stations=len(rentals)))
    return Flows(pl.concat(kinds), grid=demand.at_stations(np.array([0])))


def _summed(rides: pl.DataFrame, stations: int) -> pl.DataFrame:
    """The flows of one kind of day, in order. One number for the three keys sorts far faster than they do."""
    places = stations + 1
    key = (pl.col("interval") * places + pl.col("origin") - OUTSIDE) * places + pl.col("destination") - OUTSIDE
    keys = rides.select(key).to_series().to_numpy()
    order = np.argsort(keys)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    flows = rides.select(*KEYS, "trips", "ride_minutes")[order[firsts]]
    return flows.with_columns(trips=np.add.reduceat(rides["trips"].to_numpy()[order], firsts))


def _rides_on(rides: Rides, days: Days) -> pl.DataFrame:
    """`origin, destination, time` of day, `seconds` and the pair's usual `ride_minutes`, by origin and then by time.

    A ride from no station counts as it arrives.
    """
    time = np.where(rides.origin == OUTSIDE, rides.end, rides.start)
    touches_a_station = (rides.origin != OUTSIDE) | (rides.destination != OUTSIDE)
    rows = np.flatnonzero(np.isin(day_of(time), days) & touches_a_station)
    if len(rows) > _SAMPLE:
        rows = rows[np.linspace(0, len(rows) - 1, _SAMPLE).astype(int)]
    time = time[rows].astype(np.int64)
    destination = rides.destination[rows].astype(np.int64)
    chosen = pl.DataFrame(
        {
            "origin": rides.origin[rows].astype(np.int64),
            "destination": destination,
            "time": second_of_day(time),
            "seconds": np.where(destination == OUTSIDE, 0, rides.end[rows] - time).clip(0),
        }
    )
    pair = pl.col("origin") * 2**32 + pl.col("destination")
    usual_minutes = pl.col("seconds").median().over(pair) / 60
    # Two keys sort far faster than four.
    leaving = pl.col("origin") * 2**32 + pl.col("time")
    arriving = pl.col("destination") * 2**32 + pl.col("seconds")
    return chosen.with_columns(ride_minutes=usual_minutes).sort(leaving, arriving)


def _examples(rides: pl.DataFrame, rentals: _Rates, fewest: int) -> pl.DataFrame:
    """For each station and interval with rentals, its own rides, made up to `fewest` with those nearest in time."""
    length = DAY_SECONDS // rentals.shape[-1]
    station, interval = np.nonzero(rentals)
    sort_key = (rides["origin"] * 2**32 + rides["time"]).to_numpy()

    def row_at(second: np.ndarray | int) -> Int[np.ndarray, " cell"]:
        return np.searchsorted(sort_key, station * 2**32 + second)

    station_first = row_at(0)
    station_stop = row_at(DAY_SECONDS)
    own_first = row_at(interval * length)
    own_stop = row_at((interval + 1) * length)
    # Each interval takes a window of its station's rides, centred on its own.
    count = (own_stop - own_first).clip(fewest, station_stop - station_first)
    first = ((own_first + own_stop - count) // 2).clip(station_first, station_stop - count)
    taken_before = count.cumsum() - count
    rows = np.arange(count.sum()) + np.repeat(first - taken_before, count)
    within_interval = pl.col("time") % length + np.repeat(interval, count) * length
    examples = rides[rows].with_columns(time=within_interval)

    # A station with no ride in the sample sends its bikes nowhere.
    unknown = pl.DataFrame({"origin": station, "time": interval * length}).filter(count == 0)
    unknown = unknown.with_columns(destination=pl.lit(OUTSIDE, pl.Int64), seconds=pl.lit(0, pl.Int64))
    return pl.concat([examples, unknown, rides.filter(origin=OUTSIDE)], how="diagonal")


class _Ends:
    """The station and the interval at one end of each ride."""

    def __init__(
        self, station: Int[np.ndarray, " ride"], second: Int[np.ndarray, " ride"], shape: tuple[int, ...]
    ) -> None:
        self._stations, self._intervals = shape
        # The row past the last station takes the ends that are at none, and is never fitted.
        row = np.where(station == OUTSIDE, self._stations, station)
        interval = part_of_day(second, self._intervals)
        self._cell = row * self._intervals + interval

    def totals(self, weight: _Weights) -> _Rates:
        sums = np.bincount(self._cell, weight, (self._stations + 1) * self._intervals)
        return sums.reshape(-1, self._intervals)[:-1]

    def factors(self, wanted: _Rates, found: _Rates) -> _Weights:
        """What to multiply each ride's weight by, to turn the totals `found` into those `wanted`."""
        ratio = np.divide(wanted, found, out=np.ones(np.shape(found)), where=found > 0)
        by_cell = np.ones((self._stations + 1, self._intervals))
        by_cell[:-1] = ratio
        return by_cell.ravel()[self._cell]


def _weights(rides: pl.DataFrame, rentals: _Rates, returns: _Rates) -> _Weights:
    """The trips a day that each ride stands for.

    This is iterative proportional fitting: exactly to the rentals, and as nearly as may be to the returns' shares.
    """
    origin, destination, time, seconds = rides.select("origin", "destination", "time", "seconds").to_numpy().T
    starts = _Ends(origin, time, rentals.shape)
    ends = _Ends(destination, time + seconds, rentals.shape)

    def fitted_to_rentals(weight: _Weights) -> _Weights:
        return weight * starts.factors(rentals, starts.totals(weight))

    def nearer_to(target: _Rates, weight: _Weights, found: _Rates) -> _Weights:
        reachable = target * (found > 0)
        same_total = reachable * found.sum(axis=0) / reachable.sum(axis=0).clip(_TINY)
        return weight * ends.factors(same_total.clip(found / _LARGEST_STEP, found * _LARGEST_STEP), found)

    daily_returns = returns.sum(axis=1, keepdims=True)
    rides_to = np.bincount(destination[destination != OUTSIDE], minlength=len(returns))[:, None]
    # A ride from outside has no rentals to fit, so it starts with its share of its station's returns.
    weight = np.where(origin == OUTSIDE, ends.factors(daily_returns, rides_to), 1)
    for _ in range(_FITTING_ROUNDS):
        weight = fitted_to_rentals(weight)
        weight = nearer_to(returns, weight, found=ends.totals(weight))
        weight = nearer_to(daily_returns, weight, found=ends.totals(weight).sum(axis=1, keepdims=True))
    return fitted_to_rentals(weight)
