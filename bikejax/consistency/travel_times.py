"""A table of travel times against itself, and against the distances between its places."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from bikejax._geography import SECONDS_A_METRE, metres_between
from bikejax._ledger import Ledger, counted, some
from bikejax.time.clock import DAY_SECONDS

Times = Float[np.ndarray, "place place"]
_Pairs = Bool[np.ndarray, "place place"]


class Speeds(NamedTuple):
    """In km/h as the crow flies, between which anybody's usual trip lies."""

    slowest: float
    fastest: float


# Metres that are read as seconds mean 3.6 km/h, less the bends of the roads. Only a walker can be that slow.
WALKING = Speeds(0.1, 20)
RIDING = Speeds(3.7, 70)
DRIVING = Speeds(3.7, 140)

# With no coordinates to judge by, a usual trip of under so many seconds is suspect.
_SHORTEST_USUAL = 30
# Shorter hops say little of a speed, and may take no time.
_SHORTEST_METRES = 200
# With no coordinates, a time of 0 is believed unless the way back takes this many seconds.
_SHORTEST_WAY_BACK = 120
# It gets a warning if this share of all pairs have it.
_MANY_ZEROS = 0.25
# A table is a triangle if this share of its pairs are given one way only, and it has at least so many places.
_NEARLY_ALL = 0.9
_FEWEST_IN_A_TRIANGLE = 3
# Routing services write 9999 or more for "no road". A trip of a day or more is none either.
_NO_ROAD = 9999
_ENDLESS = DAY_SECONDS
_PAIRS_NAMED = 4


def unit_seconds(name: str, times: Times, places: pl.DataFrame, speeds: Speeds, ledger: Ledger) -> float:
    """60 if the times can only be minutes, by the distances between the places, and otherwise 1."""
    speed = _usual_speed(times, metres_between(places))
    if speed is None:
        given = times[_is_given(times)]
        if len(given) and np.median(given) < _SHORTEST_USUAL:
            ledger.found(f"The usual time in {name} is {np.median(given):g}.", "It must be in seconds, not minutes.")
        return 1
    finding = f"Read as seconds, the times in {name} mean a usual speed of {speed:,.1f} km/h."
    if speeds.fastest < speed <= 60 * speeds.fastest:
        ledger.found(finding, "So they were read as minutes.")
        return 60
    if speed > speeds.fastest:
        ledger.found(finding, "They were used all the same. Check their unit, and the coordinates.")
    if speed < speeds.slowest:
        ledger.found(
            finding, "They were used all the same. Check their unit, which may be metres, and the coordinates."
        )
    return 1


def with_gaps_mended(name: str, times: Times, unit: float, places: pl.DataFrame, ledger: Ledger) -> Times:
    """In seconds, from times in which a blank is infinite. A pair that stays so has no road."""
    seconds = np.where(times < _NO_ROAD, times * unit, times)
    seconds = _with_both_ways(name, seconds, ledger)
    seconds = _without_false_zeros(name, seconds, places, ledger)
    return _with_ways_round(name, seconds, places["station_id"], ledger)


def _is_given(times: Times) -> _Pairs:
    return (times > 0) & (times < _NO_ROAD)


def _usual_speed(seconds: Times, metres: Times) -> float | None:
    measured = _is_given(seconds) & (metres >= _SHORTEST_METRES)
    if not measured.any():
        return None
    return float(SECONDS_A_METRE * np.median(metres[measured] / seconds[measured]))


def _described(pairs: _Pairs, ids: pl.Series) -> str:
    return some(f"{ids[here]} to {ids[there]}" for here, there in np.argwhere(pairs)[:_PAIRS_NAMED].tolist())


def _with_both_ways(name: str, seconds: Times, ledger: Ledger) -> Times:
    """People often fill in only the half of a table that is on one side of its diagonal."""
    places = len(seconds)
    only_back = ((seconds == 0) | np.isinf(seconds)) & _is_given(seconds).T
    if places < _FEWEST_IN_A_TRIANGLE or only_back.sum() < _NEARLY_ALL * places * (places - 1) / 2:
        return seconds
    ledger.found(f"In {name}, half of the times are 0 or blank.", "Each was taken to be that of the way back.")
    return np.where(only_back, seconds.T, seconds)


def _without_false_zeros(name: str, seconds: Times, places: pl.DataFrame, ledger: Ledger) -> Times:
    is_zero = (seconds == 0) & ~np.eye(len(seconds), dtype=bool)
    if not is_zero.any():
        return seconds
    metres = metres_between(places)
    has_way_back = _is_given(seconds).T
    are_apart = np.where(np.isnan(metres), has_way_back & (seconds.T >= _SHORTEST_WAY_BACK), metres >= _SHORTEST_METRES)
    by_distance = metres * SECONDS_A_METRE / (_usual_speed(seconds, metres) or np.nan)
    likely = np.where(has_way_back, seconds.T, by_distance)
    is_mended = is_zero & are_apart & ~np.isnan(likely)
    is_left = is_zero & ~is_mended
    ids = places["station_id"]
    if is_mended.any():
        ledger.found(
            f"In {name}, {counted(is_mended.sum(), 'times')} between places that are apart were 0, such as "
            f"{_described(is_mended, ids)}.",
            "Each was taken from the way back, or else from the distance.",
        )
    are_many = len(seconds) > _FEWEST_IN_A_TRIANGLE and (is_left & np.isnan(metres)).mean() > _MANY_ZEROS
    if are_many or (is_left & are_apart).any():
        ledger.found(
            f"In {name}, {counted(is_left.sum(), 'times')} between different places are 0, such as "
            f"{_described(is_left, ids)}.",
            "They were used as they are. For a time that is unknown, leave a blank.",
        )
    return np.where(is_mended, likely, seconds)


def _with_ways_round(name: str, seconds: Times, ids: pl.Series, ledger: Ledger) -> Times:
    """Each blank or huge time, replaced by the shortest way through other places."""
    from scipy.sparse import csgraph

    suspect = seconds >= _NO_ROAD
    if not suspect.any():
        return seconds
    roads = csgraph.csgraph_from_dense(np.where(seconds < _ENDLESS, seconds, np.inf), null_value=np.inf)
    starts = np.flatnonzero(suspect.any(axis=1))
    mended = seconds.copy()
    mended[starts] = np.where(suspect[starts], csgraph.dijkstra(roads, indices=starts), seconds[starts])
    # A long way that is real is hardly shortened by going round.
    had_no_road = (mended < seconds / 2) | np.isinf(mended)
    if had_no_road.any():
        ledger.found(
            f"In {name}, {counted(had_no_road.sum(), 'times')} were blank or huge, and were taken to mean no road.",
            f"The way round by other stations is used where there is one. "
            f"The first are {_described(had_no_road, ids)}.",
        )
    return mended
