"""A synthetic city. Nothing in it is real."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax.station.checks import count

_FIRST_DAY = datetime.datetime(2025, 6, 2)
_TREES = ("Alder", "Birch", "Cedar", "Elm", "Fir", "Hazel", "Larch", "Maple", "Oak", "Pine", "Rowan", "Willow")
_WAYS = ("Street", "Square", "Park", "Road", "Bridge", "Market", "Quay")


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
    stations, days, trips = count("stations", stations, 1), count("days", days, 1), count("trips", trips)
    rng = np.random.default_rng(seed)
    east, north = rng.normal(size=(2, stations))
    centrality, size = np.exp(-(east**2 + north**2) / 1.2), rng.lognormal(0, 0.7, stations)
    homes, offices = size * (1.1 - centrality), size * (0.25 + 1.5 * centrality)
    capacity = np.clip(np.round(24 * np.sqrt(size) * rng.lognormal(0, 0.2, stations)), 10, 120).astype(int)

    def at(weights: np.ndarray) -> np.ndarray:
        return rng.choice(stations, trips, p=weights / weights.sum())

    weekend = np.arange(days) % 7 >= 5
    volume = np.where(weekend, 0.6, 1) * rng.lognormal(0, 0.1, days)
    day = rng.choice(days, trips, p=volume / volume.sum())
    commutes, morning = rng.random(trips) < np.where(weekend[day], 0.05, 0.65), rng.random(trips) < 0.5
    hour = np.where(commutes, rng.normal(np.where(morning, 8.2, 17.6), 1.0), rng.normal(14.5, 3.6, trips)) % 24
    home, office = at(homes), at(offices)
    origin = np.where(commutes, np.where(morning, home, office), at(size))
    destination = np.where(commutes, np.where(morning, office, home), at(size))
    start = np.round(86_400 * day + 3600 * hour).astype(np.int64)
    end = start + np.round(120 + rng.gamma(2.5, 270, trips)).astype(np.int64)

    def stamp(seconds: np.ndarray) -> pl.Expr:
        return (pl.lit(_FIRST_DAY) + pl.duration(seconds=pl.lit(pl.Series(seconds)))).dt.to_string("%Y-%m-%d %H:%M:%S")

    ids, order = pl.Series([f"S{i + 1}" for i in range(stations)]), np.argsort(start)
    streets = len(_TREES) * len(_WAYS)
    names = [
        f"Synthetic {_TREES[i % len(_TREES)]} {_WAYS[i % len(_WAYS)]}"
        + (f" {i // streets + 1}" if i >= streets else "")
        for i in range(stations)
    ]
    bikes, spread = rng.binomial(capacity, rng.beta(2, 2, stations)), 0.002 * np.sqrt(stations)
    return SyntheticCity(
        pl.select(
            ride_id=pl.format("synthetic-{}", pl.int_range(trips)),
            started_at=stamp(start[order]),
            ended_at=stamp(end[order]),
            start_station_id=ids.gather(origin[order]),
            end_station_id=ids.gather(destination[order]),
        ),
        # The place is in the open Atlantic.
        pl.DataFrame(
            {
                "station_id": ids,
                "name": names,
                "capacity": capacity,
                "lat": (40 + spread * north).round(6),
                "lon": (-40 + 1.3 * spread * east).round(6),
            }
        ),
        pl.DataFrame({"station_id": ids, "num_bikes_available": bikes, "num_docks_available": capacity - bikes}),
    )
