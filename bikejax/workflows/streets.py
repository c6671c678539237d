"""The minutes from station to station, on foot and by bike."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax._memory import must_fit
from bikejax._requests import NetworkRequest
from bikejax.io.geography import metres_between
from bikejax.io.matrix import Matrix
from bikejax.io.sources import Workspace

Minutes = Float[np.ndarray, "station station"]
# Where nothing says how long a ride takes: its share of the time on foot, and the minutes of a round trip.
_RIDE_SHARE, _ROUND_TRIP = 0.4, 30
_LIKELY_SHARES = 0.2, 1
# A ride this close to its start is seldom a direct one.
_DIRECT_WALK = 5


def walk_minutes(request: NetworkRequest, space: Workspace, stations: pl.DataFrame) -> Minutes:
    """Infinite for a station with no coordinates."""
    must_fit("pairs of stations", "Plan the city in parts.", 80, len(stations), len(stations))
    ledger, unplaced = space.ledger, stations.filter(pl.col("lat").is_null())["station_id"]
    if request.walk_times is not None:
        ledger.assumptions["Walking"] = "by the given times"
        return Matrix(request.walk_times, space, "walking times").between(stations) / 60
    if len(unplaced) == len(stations):
        raise InputError("Walking times need the stations' lat and lon, or else --walk-times. Give one of them.")
    if len(unplaced):
        ledger.warn(
            f"Riders can reach no other station from those with no coordinates: {some(unplaced, 8)}. "
            "Give them, or --walk-times."
        )
    ledger.assumptions["Walking"] = f"{request.walk_speed:g} km/h as the crow flies"
    minutes = metres_between(stations) * 0.06 / request.walk_speed
    return np.where(np.isnan(minutes), np.inf, minutes)


def ride_minutes(
    request: NetworkRequest, space: Workspace, stations: pl.DataFrame, walk: Minutes, flows: pl.DataFrame
) -> tuple[Minutes, pl.Series]:
    """Between all stations, and for each of the flows. The times given win over the flows' own."""
    origin, destination, trips, own = (flows[name] for name in ("origin", "destination", "trips", "ride_minutes"))
    pairs = origin.to_numpy(), destination.to_numpy()
    if request.ride_times is not None:
        space.ledger.assumptions["Riding"] = "by the given times"
        given = Matrix(request.ride_times, space, "riding times").between(stations, 60 * _ROUND_TRIP)
        return given / 60, pl.Series(given[pairs] / 60)
    on_foot = walk[pairs]
    direct = ((origin >= 0) & (destination >= 0) & (own > 0)).fill_null(False).to_numpy()
    direct = direct & np.isfinite(on_foot) & (on_foot >= _DIRECT_WALK)
    share, source = _RIDE_SHARE, f"{_ROUND_TRIP} minutes for a round trip, and otherwise"
    if direct.any():
        ratios = own.to_numpy()[direct] / on_foot[direct]
        median = np.quantile(ratios, 0.5, weights=trips.to_numpy()[direct], method="inverted_cdf")
        share = float(np.clip(median, *_LIKELY_SHARES))
    if not own.has_nulls():
        source = "each flow's own time, and to ride on,"
    space.ledger.assumptions["Riding"] = f"{source} {share:.0%} of the time on foot"
    minutes = share * walk
    np.fill_diagonal(minutes, _ROUND_TRIP)
    return minutes, own.fill_null(pl.Series(np.nan_to_num(minutes[pairs], posinf=_ROUND_TRIP)))
