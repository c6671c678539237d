"""The places in a fleet table: a station's id, `depot`, or `LAT,LON`."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._geography import metres, points
from bikejax.city.trucks.depot import PLACE_COLUMNS, coordinates, own_site
from bikejax.io.inputs.matrix import DEPOT
from bikejax.io.inputs.stations.listing import StationList

# A truck that is further than this from every station has been given a wrong position.
_FURTHEST_METRES = 100_000


def is_depot(place: str | None) -> bool:
    return place is not None and place.casefold() == DEPOT


def site_of(text: str, what: str, listed: StationList) -> pl.DataFrame:
    """One row of `PLACE_COLUMNS`, for a place other than the depot. `what` names it in a message."""
    stations = listed.frame.select(PLACE_COLUMNS)
    (row,) = listed.matcher.match([text]).rows.tolist()
    if row >= 0:
        return stations[row]
    degrees = coordinates(what, text)
    if degrees is None:
        raise InputError(f"{what} is {text!r}, which is unknown. Give a station's id, depot, or LAT,LON.")
    return own_site(stations, *degrees).with_columns(station_id=pl.lit(text), name=pl.lit(text))


def nearest_station(site: pl.DataFrame, stations: pl.DataFrame, what: str) -> tuple[int, Float[np.ndarray, " station"]]:
    """Its row, and the metres to every station."""
    name = site["station_id"].item()
    distance = metres(points(stations), points(site))
    if np.isnan(distance).all():
        raise InputError(
            f"{what} is {name}, and the drive from there is unknown. Give the stations' lat and lon, or a station "
            "that has demand."
        )
    nearest = int(np.nanargmin(distance))
    if distance[nearest] > _FURTHEST_METRES:
        raise InputError(
            f"{what} is {name}, which is {distance[nearest] / 1000:,.0f} km from the nearest station. "
            "Give LAT,LON in that order."
        )
    return nearest, distance
