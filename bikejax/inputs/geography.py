"""Distances between coordinates."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float, Int

# A station may be moved this far and remain itself.
SAME_PLACE_METRES = 300

_EARTH_METRES = 6_371_000.0
Points = Float[np.ndarray, "... 3"]


def points(places: pl.DataFrame) -> Points:
    """The columns `lat` and `lon` as metres from the Earth's centre, NaN where they are missing."""
    lat = np.radians(places["lat"].cast(pl.Float64).to_numpy())
    lon = np.radians(places["lon"].cast(pl.Float64).to_numpy())
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return _EARTH_METRES * np.stack(directions, axis=-1)


def metres(here: Points, there: Points) -> Float[np.ndarray, "..."]:
    """In a straight line, which across a city is as good as over the surface."""
    return np.linalg.norm(here - there, axis=-1)


def metres_between(places: pl.DataFrame) -> Float[np.ndarray, "place place"]:
    """A row at a time, so that no array is three times the size of the result."""
    where = points(places)
    return np.array([metres(here, where) for here in where])


def nearest(places: Points, stations: Points, within: float) -> Int[np.ndarray, " place"]:
    """For each place, the row of the nearest station within so many metres, or -1."""
    rows = np.full(len(places), -1)
    located_stations = np.flatnonzero(np.isfinite(stations).all(axis=-1))
    located_places = np.flatnonzero(np.isfinite(places).all(axis=-1))
    if len(located_stations) and len(located_places):
        from scipy.spatial import KDTree

        _, found = KDTree(stations[located_stations]).query(places[located_places], distance_upper_bound=within)
        # For a place with none in reach, the tree gives the index past its last station.
        rows[located_places] = np.append(located_stations, -1)[found]
    return rows


def on_earth(lat: pl.Expr, lon: pl.Expr) -> list[pl.Expr]:
    """Both as `lat` and `lon`, or neither. Zeros stand for an unknown place."""
    in_range = (lat.abs() <= 90) & (lon.abs() <= 180)
    is_real = in_range & ((lat != 0) | (lon != 0))
    return [pl.when(is_real).then(lat).alias("lat"), pl.when(is_real).then(lon).alias("lon")]
