"""Instants, and what the city's clock shows at them."""

from __future__ import annotations

import dataclasses
import datetime
import math

import numpy as np
from jaxtyping import Float, Int

from bikejax.time.clock import DAY_MINUTES, DAY_SECONDS, clock_text, minutes_until
from bikejax.time.days import EPOCH, day_of, midnight_of
from bikejax.time.zones import changes_between, offset_at, rules_of_zone

_SECOND = datetime.timedelta(seconds=1)
_MINUTE = datetime.timedelta(minutes=1)
# In seconds. No clock is changed within one.
_QUARTER_HOUR = 900


def _whole_seconds(time: datetime.datetime) -> int:
    return (time - EPOCH) // _SECOND


@dataclasses.dataclass(frozen=True, order=True)
class Instant:
    """A point in time. The minutes between two are those that really pass, even if the clock is changed meanwhile.

    Attributes:
        utc: With no zone, this is what the clock shows, and the clock is taken never to change.
        zone: The city's.
        is_dated: False if only the time of day is known.
    """

    utc: datetime.datetime
    zone: str | None = dataclasses.field(default=None, compare=False)
    is_dated: bool = dataclasses.field(default=True, compare=False)

    @classmethod
    def on_the_clock(cls, shown: datetime.datetime, zone: str | None) -> Instant:
        """When the clock first shows that time. For one that it skips, this is the instant of the skip."""
        return cls.each_on_the_clock(shown, zone)[0]

    @classmethod
    def each_on_the_clock(cls, shown: datetime.datetime, zone: str | None) -> list[Instant]:
        """As `on_the_clock`, with a second instant for a time that comes twice when the clock goes back."""
        reading = _whole_seconds(shown)
        # No zone is a day ahead of UTC, or a day behind.
        around = reading - DAY_SECONDS, reading + DAY_SECONDS
        offsets = {offset_at(zone, second) for second in around}
        candidates = sorted(cls(shown - offset * _SECOND, zone) for offset in offsets)
        real = [instant for instant in candidates if instant.shown == shown]
        if real:
            return real
        skip = changes_between(zone, *around)[0]
        return [cls(EPOCH + skip.second * _SECOND, zone)]

    @classmethod
    def at_reading(cls, reading: int, zone: str | None = None) -> Instant:
        return cls.on_the_clock(EPOCH + int(reading) * _SECOND, zone)

    @classmethod
    def from_text(cls, text: str, zone: str | None) -> Instant:
        """The reverse of `as_text`. With no zone, or no offset, it goes by what the clock showed."""
        time = datetime.datetime.fromisoformat(text)
        if zone is None:
            return cls(time.replace(tzinfo=None))
        if time.tzinfo is None:
            return cls.on_the_clock(time, zone)
        return cls(time.astimezone(datetime.UTC).replace(tzinfo=None), zone)

    @classmethod
    def undated(cls, minute_of_day: int) -> Instant:
        return cls(EPOCH + minute_of_day * _MINUTE, is_dated=False)

    @classmethod
    def now(cls, zone: str | None) -> Instant:
        """To the second. With no zone, it is by this computer's clock."""
        time = datetime.datetime.now(datetime.UTC) if zone else datetime.datetime.now()
        return cls(time.replace(tzinfo=None, microsecond=0), zone)

    @property
    def shown(self) -> datetime.datetime:
        """What the city's clock shows."""
        return self.utc + offset_at(self.zone, _whole_seconds(self.utc)) * _SECOND

    @property
    def reading(self) -> int:
        return _whole_seconds(self.shown)

    @property
    def minute_of_day(self) -> float:
        shown = self.shown
        return 60 * shown.hour + shown.minute + shown.second / 60

    def as_datetime(self) -> datetime.datetime:
        """What the clock shows, with its offset from UTC and its short name if the zone is known."""
        if self.zone is None:
            return self.utc
        name = self.utc.replace(tzinfo=datetime.UTC).astimezone(rules_of_zone(self.zone)).tzname()
        return self.shown.replace(tzinfo=datetime.timezone(self.shown - self.utc, name or self.zone))

    def as_text(self) -> str:
        """In ISO 8601, to the second."""
        return self.as_datetime().isoformat(timespec="seconds")

    def after(self, minutes: float) -> Instant:
        return dataclasses.replace(self, utc=self.utc + minutes * _MINUTE)

    def minutes_since(self, earlier: Instant) -> float:
        return (self.utc - earlier.utc) / _MINUTE

    def text_after(self, minutes: float) -> str:
        """What the clock shows so many minutes later, to the nearest minute, as `HH:MM`."""
        whole_minutes = round(self.minute_of_day + minutes) - self.minute_of_day
        return clock_text(round(self.after(whole_minutes).minute_of_day))

    def on_day(self, day: int, minutes: float) -> Instant:
        """When the same clock is so many minutes past that day's midnight."""
        shown = EPOCH + midnight_of(int(day)) * _SECOND + minutes * _MINUTE
        return dataclasses.replace(self, utc=Instant.on_the_clock(shown, self.zone).utc)

    def next_showing(self, minute_of_day: int) -> Instant:
        """The first instant, from this one on, at which the clock has reached that time of day."""
        today = day_of(self.reading)
        later_today = self.on_day(today, minute_of_day)
        return later_today if later_today >= self else self.on_day(today + 1, minute_of_day)

    def last_showing(self, minute_of_day: int) -> Instant:
        """The last such instant before this one."""
        today = day_of(self.reading)
        earlier_today = self.on_day(today, minute_of_day)
        return earlier_today if earlier_today < self else self.on_day(today - 1, minute_of_day)

    def until_next_change(self) -> float:
        """The minutes until the clock is changed, or infinity if that is not within a day."""
        second = _whole_seconds(self.utc)
        changes = changes_between(self.zone, second, second + DAY_SECONDS)
        if not changes:
            return math.inf
        return Instant(EPOCH + changes[0].second * _SECOND).minutes_since(self)

    def minutes_until_readings(self, readings: Int[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """For many readings of the same clock. One that comes twice is taken for the first."""
        quarters, which = np.unique(readings // _QUARTER_HOUR, return_inverse=True)
        until_quarter = [Instant.at_reading(each * _QUARTER_HOUR, self.zone).minutes_since(self) for each in quarters]
        return np.array(until_quarter, float)[which] + readings % _QUARTER_HOUR / 60

    def daily_windows(
        self, opens: Float[np.ndarray, " place"], closes: Float[np.ndarray, " place"]
    ) -> Float[np.ndarray, "place 2 2"]:
        """For hours that come every day: the first and last minute from now of the next two windows not yet closed."""
        first_closing = DAY_MINUTES - minutes_until(closes, self.minute_of_day)
        first = np.stack([first_closing - minutes_until(opens, closes), first_closing], axis=-1)
        by_the_clock = np.stack([first, first + DAY_MINUTES], axis=1)
        distinct, which = np.unique(by_the_clock, return_inverse=True)
        today = day_of(self.reading)
        really = [self.on_day(today, self.minute_of_day + minutes).minutes_since(self) for minutes in distinct]
        return np.array(really, float)[which]


def offsets_at(zone: str, utc: Int[np.ndarray, " time"]) -> Int[np.ndarray, " time"]:
    """`offset_at` for many seconds at once. Only the days that have one are looked up."""
    starts = []
    offsets = []
    for midnight in midnight_of(np.unique(day_of(utc))).tolist():
        changes = changes_between(zone, midnight, midnight + DAY_SECONDS - 1)
        starts += [midnight, *(change.second for change in changes)]
        offsets += [offset_at(zone, midnight), *(change.offset for change in changes)]
    return np.array(offsets, np.int64)[np.searchsorted(starts, utc, side="right") - 1]
