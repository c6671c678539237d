"""When each station was observed: the one record that every estimate divides by, and that a backtest predicts for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.events import BINS, DAY_SECONDS, Events, Trips, tally, weekday_of
from bikejax.demand.recording import Recording, recording, runs

# A station was closed if its silence has a chance under exp(-14) had it been open.
_CLOSED_SURPRISE = 14
# A silence of fewer days may be a station that sits empty, so it needs far more evidence.
_SHORT_DAYS, _SHORT_SURPRISE = 3, 100
# Riders come in groups, so this many events say nothing of when a station was open.
_ONE_GROUP = 6
# A closed station may still see a mechanic, up to this share of what is due.
_STRAY_SHARE = 0.03


class Exposure(NamedTuple):
    """A station is observed in a half hour if the system was recording then and the station was open that day."""

    days: Int[np.ndarray, " day"]
    recorded: Bool[np.ndarray, "day bin"]
    open: Bool[np.ndarray, "day station"]
    strays: Int[np.ndarray, " stray"]

    def on(self, chosen: Bool[np.ndarray, " day"]) -> Exposure:
        return Exposure(self.days[chosen], self.recorded[chosen], self.open[chosen], self.strays)

    def in_slots(self, slots: int) -> Bool[np.ndarray, "day slot"]:
        return self.recorded.repeat(slots // BINS, axis=1)

    def pooled(self, block: Int[np.ndarray, " day"], slots: int) -> Float[np.ndarray, "block station slot"]:
        """The days' worth of observation in each block of days."""
        is_open, recorded = self.open.astype(float), self.in_slots(slots).astype(float)
        return np.stack([is_open[block == i].T @ recorded[block == i] for i in range(block.max() + 1)])

    def observed(self, events: Events) -> Events:
        """Without the events in the unobserved parts of these days."""
        if self.recorded.all() and self.open.all():
            return events
        row = np.full(int(max(events.seconds.max(initial=0) // DAY_SECONDS, self.days[-1])) + 1, -1, np.int32)
        row[self.days] = np.arange(len(self.days))
        day, part = np.divmod(events.seconds // (DAY_SECONDS // BINS), BINS)
        day = row[day]
        kept = (day < 0) | (self.recorded[day, part] & self.open[day, events.station])
        return Events(events.station[kept], events.seconds[kept])


def _open(days: Int[np.ndarray, " day"], daily: Int[np.ndarray, "station day"]) -> Bool[np.ndarray, "station day"]:
    """False on a run of silent days that is too long to be chance.

    Time is measured in the other stations' traffic, so that a wet week closes nobody, and weekdays are compared
    with weekdays, so that a station used only at weekends is not closed in between.
    """
    others = daily.sum(axis=0) - daily
    # Weighted by its own events, a station's share of the traffic is that of its open days.
    busy = (daily * daily).sum(axis=1) / (daily * others).sum(axis=1).clip(1)
    silent = daily <= _STRAY_SHARE * busy[:, None] * others
    station, first, stop = runs(silent)
    kinds = np.stack([weekday_of(days) < 5, weekday_of(days) >= 5], axis=1).astype(float)
    # Counts vary more than Poisson's, by a factor of each station's own.
    share = ((daily * ~silent) @ kinds) / ((others * ~silent) @ kinds).clip(1)
    due = others * (share @ kinds.T)
    spread = (~silent * (daily - due) ** 2 / due.clip(1)).sum(axis=1) / ((~silent).sum(axis=1) - 1).clip(1)
    passed = np.cumulative_sum(others[..., None] * kinds, axis=1, include_initial=True)
    during, is_open = passed[station, stop] - passed[station, first], np.ones(daily.shape, bool)
    found = np.zeros(len(station), bool)
    needed = np.where(stop - first < _SHORT_DAYS, _SHORT_SURPRISE, _CLOSED_SURPRISE) * spread[station].clip(1)
    # One closure dilutes the evidence for another, so they are looked for twice.
    for _ in range(2):
        events, traffic = ((daily * ~silent) @ kinds)[station], ((others * is_open) @ kinds)[station]
        evidence = (events * np.log1p(during / (traffic - during).clip(1))).sum(axis=1)
        evidence *= 1 - _ONE_GROUP / events.sum(axis=1).clip(_ONE_GROUP)
        for i in np.flatnonzero(~found & (evidence >= needed)):
            is_open[station[i], first[i] : stop[i]], found[i] = False, True
    return is_open


def exposure_of(trips: Trips) -> Exposure:
    polled = Recording(trips.days, trips.starts > 0, trips.days[:0])
    days, recorded, strays = polled if trips.polled else recording(trips.days, trips.starts)
    if not len(days):
        return Exposure(days, recorded, np.ones((0, len(trips.ids)), bool), strays)
    cells = np.arange(len(days))
    daily = sum(tally(events, days, cells, len(trips.ids), 1)[..., 0] for events in (trips.rentals, trips.returns))
    return Exposure(days, recorded, _open(days, np.transpose(daily)).T, strays)
