"""When the system was recording trips. A file does not say, so it is read off the silences in the trips themselves.

Only a trip that ends on the day that it starts vouches for that day: an export by end time holds a few that began
earlier. A surprise is minus the logarithm of a chance, so a surprise of 10 comes once in 22,000 tries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.calendar import BINS, Days, is_weekend

# Below this share of the usual trips, or at a single trip, a day or a half hour is too empty to blame the weather.
_EMPTY_SHARE = 0.03
# In a small system that can still be chance, so an empty day must also be this surprising.
_EMPTY_SURPRISE = 8
# Days that adjoin no ordinary day may have this many trips, and this share of the usual, and still be strays.
_LONE_TRIPS = 5
_LONE_SHARE = 0.25
# With fewer trips than this on a usual day, nothing can be said of a day with none.
_FEWEST_USUAL_TRIPS = 3
# The usual day is that of so many days on each side, so that winter is not judged by summer.
_SEASON_DAYS = 7

# The surprise that marks a silence as unrecorded. Next to a missing day less is enough, as exports are often cut there.
_GAP_SURPRISE = 25
_CUT_SURPRISE = 10
# In half hours. It is longer than the hour that the clocks skip in spring.
_SHORTEST_GAP = 3
# The shape of the gamma prior on a day's volume. A low one allows for any weather.
_WEATHER = 4
# An export that spills into another day leaves at least this much of that day silent.
_SPILL_SILENCE = 0.75 * BINS
# A silence at the end of a cut export is left out if at least this many trips were due in it.
_FEWEST_MISSED = 0.5
# A half hour looks whole if its trips are within this many standard deviations of those due.
_WHOLE_DEVIATIONS = 2

_Starts = Int[np.ndarray, "day bin"]


class Recording(NamedTuple):
    days: Days
    recorded: Bool[np.ndarray, "day bin"]
    # Days that have trips, but too few to count.
    strays: Int[np.ndarray, " stray"]


class Runs(NamedTuple):
    """Unbroken stretches within the rows of a table."""

    row: Int[np.ndarray, " run"]
    first: Int[np.ndarray, " run"]
    # The column after the last.
    stop: Int[np.ndarray, " run"]

    @property
    def length(self) -> Int[np.ndarray, " run"]:
        return self.stop - self.first

    def total(self, values: Float[np.ndarray, "row column *more"]) -> Float[np.ndarray, "run *more"]:
        """The sum of the values within each run."""
        so_far = np.cumulative_sum(values, axis=1, include_initial=True)
        return so_far[self.row, self.stop] - so_far[self.row, self.first]


def runs(mask: Bool[np.ndarray, "row column"]) -> Runs:
    """The runs of True."""
    steps = np.diff(mask.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    row, first = np.nonzero(steps > 0)
    _, stop = np.nonzero(steps < 0)
    return Runs(row, first, stop)


def usual(counts: Int[np.ndarray, "... day"]) -> Int[np.ndarray, "..."]:
    """The count of the day that the median trip is on, which any number of nearly empty days cannot lower."""
    ordered = np.sort(counts, axis=-1)
    past_half = 2 * ordered.cumsum(axis=-1) >= ordered.sum(axis=-1, keepdims=True)
    middle = past_half.argmax(axis=-1, keepdims=True)
    return np.take_along_axis(ordered, middle, axis=-1)[..., 0]


class _Silences(NamedTuple):
    """The stretches of a day with next to no trips, and what is known of each."""

    runs: Runs
    # The trips that were due in it, at the least.
    missed: Float[np.ndarray, " silence"]
    # In the rest of its day: the trips that were seen, and those that were due.
    seen_otherwise: Int[np.ndarray, " silence"]
    due_otherwise: Float[np.ndarray, " silence"]

    @property
    def weather(self) -> Float[np.ndarray, " silence"]:
        """The volume of its day over the usual, judged from the trips outside the silence."""
        return (self.seen_otherwise + _WEATHER) / (self.due_otherwise + _WEATHER)

    @property
    def surprise(self) -> Float[np.ndarray, " silence"]:
        """Had the system been recording, in that weather."""
        return (self.seen_otherwise + _WEATHER) * np.log1p(self.missed / (self.due_otherwise + _WEATHER))


def recording(days: Days, starts: _Starts) -> Recording:
    """From the days on which any trip started, and the trips that vouch for each of their half hours."""
    if not len(days):
        return Recording(days, starts > 0, days)
    trips = starts.sum(axis=1)
    empty, typical = _empty_days(days, trips)
    usual_shape, quietest_shape = _shapes(days, starts, empty)
    due = typical[:, None] * usual_shape
    due_at_least = typical[:, None] * quietest_shape

    quiet = runs(starts <= _EMPTY_SHARE * due_at_least)
    silences = _Silences(
        quiet,
        missed=quiet.total(due_at_least),
        seen_otherwise=trips[quiet.row] - quiet.total(starts),
        due_otherwise=typical[quiet.row] - quiet.total(due),
    )
    is_gap, kept = _gaps(days, empty, silences)
    recorded = _outside_gaps(starts, due, silences, is_gap)
    kept &= recorded.any(axis=1)
    return Recording(days[kept], recorded[kept], days[~kept])


def _empty_days(days: Days, trips: Int[np.ndarray, " day"]) -> tuple[Bool[np.ndarray, " day"], Int[np.ndarray, " day"]]:
    """The days with too few trips to have been recorded, and the usual number of trips around each day."""
    season = days[:, None] + np.arange(-_SEASON_DAYS, _SEASON_DAYS + 1)
    row = np.searchsorted(days, season).clip(max=len(days) - 1)
    trips_in_season = np.where(days[row] == season, trips[row], 0)
    usual_in_season = usual(trips_in_season)
    running = (np.count_nonzero(trips_in_season, axis=1) >= _SEASON_DAYS) & (usual_in_season >= _FEWEST_USUAL_TRIPS)
    typical = np.where(running, usual_in_season, usual(trips))
    can_judge = typical >= _FEWEST_USUAL_TRIPS

    surprise = typical - trips + trips * np.log(trips.clip(1) / typical.clip(1))
    too_few = (trips <= np.maximum(1, _EMPTY_SHARE * typical)) & (surprise >= _EMPTY_SURPRISE)

    # A stretch is a run of consecutive days.
    stretch = np.cumsum(np.diff(days, prepend=days[0]) > 1)
    ordinary = trips > np.minimum(_LONE_TRIPS, _LONE_SHARE * typical)
    stretch_is_ordinary = np.bincount(stretch, ordinary) > 0
    lone = ~running & ~stretch_is_ordinary[stretch]
    return too_few | (can_judge & (lone | (trips == 0))), typical


def _shapes(
    days: Days, starts: _Starts, empty: Bool[np.ndarray, " day"]
) -> tuple[Float[np.ndarray, "day bin"], Float[np.ndarray, " bin"]]:
    """The share of a day's trips in each bin: on its kind of day, and on the quieter kind, as it may be a holiday."""
    weekend = is_weekend(days)

    def shape_of(kind: Bool[np.ndarray, " day"]) -> Float[np.ndarray, " bin"]:
        examples = starts[kind & ~empty]
        if len(examples) <= 1:
            examples = starts
        totals = examples.sum(axis=0)
        return totals / max(totals.sum(), 1)

    on_weekdays = shape_of(~weekend)
    at_weekends = shape_of(weekend)
    return np.where(weekend[:, None], at_weekends, on_weekdays), np.minimum(on_weekdays, at_weekends)


def _gaps(
    days: Days, empty: Bool[np.ndarray, " day"], silences: _Silences
) -> tuple[Bool[np.ndarray, " silence"], Bool[np.ndarray, " day"]]:
    """The silences that were not recorded, and the days that were, at least in part."""
    day, first, stop = silences.runs
    length = silences.runs.length
    opens_day = (first == 0) & (stop < BINS)
    closes_day = (stop == BINS) & (first > 0)
    has_day_before = np.isin(days - 1, days[~empty])[day]
    has_day_after = np.isin(days + 1, days[~empty])[day]

    at_cut = (opens_day & ~has_day_before) | (closes_day & ~has_day_after)
    surprising = silences.surprise >= np.where(at_cut, _CUT_SURPRISE, _GAP_SURPRISE)
    is_gap = ~empty[day] & (length >= _SHORTEST_GAP) & surprising

    # An empty day's trips may be the first or last hours of its neighbour's export, if they come at the usual pace.
    trips_adjoin = (closes_day & has_day_before) | (opens_day & has_day_after)
    at_usual_pace = silences.due_otherwise <= 2 * silences.seen_otherwise
    after_spill = empty[day] & trips_adjoin & (length >= _SPILL_SILENCE) & at_usual_pace
    is_gap |= after_spill
    kept = ~empty
    kept[day[after_spill]] = True

    # An export that is cut at one end is not of whole days, so its other end needs no proof.
    first_day = kept.argmax()
    last_day = len(days) - 1 - kept[::-1].argmax()
    at_an_end = (opens_day & (day == first_day)) | (closes_day & (day == last_day))
    if (at_an_end & is_gap).any():
        is_gap |= at_an_end & (silences.missed >= _FEWEST_MISSED)
    return is_gap, kept


def _outside_gaps(
    starts: _Starts, due: Float[np.ndarray, "day bin"], silences: _Silences, is_gap: Bool[np.ndarray, " silence"]
) -> Bool[np.ndarray, "day bin"]:
    recorded = np.ones(starts.shape, bool)
    gaps = (field[is_gap] for field in (*silences.runs, silences.weather))
    for day, first, stop, weather in zip(*gaps, strict=True):
        recorded[day, first:stop] = False
        # The half hour in which the recording stops or starts counts only if it looks whole.
        for edge in (first - 1, stop):
            if 0 <= edge < BINS:
                expected = weather * due[day, edge]
                recorded[day, edge] &= starts[day, edge] >= expected - _WHOLE_DEVIATIONS * np.sqrt(expected)
    return recorded
