"""Whether a status is newer than the last. A feed behind several caches may go back to an old one."""

from __future__ import annotations

from bikejax._errors import InputError
from bikejax.time.instants import Instant

# A status that is this much later than the one before may have a wrong stamp.
_LEAP_MINUTES = 12 * 60
# It is the last status that was wrong if so many earlier ones follow each other.
_POLLS_TO_AGREE = 3
# With no zone, a step back of this many minutes, in these hours, is the clock being changed in autumn.
_CLOCK_CHANGE_MINUTES = (30, 60)
_CLOCK_CHANGE_HOURS = (23, 0, 1, 2, 3)


class StatusOrder:
    def __init__(self) -> None:
        self._last: Instant | None = None
        # The last time but one, if the last was a leap from it.
        self._before_leap: Instant | None = None
        # Those that have been refused since the last, as far as each was later than the one before.
        self._refused: list[Instant] = []

    def check(self, time: Instant) -> None:
        """Stops at a status that is older than the last, unless it was that one's time that was wrong."""
        if self._last is None or time >= self._last or self._last_was_wrong(self._last, time):
            return
        if not self._refused or time < self._refused[-1]:
            self._refused = [time]
        elif time > self._refused[-1]:
            self._refused.append(time)
        if len(self._refused) < _POLLS_TO_AGREE:
            raise InputError(f"The status is from {time.shown:%H:%M:%S}, which is older than the last one.")

    def accept(self, time: Instant) -> None:
        last = self._last
        if last is not None and time != last:
            self._before_leap = last if time.minutes_since(last) >= _LEAP_MINUTES else None
        self._last = time
        self._refused = []

    def _last_was_wrong(self, last: Instant, time: Instant) -> bool:
        step_back = last.minutes_since(time)
        leapt = self._before_leap is not None and time > self._before_leap and step_back >= _LEAP_MINUTES
        was_in_the_future = last.minutes_since(Instant.now(last.zone)) >= _LEAP_MINUTES and step_back >= _LEAP_MINUTES
        shortest, longest = _CLOCK_CHANGE_MINUTES
        clock_went_back = (
            time.zone is None and shortest <= step_back <= longest and time.shown.hour in _CLOCK_CHANGE_HOURS
        )
        return leapt or was_in_the_future or clock_went_back
