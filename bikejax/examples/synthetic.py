"""A synthetic city. Nothing in it is real."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import count
from bikejax.time.days import midnight_of

_FIRST_DAY = datetime.datetime(2025, 6, 2)
_TREES = ("Alder", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple", "Oak", "Pine", "Rowan", "Willow")
_WAYS = ("Street", "Square", "Park", "Road", "Bridge", "Market", "Quay")
# The place is in the open Atlantic.
_CENTRE_LAT = 40
_CENTRE_LON = -40

# The numbers in this file are made up to look like a small commuter city. None is fitted to data.
_TYPICAL_DOCKS = 24
_FEWEST_DOCKS = 10
_MOST_DOCKS = 120
_WEEKEND_VOLUME = 0.6
_COMMUTERS_ON_WEEKDAYS = 0.65
_COMMUTERS_AT_WEEKENDS = 0.05
# The peaks, as hours of the day.
_MORNING_PEAK = 8.2
_EVENING_PEAK = 17.6
_LEISURE_PEAK = 14.5
_SHORTEST_RIDE_SECONDS = 120


class _StationSites(NamedTuple):
    """Where each station is, in standard deviations from the centre, how busy it is, and its docks."""

    east: Float[np.ndarray, " station"]
    north: Float[np.ndarray, " station"]
    size: Float[np.ndarray, " station"]
    capacity: Int[np.ndarray, " station"]


class SyntheticCity(NamedTuple):
    trips: pl.DataFrame
    stations: pl.DataFrame
    status: pl.DataFrame


def synthetic_city(stations: int = 80, days: int = 28, trips: int = 60_000, seed: int = 0) -> SyntheticCity:
    """Made-up `trips`, `stations` and `status` tables, starting on Monday 2 June 2025.

    On weekdays most riders commute to the centre in the morning and home in the evening. The rest, and nearly all
    at weekends, ride at leisure. No station ever turns a rider away.

    Example:
        >>> import bikejax
        >>> bikejax.synthetic_city(stations=10, trips=500).trips.columns
        ['ride_id', 'started_at', 'ended_at', 'start_station_id', 'end_station_id']
    """
    stations = count("stations", stations, 1)
    days = count("days", days, 1)
    trips = count("trips", trips)
    rng = np.random.default_rng(seed)
    ids = pl.Series([f"S{number}" for number in range(1, stations + 1)])
    places = _places(stations, rng)
    return SyntheticCity(
        trips=_trips(ids, places, days, trips, rng),
        stations=_station_list(ids, places),
        status=_status(ids, places, rng),
    )


def _places(stations: int, rng: np.random.Generator) -> _StationSites:
    east, north = rng.normal(size=(2, stations))
    size = rng.lognormal(0, 0.7, stations)
    docks = _TYPICAL_DOCKS * np.sqrt(size) * rng.lognormal(0, 0.2, stations)
    capacity = np.round(docks).clip(_FEWEST_DOCKS, _MOST_DOCKS).astype(int)
    return _StationSites(east, north, size, capacity)


def _trips(ids: pl.Series, places: _StationSites, days: int, trips: int, rng: np.random.Generator) -> pl.DataFrame:
    def draw(weights: Float[np.ndarray, " choice"]) -> Int[np.ndarray, " trip"]:
        return rng.choice(len(weights), trips, p=weights / weights.sum())

    weekend = np.arange(days) % 7 >= 5
    weather = rng.lognormal(0, 0.1, days)
    day = draw(np.where(weekend, _WEEKEND_VOLUME, 1) * weather)
    commutes = rng.random(trips) < np.where(weekend[day], _COMMUTERS_AT_WEEKENDS, _COMMUTERS_ON_WEEKDAYS)
    to_work = rng.random(trips) < 0.5
    commuting_hour = rng.normal(np.where(to_work, _MORNING_PEAK, _EVENING_PEAK), 1.0)
    leisure_hour = rng.normal(_LEISURE_PEAK, 3.6, trips)
    hour = np.where(commutes, commuting_hour, leisure_hour) % 24

    # Homes are mostly at the edge, and offices in the centre.
    centrality = np.exp(-(places.east**2 + places.north**2) / 1.2)
    home = draw(places.size * (1.1 - centrality))
    office = draw(places.size * (0.25 + 1.5 * centrality))
    origin = np.where(commutes, np.where(to_work, home, office), draw(places.size))
    destination = np.where(commutes, np.where(to_work, office, home), draw(places.size))

    start = np.round(midnight_of(day) + 3600 * hour).astype(np.int64)
    duration = np.round(_SHORTEST_RIDE_SECONDS + rng.gamma(2.5, 270, trips)).astype(np.int64)
    end = start + duration
    order = np.argsort(start)
    return pl.select(
        ride_id=pl.format("synthetic-{}", pl.int_range(trips)),
        started_at=_stamps(start[order]),
        ended_at=_stamps(end[order]),
        start_station_id=ids.gather(origin[order]),
        end_station_id=ids.gather(destination[order]),
    )


def _stamps(seconds: Int[np.ndarray, " trip"]) -> pl.Expr:
    time = pl.lit(_FIRST_DAY) + pl.duration(seconds=pl.lit(pl.Series(seconds)))
    return time.dt.to_string("%Y-%m-%d %H:%M:%S")


def _station_list(ids: pl.Series, places: _StationSites) -> pl.DataFrame:
    # A city with more stations is wider, and no denser. Degrees of longitude are shorter at this latitude.
    degrees_north = 0.002 * np.sqrt(len(ids))
    degrees_east = 1.3 * degrees_north
    return pl.DataFrame(
        {
            "station_id": ids,
            "name": [_name(station) for station in range(len(ids))],
            "capacity": places.capacity,
            "lat": (_CENTRE_LAT + degrees_north * places.north).round(6),
            "lon": (_CENTRE_LON + degrees_east * places.east).round(6),
        }
    )


def _name(station: int) -> str:
    name = f"Synthetic {_TREES[station % len(_TREES)]} {_WAYS[station % len(_WAYS)]}"
    earlier_uses = station // (len(_TREES) * len(_WAYS))
    if earlier_uses:
        return f"{name} {earlier_uses + 1}"
    return name


def _status(ids: pl.Series, places: _StationSites, rng: np.random.Generator) -> pl.DataFrame:
    fullness = rng.beta(2, 2, len(ids))
    bikes = rng.binomial(places.capacity, fullness)
    free_docks = places.capacity - bikes
    return pl.DataFrame({"station_id": ids, "num_bikes_available": bikes, "num_docks_available": free_docks})
