"""Distances between coordinates."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float, Int

# A station may be moved this far and remain itself.
SAME_PLACE_METRES = 300

# Rounding to so many decimals of a degree moves a point by up to 800 and 80 metres.
_COARSE_DECIMALS = (2, 3)
_SAME_DEGREES = 1e-7
METRES_A_DEGREE = 111_200
# At 1 km/h.
SECONDS_A_METRE = 3.6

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


def seconds_as_the_crow_flies(places: pl.DataFrame, speed: float) -> Float[np.ndarray, "place place"]:
    """At a speed in km/h."""
    return metres_between(places) * SECONDS_A_METRE / speed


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


def rounding_step(places: pl.DataFrame) -> float:
    """The degrees to which all of `lat` and `lon` are rounded, if that moves a point by many metres. Otherwise 0."""
    degrees = places.select("lat", "lon").drop_nulls().to_numpy()
    for decimals in _COARSE_DECIMALS:
        if len(degrees) and np.allclose(degrees, degrees.round(decimals), rtol=0, atol=_SAME_DEGREES):
            return 10.0**-decimals
    return 0.0


def only_one_rounding_to(places: pl.DataFrame, stations: pl.DataFrame, step: float) -> Int[np.ndarray, " place"]:
    """For each place, the row of the station that rounding to `step` could have put there. -1 unless there is one."""
    sites = stations.select("lat", "lon").cast(pl.Float64).to_numpy()
    rows = np.full(len(places), -1)
    for row, place in enumerate(places.select("lat", "lon").to_numpy()):
        steps_away = abs(sites - place).max(axis=-1) / step
        # A fix is a few metres off its station, and some files cut their digits off instead of rounding.
        for reach in (0.5, 1):
            candidates = np.flatnonzero(steps_away <= reach)
            if len(candidates):
                rows[row] = candidates[0] if len(candidates) == 1 else -1
                break
    return rows


def on_earth(lat: pl.Expr, lon: pl.Expr) -> list[pl.Expr]:
    """Both as `lat` and `lon`, or neither. Zeros stand for an unknown place."""
    in_range = (lat.abs() <= 90) & (lon.abs() <= 180)
    is_real = in_range & ((lat != 0) | (lon != 0))
    return [pl.when(is_real).then(lat).alias("lat"), pl.when(is_real).then(lon).alias("lon")]


def places_so_far_apart(metres: Float[np.ndarray, "place place"]) -> Float[np.ndarray, "2 place"]:
    """Made-up latitudes and longitudes with about those distances, by classical multidimensional scaling."""
    is_known = np.isfinite(metres)
    metres = np.where(is_known, metres, metres[is_known].max())
    squares = ((metres + metres.T) / 2) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    # One more place with no spread makes sure of two axes.
    spreads, axes = np.linalg.eigh(np.pad(-centred / 2, (0, 1)))
    return (axes[:-1, -2:] * np.sqrt(spreads[-2:].clip(0))).T / METRES_A_DEGREE
