"""When each station was observed: the one record that every estimate divides by, and that a backtest predicts for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.events import Events, Trips, tally
from bikejax.demand.recording import Recording, recording
from bikejax.demand.stretches import runs
from bikejax.time.calendar import Period
from bikejax.time.days import BIN_SECONDS, BINS, Days, day_of

# A station was closed if its silence has a chance under exp(-14) had it been open.
_CLOSED_SURPRISE = 14
# A silence of fewer days than this may be a station that sits empty, so it needs far more evidence.
_SHORT_DAYS = 3
_SHORT_SURPRISE = 100
# Riders come in groups, so this many events say nothing of when a station was open.
_ONE_GROUP = 6
# A closed station may still see a mechanic, up to this share of what is due.
_STRAY_SHARE = 0.03
# One closure dilutes the evidence for another, so they are looked for this many times.
_SEARCHES = 2

# If fewer stations than this are all silent at the same hours every day, they may simply be empty.
_FEWEST_TO_SHOW_HOURS = 4

_Daily = Int[np.ndarray, "station day"]
_OTHER_DAY = -1


class Exposure(NamedTuple):
    """A station is observed in a half hour if the system was recording then and the station was open that day."""

    days: Days
    recorded: Bool[np.ndarray, "day bin"]
    open: Bool[np.ndarray, "day station"]
    # These two are as in a `Recording`.
    missing: Int[np.ndarray, " missing"]
    shut: Bool[np.ndarray, "day bin"]

    def on(self, chosen: Bool[np.ndarray, " day"]) -> Exposure:
        return Exposure(self.days[chosen], self.recorded[chosen], self.open[chosen], self.missing, self.shut[chosen])

    def in_slots(self, slots: int) -> Bool[np.ndarray, "day slot"]:
        """`recorded`, with the day cut into so many equal parts."""
        return self.recorded.repeat(slots // BINS, axis=1)

    def pooled(self, block: Int[np.ndarray, " day"], slots: int) -> Float[np.ndarray, "block station slot"]:
        """The days' worth of observation in each block of days."""
        is_open = self.open.astype(float)
        recorded = self.in_slots(slots).astype(float)
        return np.stack([is_open[block == each].T @ recorded[block == each] for each in range(block.max() + 1)])

    def observed(self, events: Events) -> Events:
        """The events without those in the unobserved parts of these days. Those of other days stay."""
        if self.recorded.all() and self.open.all():
            return events
        last_day = int(max(day_of(events.seconds.max(initial=0)), self.days[-1]))
        row_of_day = np.full(last_day + 1, _OTHER_DAY, np.int32)
        row_of_day[self.days] = np.arange(len(self.days))
        day, half_hour = np.divmod(events.seconds // BIN_SECONDS, BINS)
        row = row_of_day[day]
        was_observed = self.recorded[row, half_hour] & self.open[row, events.station]
        return events.where((row == _OTHER_DAY) | was_observed)


def recording_of(trips: Trips, period: Period) -> Recording:
    if trips.polled:
        recorded = trips.starts > 0
        return Recording(trips.days, recorded, shut=np.zeros_like(recorded), missing=trips.days[:0])
    return recording(trips.days, trips.starts, period)


def exposure_of(trips: Trips, period: Period) -> Exposure:
    """For all the days of the trips. The period gives the calendar."""
    days, recorded, shut, missing = recording_of(trips, period)
    stations = len(trips.ids)
    if not len(days):
        return Exposure(days, recorded, np.ones((0, stations), bool), missing, shut)

    def by_station_and_day(events: Events) -> _Daily:
        return tally(events, days, np.arange(len(days)), stations, slots=1).squeeze(-1).T

    daily = by_station_and_day(trips.rentals) + by_station_and_day(trips.returns)
    if np.count_nonzero(daily.any(axis=1)) < _FEWEST_TO_SHOW_HOURS:
        shut = shut & shut.all(axis=1, keepdims=True)
    return Exposure(days, recorded, _open(period.is_off(days), daily).T, missing, shut)


def _open(is_off: Bool[np.ndarray, " day"], daily: _Daily) -> Bool[np.ndarray, "station day"]:
    """False on a run of silent days that is too long to be chance.

    Time is measured in the other stations' traffic, so that a wet week closes nobody, and weekdays are compared
    with weekdays, so that a station used only at weekends is not closed in between.
    """
    others = daily.sum(axis=0) - daily
    # Weighted by its own events, a station's share of the traffic is that of its open days.
    share_when_open = (daily * daily).sum(axis=1) / (daily * others).sum(axis=1).clip(1)
    silent = daily <= _STRAY_SHARE * share_when_open[:, None] * others
    silences = runs(silent)
    station = silences.row

    # A product with this sums the days by kind: weekdays, and weekends.
    of_kind = np.stack([~is_off, is_off], axis=1).astype(float)
    own_events = ((daily * ~silent) @ of_kind)[station]
    traffic_during = silences.total(others[..., None] * of_kind)
    beyond_one_group = 1 - _ONE_GROUP / own_events.sum(axis=1).clip(_ONE_GROUP)
    needed = np.where(silences.length < _SHORT_DAYS, _SHORT_SURPRISE, _CLOSED_SURPRISE)
    needed = needed * _dispersion(daily, others, ~silent, of_kind)[station].clip(1)

    is_open = np.ones(daily.shape, bool)
    for _ in range(_SEARCHES):
        traffic_otherwise = ((others * is_open) @ of_kind)[station] - traffic_during
        # Each of the station's events could have fallen in the silence, and none did.
        surprise = (own_events * np.log1p(traffic_during / traffic_otherwise.clip(1))).sum(axis=1)
        for closure in np.flatnonzero(surprise * beyond_one_group >= needed):
            is_open[station[closure], silences.first[closure] : silences.stop[closure]] = False
    return is_open


def _dispersion(
    daily: _Daily, others: _Daily, in_use: Bool[np.ndarray, "station day"], of_kind: Float[np.ndarray, "day kind"]
) -> Float[np.ndarray, " station"]:
    """By what factor each station's daily counts vary more than Poisson's, on the days that it was in use."""
    share = ((daily * in_use) @ of_kind) / ((others * in_use) @ of_kind).clip(1)
    due = others * (share @ of_kind.T)
    chi_squared = (in_use * (daily - due) ** 2 / due.clip(1)).sum(axis=1)
    return chi_squared / (in_use.sum(axis=1) - 1).clip(1)
