"""Values in a station list that cannot be meant as they stand."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._errors import MAX_CAPACITY
from bikejax._geography import metres, on_earth, points
from bikejax._ledger import Ledger, some

# A system reaches at least so many metres from its middle, and so many times as far as its usual station.
_REACH_METRES = 50_000
_REACH_FACTOR = 20
# Some systems have outposts, so a station that is out of reach gets a warning only from this distance.
_FAR_METRES = 500_000
# Feeds write 999 or more for "no limit". It is taken so wherever the usual station has under a tenth of that.
_NO_LIMIT = 999
_FAR_LARGER = 10
# Below this, even a station that is far larger than the usual one may well be a hub.
_LARGEST_HUB = 200


def with_sound_coordinates(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Turns back a `lat` and `lon` that were swapped, and warns of any other station that is far from the rest."""
    lat = pl.col("lat")
    lon = pl.col("lon")
    as_written = points(rows.select(on_earth(lat, lon)))
    if_swapped = points(rows.select(on_earth(lon, lat)))
    located = np.isfinite(as_written).all(axis=-1)
    # A latitude past the pole can only be a longitude.
    swapped = ~located & np.isfinite(if_swapped).all(axis=-1)
    far = np.zeros(len(rows), bool)
    if located.any():
        middle = np.median(as_written[located], axis=0)
        distance = metres(as_written, middle)
        reach = max(_REACH_METRES, _REACH_FACTOR * np.median(distance[located]))
        far = distance > max(reach, _FAR_METRES)
        swapped = ((distance > reach) | swapped) & (metres(if_swapped, middle) <= reach)

    ids = rows["station_id"]
    if swapped.any():
        ledger.warn(
            f"The station list has lat and lon swapped, and they were turned back: {some(ids.filter(swapped))}."
        )
    if (far & ~swapped).any():
        ledger.warn(
            f"Stations are far from all the others, so check their coordinates: {some(ids.filter(far & ~swapped))}."
        )
    turn = pl.lit(pl.Series(swapped))
    return rows.with_columns(on_earth(pl.when(turn).then(lon).otherwise(lat), pl.when(turn).then(lat).otherwise(lon)))


def with_types_sharing_docks(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A feed may give only a capacity for each type of bike. Their sum counts twice a dock that takes either type.

    So it is used only where the status's counts, which have filled in `capacity` by now, do not show fewer docks.
    """
    by_type = pl.col("capacity_by_type")
    unconfirmed = rows.filter(pl.col("capacity").is_null() & by_type.is_not_null())["station_id"]
    if len(unconfirmed):
        ledger.warn(
            "The feed gives capacities only by type of vehicle, so they were added up. That is too many if the types "
            f"share their docks. Give a status with free docks to settle it: {some(unconfirmed)}."
        )
    return rows.with_columns(capacity=pl.min_horizontal("capacity", by_type))


def without_placeholders(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A station whose capacity stands for "no limit" takes any number of returns, and is stocked like the usual one."""
    listed = pl.coalesce("docks_listed", "capacity")
    usual = rows.select(listed.filter(listed.is_between(1, _NO_LIMIT - 1)).median().ceil()).item()
    if usual is None:
        return rows
    is_outsize = listed.is_between(max(_LARGEST_HUB, _FAR_LARGER * usual), MAX_CAPACITY).fill_null(False)
    is_placeholder = is_outsize & (listed >= _NO_LIMIT)

    def described(chosen: pl.Expr) -> str:
        stations = rows.filter(chosen).select("station_id", listed)
        return some(f"{station} has {docks:g}" for station, docks in stations.rows())

    outsize = described(is_outsize & ~is_placeholder)
    if outsize:
        ledger.warn(f"The usual station has {usual:g} docks, so check these capacities: {outsize}.")
    placeholders = described(is_placeholder)
    if not placeholders:
        return rows
    ledger.warn(
        f"A capacity of {_NO_LIMIT} or more was taken to mean no limit on returns, and such a station gets up to the "
        f"usual {usual:g} bikes: {placeholders}."
    )
    return rows.with_columns(
        capacity=pl.when(is_placeholder).then(usual).otherwise("capacity"),
        docks_listed=pl.when(is_placeholder).then(usual).otherwise("docks_listed"),
        unlimited=pl.col("unlimited") | is_placeholder,
    )
