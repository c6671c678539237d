"""When the system was open and recording. A file does not say, so it is read off the silences in the trips themselves.

A silence that repeats every day or every week is the opening hours, and counts as time with no demand. One that does
not repeat, and that chance cannot explain, is a failure of the recording, and does not count at all.

Only a trip that ends on the day that it starts vouches for that day: an export by end time holds a few that began
earlier. A surprise is minus the logarithm of a chance, so a surprise of 10 comes once in 22,000 tries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.missing_days import EMPTY_SHARE, WEATHER, judge_days
from bikejax.demand.stretches import Stretches, every_day, every_week, runs
from bikejax.time.calendar import Period
from bikejax.time.days import BINS, Days, day_number

# The chosen days may begin or end with quiet ones that have no trip. More than so many are not chance in any system.
_QUIET_DAYS_AT_AN_END = 14
# A silence that repeats is the opening hours if at least so many trips were due in it each time.
_DUE_WHILE_SHUT = 4
# The surprise that marks a silence as unrecorded. Next to a missing day less is enough, as exports are often cut there.
_GAP_SURPRISE = 25
_CUT_SURPRISE = 10
# In half hours. It is longer than the hour that the clocks skip in spring.
_SHORTEST_GAP = 3
# An export that spills into another day leaves at least this much of that day silent.
_SPILL_SILENCE = 0.75 * BINS
# A silence at the end of a cut export is left out if at least this many trips were due in it.
_FEWEST_MISSED = 0.5
# A half hour looks whole if its trips are within this many standard deviations of those due.
_WHOLE_DEVIATIONS = 2

_Starts = Int[np.ndarray, "day bin"]


class Recording(NamedTuple):
    """The days that count, with or without trips.

    Attributes:
        days: In order.
        recorded: Whether trips would be in the files.
        shut: Whether the system was closed, as it is at that time of every day or week.
        missing: The other days from the first with a trip to the last.
    """

    days: Days
    recorded: Bool[np.ndarray, "day bin"]
    shut: Bool[np.ndarray, "day bin"]
    missing: Int[np.ndarray, " missing"]


class _Silences(NamedTuple):
    """The stretches of a day with next to no trips, and what is known of each."""

    runs: Stretches
    # The trips that were due in it, at the least.
    missed: Float[np.ndarray, " silence"]
    # In the rest of its day: the trips that were seen, and those that were due.
    seen_otherwise: Int[np.ndarray, " silence"]
    due_otherwise: Float[np.ndarray, " silence"]

    @property
    def weather(self) -> Float[np.ndarray, " silence"]:
        """The volume of its day over the usual, judged from the trips outside the silence."""
        return (self.seen_otherwise + WEATHER) / (self.due_otherwise + WEATHER)

    @property
    def surprise(self) -> Float[np.ndarray, " silence"]:
        """Had the system been recording, in that weather."""
        return (self.seen_otherwise + WEATHER) * np.log1p(self.missed / (self.due_otherwise + WEATHER))


def recording(days: Days, starts: _Starts, period: Period) -> Recording:
    """From the days that the files speak of, and the trips that vouch for each of their half hours."""
    if not len(days):
        return Recording(days, starts > 0, starts > 0, days)
    calendar = _calendar(days, period)
    by_calendar = np.zeros((len(calendar), BINS), starts.dtype)
    by_calendar[days - calendar[0]] = starts
    is_off = period.is_off(calendar)
    judged = judge_days(by_calendar, is_off)

    # A missing day with no trips needs no closer look, and a stray date can add years of those.
    rows = np.flatnonzero(~judged.missing | np.isin(calendar, days))
    recorded, shut, kept = _hours(
        calendar[rows], by_calendar[rows], is_off[rows], judged.missing[rows], judged.usual[rows]
    )
    shut |= judged.shut[rows, None]
    counted = calendar[rows[kept]]
    missing = np.setdiff1d(np.arange(days[0], days[-1] + 1), counted)
    return Recording(counted, recorded[kept], shut[kept], missing)


def _calendar(days: Days, period: Period) -> Days:
    """Every day from the first to the last, and on to the ends that the user gave, if those are near."""
    first = days[0]
    last = days[-1]
    if period.first and first - _QUIET_DAYS_AT_AN_END <= day_number(period.first):
        first = min(first, day_number(period.first))
    # A plan for one day looks back from the latest trips.
    if period.last and period.target is None and day_number(period.last) <= last + _QUIET_DAYS_AT_AN_END:
        last = max(last, day_number(period.last))
    return np.arange(first, last + 1)


def _hours(
    days: Days,
    starts: _Starts,
    is_off: Bool[np.ndarray, " day"],
    empty: Bool[np.ndarray, " day"],
    typical: Float[np.ndarray, " day"],
) -> tuple[Bool[np.ndarray, "day bin"], Bool[np.ndarray, "day bin"], Bool[np.ndarray, " day"]]:
    """The half hours that were recorded, those in which the system was shut, and the days that count."""
    trips = starts.sum(axis=1)
    usual_shape, quietest_shape = _shapes(is_off, starts, empty)
    due = typical[:, None] * usual_shape
    due_at_least = typical[:, None] * quietest_shape
    is_quiet = starts <= EMPTY_SHARE * due_at_least
    shut = np.zeros(starts.shape, bool)
    shut[~empty] = _shut(days[~empty], starts[~empty], due[~empty])
    due *= ~shut
    due_at_least *= ~shut

    quiet = runs(is_quiet)
    silences = _Silences(
        quiet,
        missed=quiet.total(due_at_least),
        seen_otherwise=trips[quiet.row] - quiet.total(starts),
        due_otherwise=due.sum(axis=1)[quiet.row] - quiet.total(due),
    )
    is_gap, kept = _gaps(days, empty, silences)
    recorded = _outside_gaps(starts, due, silences, is_gap)
    return recorded, shut, kept & recorded.any(axis=1)


def _shut(days: Days, starts: _Starts, due: Float[np.ndarray, "day bin"]) -> Bool[np.ndarray, "day bin"]:
    """Silences that repeat, where trips were due by the other days, or where no day has any."""
    is_quiet = starts <= EMPTY_SHARE * due
    shut = np.zeros(starts.shape, bool)
    for repeated in (every_day, every_week):
        silences = runs(repeated(days, is_quiet))
        beyond_chance = (silences.total(due) >= _DUE_WHILE_SHUT) & (silences.length >= _SHORTEST_GAP)
        shut |= silences.mask(beyond_chance, starts.shape)
    if not starts.any():
        return shut
    never_used = runs(starts.sum(axis=0, keepdims=True) == 0)
    return shut | never_used.mask(never_used.length >= _SHORTEST_GAP, (1, BINS))


def _shapes(
    is_off: Bool[np.ndarray, " day"], starts: _Starts, empty: Bool[np.ndarray, " day"]
) -> tuple[Float[np.ndarray, "day bin"], Float[np.ndarray, " bin"]]:
    """The share of a day's trips in each bin: on its kind of day, and on the quieter kind, as it may be a holiday."""

    def shape_of(kind: Bool[np.ndarray, " day"]) -> Float[np.ndarray, " bin"]:
        examples = starts[kind & ~empty]
        if len(examples) <= 1 or not examples.any():
            examples = starts
        totals = examples.sum(axis=0)
        return totals / max(totals.sum(), 1)

    on_weekdays = shape_of(~is_off)
    at_weekends = shape_of(is_off)
    return np.where(is_off[:, None], at_weekends, on_weekdays), np.minimum(on_weekdays, at_weekends)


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
    # A whole day that is silent has been judged as a day.
    is_gap = ~empty[day] & (length >= _SHORTEST_GAP) & (length < BINS) & surprising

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
