"""The minutes from station to station, on foot and by bike."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from bikejax._errors import InputError
from bikejax._geography import metres_between
from bikejax._ledger import some
from bikejax._memory import must_fit
from bikejax.city.trucks.driving import Driving
from bikejax.consistency.travel_times import RIDING, WALKING
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.matrix import Matrix
from bikejax.networks.network import OUTSIDE
from bikejax.options.riders import RiderOptions

Minutes = Float[np.ndarray, "station station"]

# The minutes that a metre takes at 1 km/h.
_MINUTES_A_METRE = 0.06
# Where nothing says how long a ride takes: its share of the time on foot, and the minutes of a round trip.
_RIDE_SHARE = 0.4
_ROUND_TRIP = 30
# A share outside these comes from wrong times or wrong coordinates.
_LEAST_RIDE_SHARE = 0.2
_MOST_RIDE_SHARE = 1
# A ride that ends within this many minutes' walk of its start is seldom a direct one.
_DIRECT_WALK = 5


def can_be_walked_from(riders: RiderOptions, space: Workspace, stations: pl.DataFrame) -> Bool[np.ndarray, " station"]:
    """The stations that have coordinates, or else a row in each table of times that is given."""
    known = stations["lat"].is_not_null().to_numpy() | (riders.walk_times is not None)
    for times in (riders.walk_times, riders.ride_times):
        if times is not None:
            known &= Matrix(times, space, "times", WALKING).knows(stations)
    return known


def walk_minutes(
    riders: RiderOptions, space: Workspace, stations: pl.DataFrame, driving: Driving | None = None
) -> Minutes:
    """Infinite for a station with no coordinates. If none has any, the times of `driving` stand in for distances."""
    must_fit("pairs of stations", "Plan the city in parts.", len(stations), len(stations), bytes_each=80)
    ledger = space.ledger
    if riders.walk_times is not None:
        ledger.assumptions["Walking"] = "by the given times"
        return Matrix(riders.walk_times, space, "walking times", WALKING).between(stations) / 60
    unplaced = stations.filter(pl.col("lat").is_null())["station_id"]
    if len(unplaced) == len(stations) and driving is not None and driving.matrix is not None:
        slower = driving.speed / riders.walk_speed
        ledger.assumptions["Walking"] = f"{slower:g} times as long as driving, since there are no coordinates"
        return slower * driving.matrix.between(stations) / 60
    if len(unplaced) == len(stations):
        raise InputError("Walking times need the stations' lat and lon, or else --walk-times. Give one of them.")
    if len(unplaced):
        ledger.warn(
            f"Riders can reach no other station from those with no coordinates: {some(unplaced, 8)}. "
            "Give them, or --walk-times."
        )
    ledger.assumptions["Walking"] = f"{riders.walk_speed:g} km/h as the crow flies"
    minutes = metres_between(stations) * _MINUTES_A_METRE / riders.walk_speed
    return np.where(np.isnan(minutes), np.inf, minutes)


def ride_minutes(
    riders: RiderOptions, space: Workspace, stations: pl.DataFrame, walk: Minutes, flows: pl.DataFrame
) -> tuple[Minutes, pl.Series]:
    """The minutes by bike between all stations, and for each of the flows. `--ride-times` wins over the flows' own."""
    ends = flows["origin"].to_numpy(), flows["destination"].to_numpy()
    if riders.ride_times is not None:
        space.ledger.assumptions["Riding"] = "by the given times"
        matrix = Matrix(riders.ride_times, space, "riding times", RIDING)
        minutes = matrix.between(stations, round_trip=60 * _ROUND_TRIP) / 60
        return minutes, pl.Series(np.nan_to_num(minutes[ends], posinf=_ROUND_TRIP))

    own = flows["ride_minutes"]
    share = _ride_share(flows, on_foot=walk[ends])
    source = "each flow's own time, and to ride on,"
    if own.has_nulls():
        source = f"{_ROUND_TRIP} minutes for a round trip, and otherwise"
    space.ledger.assumptions["Riding"] = f"{source} {share:.0%} of the time on foot"
    minutes = share * walk
    np.fill_diagonal(minutes, _ROUND_TRIP)
    where_unknown = np.nan_to_num(minutes[ends], posinf=_ROUND_TRIP)
    return minutes, own.fill_null(pl.Series(where_unknown))


def _ride_share(flows: pl.DataFrame, on_foot: Float[np.ndarray, " flow"]) -> float:
    """The median trip's time by bike over its time on foot, among those that probably went straight."""
    between_stations = (flows["origin"] != OUTSIDE) & (flows["destination"] != OUTSIDE)
    timed = (flows["ride_minutes"] > 0).fill_null(False)
    far_enough = np.isfinite(on_foot) & (on_foot >= _DIRECT_WALK)
    direct = (between_stations & timed).to_numpy() & far_enough
    if not direct.any():
        return _RIDE_SHARE
    shares = flows["ride_minutes"].to_numpy()[direct] / on_foot[direct]
    median = np.quantile(shares, 0.5, weights=flows["trips"].to_numpy()[direct], method="inverted_cdf")
    return float(np.clip(median, _LEAST_RIDE_SHARE, _MOST_RIDE_SHARE))
