"""Routes on the clock: when the first truck leaves, and until when losses count."""

from __future__ import annotations

import datetime
from typing import NamedTuple

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.today import CityDay, minutes_since_status
from bikejax.city.trucks.fleet import Fleet
from bikejax.demand.expected import ExpectedRiders
from bikejax.time.clock import DAY_MINUTES, closing_text, first_after_longest_gap
from bikejax.time.days import day_of, midnight_of
from bikejax.time.horizon import Horizon
from bikejax.time.instants import Instant
from bikejax.trucks.fleet import FleetRow

# A shift that starts between these minutes of the day is by night. It is for the day that ends at least so much later.
_EVENING = 18 * 60
_MORNING = 6 * 60
_DAY_AFTER_A_NIGHT = 12 * 60
# A status from up to this long after the time of leaving is of that same shift, and not of the day before.
_LATE_STATUS = 2 * 60
# After this long, little is known of a stock.
_EARLY_STATUS = 12 * 60
# Drivers can make up for fewer minutes than this.
_LATE_MINUTES = 5


class Departure(NamedTuple):
    """When the first truck leaves.

    Attributes:
        time: It has a date if the status has.
        waited: The minutes since the status.
        lasts: The minutes until the last shift ends.
    """

    time: Instant
    waited: float
    lasts: float

    @property
    def within_planned_day(self) -> Instant:
        """A time in the day whose losses the trucks are to save."""
        is_by_night = not _MORNING <= self.time.minute_of_day < _EVENING
        return self.time.after(max(self.lasts, _DAY_AFTER_A_NIGHT * is_by_night))

    def planned_day(self, horizon: Horizon) -> int:
        if horizon.is_whole_day:
            return horizon.first_to_end_after(self.within_planned_day)
        # Where the demand covers only part of the day, an evening's shift is for the next such part to begin.
        if self.time.minute_of_day >= _EVENING:
            return horizon.first_to_begin_from(self.time)
        return horizon.first_to_end_after(self.time)

    def for_date(self, planned: datetime.date, horizon: Horizon, zone: str | None) -> Departure:
        """An undated departure, on the date that makes it one for the planned day."""
        days_before = self.planned_day(horizon) - day_of(self.time.reading)
        shown = datetime.datetime.combine(planned - datetime.timedelta(days=days_before), self.time.shown.time())
        return self._replace(time=Instant.on_the_clock(shown, zone))


class RouteClock(NamedTuple):
    """Times are minutes since the first truck leaves. Losses count from the status until the minute `until`."""

    departure: Departure
    until: float
    riders: ExpectedRiders

    @classmethod
    def of(cls, departure: Departure, day: CityDay) -> RouteClock:
        horizon = day.city.demand.horizon
        end = departure.time.on_day(departure.planned_day(horizon), horizon.end)
        until = end.minutes_since(departure.time)
        return cls(departure, until, day.riders(departure.time, -departure.waited, until))

    @property
    def described(self) -> str:
        """The time in which losses count, such as `from 21:40 until 24:00 the next day`."""
        status = self.departure.time.after(-self.departure.waited)
        end = self.departure.time.after(self.until)
        minutes_to_end = (end.reading - midnight_of(day_of(status.reading))) // 60
        return f"from {status.shown:%H:%M} until {closing_text(minutes_to_end)}"


def departure_of(fleet: Fleet, status: Instant | None, ledger: Ledger, *, may_be_late: bool = True) -> Departure:
    """Some of the trucks must have a time of leaving. A status that `may_be_late` may be from just after that."""
    if any(row.shift > DAY_MINUTES for row in fleet.rows):
        raise InputError(f"On the clock, a shift lasts at most {DAY_MINUTES:,} minutes. Shorten --shift.")
    times = {row.leave_at for row in fleet.rows if row.leave_at is not None}
    usually_first, _ = first_after_longest_gap(times)
    if status is None:
        time = Instant.undated(usually_first)
        waited = 0.0
    else:
        # No truck that is about to leave has to wait a day for its turn.
        earliest = status.after(-_LATE_STATUS * may_be_late)
        time = min(earliest.next_showing(usually_first), *map(status.next_showing, times))
        waited = time.minutes_since(status)
        _remark_on_wait(status, time, ledger)

    def end_of(row: FleetRow) -> float:
        start = time if row.leave_at is None else time.next_showing(row.leave_at)
        return start.minutes_since(time) + row.shift

    untimed = [row.name for row in fleet.rows if row.leave_at is None]
    if untimed:
        ledger.warn(f"Truck {some(untimed)} has no leave_at, so it leaves with the first, at {time.shown:%H:%M}.")
    return Departure(time, max(waited, 0), max(map(end_of, fleet.rows)))


def _remark_on_wait(status: Instant, leaving: Instant, ledger: Ledger) -> None:
    waited = leaving.minutes_since(status)
    if waited <= -1:
        ledger.warn(
            f"The status is from {status.shown:%H:%M}, after the trucks leave. "
            f"Its stocks are taken as those at {leaving.shown:%H:%M}."
        )
    minutes_late = minutes_since_status(status) - max(waited, 0)
    if minutes_late >= _LATE_MINUTES:
        ledger.warn(
            f"The trucks were to leave at {leaving.shown:%H:%M}, which was {minutes_late:.0f} minutes ago, so the "
            "first stops are for times that have passed. Pass a later --leave."
        )
    if waited > _EARLY_STATUS:
        ledger.warn(
            f"The status is from {status.shown:%H:%M}, and the trucks leave {waited / 60:.0f} hours later, at "
            f"{leaving.shown:%H:%M on %A}. The stocks then are only a guess, so run this nearer the time."
        )
