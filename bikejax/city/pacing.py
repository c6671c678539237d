"""Today's pace, for the commands that start from a status and have a history."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._ledger import Ledger
from bikejax.city.lessons import Lessons
from bikejax.city.today import CityDay, CityNow
from bikejax.demand.expected import ExpectedRiders
from bikejax.forecasting.pace import Pace, PollChanges
from bikejax.forecasting.polls import Polls
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.instants import Instant


def riders_of_history(day: CityDay, polls: Polls, minutes_after: float = 0) -> ExpectedRiders:
    first_poll = Instant.at_reading(polls.seconds.min())
    last_poll = Instant.at_reading(polls.seconds.max())
    return day.riders(first_poll, 0, last_poll.minutes_since(first_poll) + minutes_after)


class _SeenStocks(NamedTuple):
    reading: int
    # `station_id` and `earlier`.
    stocks: pl.DataFrame


class PaceOfDay:
    """It starts from a history. A command that keeps running adds the statuses that it fetches itself."""

    def __init__(self, day: CityDay, lessons: Lessons) -> None:
        polls = lessons.polls
        self._pace = Pace.of(polls, riders_of_history(day, polls), lessons.cut)
        # The statuses are taken as far apart as the history's polls, so that as many of their changes cancel.
        gaps = np.diff(polls.seconds)[np.diff(polls.station) == 0]
        self._gap_seconds = max(np.median(gaps), 1) if len(gaps) else np.inf
        self._seen: _SeenStocks | None = None

    def applied(self, day: CityDay, now: Instant, ledger: Ledger) -> CityDay:
        """The day at the pace that it has at that status."""
        self._take_in(day, now.reading)
        pace = float(self._pace.at(np.array(now.reading)))
        ledger.assumptions["Pace"] = f"by the latest polls, demand is {pace:.0%} of the usual"
        return day._replace(pace=pace)

    def _take_in(self, day: CityDay, reading: int) -> None:
        seen = self._seen
        if seen is not None and 0 <= reading - seen.reading < self._gap_seconds:
            return
        city = day.city
        now = (
            city.stations.select("station_id", "bikes_now")
            .with_row_index("row")
            .filter(city.known & city.takes_returns)
        )
        self._seen = _SeenStocks(reading, now.select("station_id", earlier="bikes_now"))
        if seen is None or not 0 < reading - seen.reading <= DAY_SECONDS:
            return
        both = now.join(seen.stocks, "station_id")
        riders = day.riders(Instant.at_reading(seen.reading), 0, (reading - seen.reading) / 60)
        seconds = np.tile([seen.reading, reading], (len(both), 1))
        changed = (both["bikes_now"] != both["earlier"]).to_numpy()
        self._pace = self._pace.after(PollChanges.of(riders, both["row"].to_numpy(), seconds, changed))


def pace_of(city_now: CityNow) -> PaceOfDay | None:
    """None if there is no history to learn it from."""
    lessons = city_now.lessons(None, Ledger())
    return None if lessons is None else PaceOfDay(city_now.day, lessons)
