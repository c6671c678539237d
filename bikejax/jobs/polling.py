"""The loop of a command that keeps running. It reports to the logger `bikejax`."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

from bikejax._errors import InputError, without_keys
from bikejax.io.files.download import pause_asked_for
from bikejax.io.inputs.stations.polling import FeedError, Poller
from bikejax.time.clock import DAY_SECONDS

log = logging.getLogger("bikejax")

# Some feeds give a ttl of hours for a status that changes every minute. Theirs counts as this many seconds.
_LONGEST_TIME_TO_LIVE = 900
# A server that asks for a longer rest than this is taken to be mistaken.
_LONGEST_RETRY_AFTER = DAY_SECONDS
# A feed that has never answered is given up after this many polls, since its address is probably wrong.
_TRIES_AT_THE_START = 5


def pause(seconds: float) -> None:
    time.sleep(max(seconds, 0))


def keep_polling(every: float, poller: Poller, poll: Callable[[], None], failed: Callable[[str], None]) -> None:
    """Calls `poll` until the user interrupts. Once one has worked, no failure ends it: `failed` gets the cause."""
    has_worked = False
    failures = 0
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            started = time.monotonic()
            asked_for = 0.0
            try:
                poll()
                has_worked = True
            except Exception as error:
                failures += 1
                may_pass = isinstance(error, FeedError) and failures < _TRIES_AT_THE_START
                if not (has_worked or may_pass):
                    raise
                asked_for = min(pause_asked_for(error), _LONGEST_RETRY_AFTER)
                _report(error, failed)
            wait = max(every, min(poller.time_to_live, _LONGEST_TIME_TO_LIVE))
            pause(max(started + wait - time.monotonic(), asked_for))


def _report(error: Exception, failed: Callable[[str], None]) -> None:
    cause = str(error) if isinstance(error, InputError) else without_keys(f"{type(error).__name__}: {error}")
    log.warning("The poll failed: %s", cause)
    try:
        failed(cause)
    except InputError as unwritten:
        log.warning("%s", unwritten)


@contextlib.contextmanager
def warnings_only() -> Iterator[None]:
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


class NewWarnings:
    """Logs a warning when it first comes, and not at every poll."""

    def __init__(self) -> None:
        self._last: list[str] = []

    def __call__(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._last:
                log.warning("%s", warning)
        self._last = warnings
