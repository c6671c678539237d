"""Distances between coordinates."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float, Int

_EARTH_METRES = 6_371_000.0
Points = Float[np.ndarray, "... 3"]


def points(places: pl.DataFrame) -> Points:
    """The columns `lat` and `lon` as metres from the Earth's centre, NaN where they are missing."""
    lat, lon = (np.radians(places[axis].cast(pl.Float64).to_numpy()) for axis in ("lat", "lon"))
    return _EARTH_METRES * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def metres(here: Points, there: Points) -> Float[np.ndarray, "..."]:
    """In a straight line, which across a city is as good as over the surface."""
    return np.linalg.norm(here - there, axis=-1)


def metres_between(places: pl.DataFrame) -> Float[np.ndarray, "place place"]:
    """A row at a time, so that no array is three times the size of the result."""
    where = points(places)
    return np.array([metres(here, where) for here in where])


def nearest(places: Points, stations: Points, within: float) -> Int[np.ndarray, " place"]:
    """The row of the nearest station, or -1."""
    rows, known, asked = np.full(len(places), -1), *(np.flatnonzero(np.isfinite(p[:, 0])) for p in (stations, places))
    if len(known) and len(asked):
        from scipy.spatial import KDTree

        rows[asked] = np.append(known, -1)[KDTree(stations[known]).query(places[asked], distance_upper_bound=within)[1]]
    return rows


def on_earth(lat: pl.Expr, lon: pl.Expr) -> list[pl.Expr]:
    """Both as `lat` and `lon`, or neither. Zeros stand for an unknown place."""
    real = (lat.abs() <= 90) & (lon.abs() <= 180) & ((lat != 0) | (lon != 0))
    return [pl.when(real).then(lat).alias("lat"), pl.when(real).then(lon).alias("lon")]
