"""Synthetic trips from known rates, at stations that turn riders away. They show what a correction can recover."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

_FIRST_DAY = np.datetime64("2025-06-02", "ms")


class World(NamedTuple):
    """A truck leaves a station half full."""

    # The chance of a visit at midnight, and in each interval from 07:00 to 21:00 that finds it empty or full.
    nightly: float
    by_day: float = 0
    # Good and bad days, for the city and for each station, and riders in pairs.
    uneven: bool = False
    # A truck comes whenever the stock would get this near an end.
    margin: int | None = None


WORLDS = {
    "reset every night": World(1),
    "reset on some nights and days": World(0.3, 0.1),
    "the same, with uneven days and pairs": World(0.3, 0.1, uneven=True),
    "never short": World(0, margin=2),
}
_CITY_SHAPE, _STATION_SHAPE, _PAIRS = 12, 25, 0.15


def censored_trips(
    rates: Float[np.ndarray, "2 station interval"],
    capacity: Int[np.ndarray, " station"],
    world: World,
    days: int,
    seed: int,
) -> pl.DataFrame:
    """The riders who were served, a row each, with one end off-station. Stations are numbered from 0."""
    rng, (_, stations, intervals) = np.random.default_rng(seed), rates.shape
    stock, length, pairs = capacity // 2, 86_400 // intervals, _PAIRS * world.uneven
    served, weather = [], rng.gamma(_CITY_SHAPE, size=days)
    for day in range(days):
        # The days average out to the rates, or no estimate could be judged by them.
        volume = weather[day] / weather.mean() * rng.gamma(_STATION_SHAPE, 1 / _STATION_SHAPE, stations)
        stock = np.where(rng.random(stations) < world.nightly, capacity // 2, stock)
        for interval, (rentals, returns) in enumerate(np.moveaxis(rates, -1, 0)):
            blocked = ((stock == 0) | (stock == capacity)) & (7 <= 24 * interval / intervals < 21)
            stock = np.where(blocked & (rng.random(stations) < world.by_day), capacity // 2, stock)
            pace, clock = (
                (rentals + returns) * (volume if world.uneven else 1) / (1 + pairs) + 1e-12,
                np.zeros(stations),
            )
            while (coming := (clock := clock + rng.exponential(1 / pace)) < 1).any():
                change = np.where(rng.random(stations) * (rentals + returns) < rentals, -1, 1)
                for riding in (coming, coming & (rng.random(stations) < pairs)):
                    if world.margin is not None:
                        near = np.minimum(stock + change, capacity - stock - change) <= world.margin
                        stock = np.where(riding & near, capacity // 2, stock)
                    at = np.flatnonzero(riding & (stock + change >= 0) & (stock + change <= capacity))
                    stock[at] += change[at]
                    served.append((at, change[at], (day * intervals + interval + clock[at]) * length))
    station, change, seconds = map(np.concatenate, zip(*served, strict=True))
    times, rents = _FIRST_DAY + seconds.astype("timedelta64[s]"), pl.Series(change < 0)
    name = pl.Series(station).cast(pl.String)
    ends = {"start_station_id": name.set(~rents, None), "end_station_id": name.set(rents, None)}
    return pl.DataFrame({"started_at": times, "ended_at": times, **ends}).sort("started_at")
