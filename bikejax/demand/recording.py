"""When the system was recording trips. A file does not say, so it is read off the silences in the trips themselves.

Only a trip that ends on the day that it starts vouches for that day: an export by end time holds a few that began
earlier. A surprise is minus the logarithm of a chance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.events import BINS, weekday_of

# Below this share of the usual trips, or at a single trip, a day is too empty for bad weather to explain.
_EMPTY_SHARE, _EMPTY_SURPRISE = 0.03, 8
# Days that adjoin no ordinary day may have this many trips, and this share of the usual, and still be strays.
_LONE_TRIPS, _LONE_SHARE = 5, 0.25
# The usual day is that of the weeks around, so that winter is not judged by summer.
_SEASON_DAYS = 7
# The surprise that marks a silence as unrecorded: next to a missing day, where cuts are common, and elsewhere.
_CUT_SURPRISE, _GAP_SURPRISE = 10, 25
# Longer than the hour that the clocks skip in spring.
_SHORTEST_GAP = 3
# The shape of the gamma prior on a day's volume. A low one allows for any weather.
_WEATHER = 4


class Recording(NamedTuple):
    days: Int[np.ndarray, " day"]
    recorded: Bool[np.ndarray, "day bin"]
    # Days that have trips, but too few to count.
    strays: Int[np.ndarray, " stray"]


def runs(mask: Bool[np.ndarray, "row column"]) -> tuple[Int[np.ndarray, " run"], ...]:
    """The row, the first column and the column after the last of each run of True."""
    steps = np.diff(mask.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    row, first = np.nonzero(steps > 0)
    return row, first, np.nonzero(steps < 0)[1]


def usual(counts: Int[np.ndarray, "... day"]) -> Int[np.ndarray, "..."]:
    """The count of the day that the median trip is on, which any number of nearly empty days cannot lower."""
    ordered = np.sort(counts, axis=-1)
    middle = (2 * ordered.cumsum(axis=-1) >= ordered.sum(axis=-1, keepdims=True)).argmax(axis=-1)
    return np.take_along_axis(ordered, middle[..., None], axis=-1)[..., 0]


def _empty_days(days: np.ndarray, trips: np.ndarray) -> tuple[Bool[np.ndarray, " day"], Int[np.ndarray, " day"]]:
    """Also the usual number of trips around each day."""
    around = days[:, None] + np.arange(-_SEASON_DAYS, _SEASON_DAYS + 1)
    place = np.searchsorted(days, around).clip(max=len(days) - 1)
    near = np.where(days[place] == around, trips[place], 0)
    running = (np.count_nonzero(near, axis=1) >= _SEASON_DAYS) & (usual(near) >= 3)
    typical = np.where(running, usual(near), usual(trips))
    surprise = typical - trips + trips * np.log(trips.clip(1) / typical.clip(1))
    empty = (trips <= np.maximum(1, _EMPTY_SHARE * typical)) & (surprise >= _EMPTY_SURPRISE)
    stretch, few = (
        np.cumsum(np.diff(days, prepend=days[0]) > 1),
        trips <= np.minimum(_LONE_TRIPS, _LONE_SHARE * typical),
    )
    lone = ~running & (np.bincount(stretch, ~few) == 0)[stretch] & (typical >= 3)
    return empty | lone | ((trips == 0) & (typical >= 3)), typical


def _shapes(days: np.ndarray, starts: np.ndarray, empty: np.ndarray) -> tuple[Float[np.ndarray, "day bin"], ...]:
    """The share of a day's trips in each bin: on its kind of day, and on the quieter kind, as it may be a holiday."""
    weekend = (weekday_of(days) >= 5).astype(int)
    kinds = [starts[~empty & (weekend == kind)] for kind in (0, 1)]
    totals = np.array([(own if len(own) > 1 else starts).sum(axis=0) for own in kinds])
    shapes = totals / totals.sum(axis=1, keepdims=True).clip(1)
    return shapes[weekend], np.broadcast_to(shapes.min(axis=0), starts.shape)


def recording(days: Int[np.ndarray, " day"], starts: Int[np.ndarray, "day bin"]) -> Recording:
    """From the days on which any trip started, and the trips that vouch for each of their half hours."""
    if not len(days):
        return Recording(days, starts > 0, days)
    trips = starts.sum(axis=1)
    empty, typical = _empty_days(days, trips)
    expected, least = (typical[:, None] * shape for shape in _shapes(days, starts, empty))
    day, first, stop = runs(starts <= _EMPTY_SHARE * least)

    def within(values: np.ndarray) -> np.ndarray:
        totals = np.cumulative_sum(values, axis=1, include_initial=True)
        return totals[day, stop] - totals[day, first]

    # The day's own weather is judged from its trips outside the silence.
    seen, rest, missed = trips[day] - within(starts), typical[day] - within(expected), within(least)
    surprise = (seen + _WEATHER) * np.log1p(missed / (rest + _WEATHER))
    follows, precedes = (np.isin(days + step, days[~empty])[day] for step in (-1, 1))
    opens, closes = (first == 0) & (stop < BINS), (stop == BINS) & (first > 0)
    at_cut = (opens & ~follows) | (closes & ~precedes)
    gap = ~empty[day] & (stop - first >= _SHORTEST_GAP) & (surprise >= np.where(at_cut, _CUT_SURPRISE, _GAP_SURPRISE))
    # An empty day's trips may be the first or last hours of its neighbour's export, at the usual pace.
    spill = empty[day] & ((closes & follows) | (opens & precedes)) & (stop - first >= 0.75 * BINS) & (rest <= 2 * seen)
    kept = ~empty
    kept[day[spill]] = True
    # An export that is cut at one end is not of whole days, so its other end needs no proof.
    ends = (opens & (day == kept.argmax())) | (closes & (day == len(days) - 1 - kept[::-1].argmax()))
    gap |= spill | (ends & (missed >= 0.5) & (ends & (gap | spill)).any())

    recorded, pace = np.ones(starts.shape, bool), (seen + _WEATHER) / (rest + _WEATHER)
    for i in np.flatnonzero(gap):
        recorded[day[i], first[i] : stop[i]] = False
        # The half hour in which the recording stops or starts counts only if it looks whole.
        for edge in {first[i] - 1, stop[i]} - {-1, BINS}:
            due = pace[i] * expected[day[i], edge]
            recorded[day[i], edge] &= starts[day[i], edge] >= due - 2 * np.sqrt(due)
    kept &= recorded.any(axis=1)
    return Recording(days[kept], recorded[kept], days[~kept])
