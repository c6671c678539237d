"""A city's next hours, from the stocks that it has now."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax.city.arrays import docks_now
from bikejax.city.ebikes import mix_now
from bikejax.city.lessons import Lessons
from bikejax.city.today import CityDay
from bikejax.demand.expected import ExpectedRiders
from bikejax.forecasting.blend import Blend, cases_of, learn, sources_of
from bikejax.forecasting.pace import Pace
from bikejax.forecasting.polls import Polls
from bikejax.forecasting.projection import Starts, project
from bikejax.forecasting.scores import ChanceBand, Score, brier_scores, calibration
from bikejax.station.ahead import Ahead
from bikejax.time.days import day_of
from bikejax.time.instants import Instant

_Rows = Int[np.ndarray, " row"]


class Future(NamedTuple):
    ahead: Ahead
    blend: Blend | None = None
    # The factor on the demand that the latest polls call for.
    pace: float = 1.0
    scores: list[Score] | None = None
    bands: list[ChanceBand] | None = None
    # The e-bikes alone, by the chain.
    electric: Ahead | None = None


def by_the_chain(
    day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int], pace: float = 1, *, only_ebikes: bool = False
) -> Ahead:
    """Exactly, at so many minutes ahead, if no truck comes."""
    city = day.city
    riders = day.riders(now, 0, max(ahead))
    stock = city.now
    if only_ebikes:
        riders = riders.of_type(electric=True)
        stock = mix_now(city).electric
    starts = Starts(rows, np.zeros(len(rows)), docks_now(city)[rows], stock[rows])
    return project(riders, starts, ahead, riders.changes_between(0, max(ahead)), pace)


def future_of(day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int], lessons: Lessons | None) -> Future:
    """By the chain, and by what any history adds to it."""
    if lessons is None:
        return Future(by_the_chain(day, now, rows, ahead))

    past_riders = _riders_of_history(day, lessons.polls, ahead)
    pace = Pace(lessons.polls, past_riders, lessons.cut)
    pace_now = float(pace.at(np.array(now.reading)))
    blend = learn(lessons.learnt, past_riders, ahead, pace)
    chain = by_the_chain(day, now, rows, ahead, pace_now)
    future = Future(_blended(day, now, rows, ahead, chain, blend), blend, pace_now)
    if lessons.tested is None:
        return future
    cases = cases_of(lessons.tested, past_riders, ahead, blend.usual, pace)
    if not cases.is_seen.any():
        raise InputError("No two polls in the test days are --ahead minutes apart. Give minutes that suit the polls.")
    return future._replace(scores=brier_scores(blend, cases, ahead), bands=calibration(blend, cases, ahead))


def with_ebikes(future: Future, day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int]) -> Future:
    """Those who want a classic bike and take an e-bike are left out, so e-bikes run out somewhat sooner than this."""
    electric = by_the_chain(day, now, rows, ahead, future.pace, only_ebikes=True)
    stock = np.minimum(electric.stock, future.ahead.stock)
    empty = np.maximum(electric.empty, future.ahead.empty)
    return future._replace(electric=electric._replace(stock=stock, empty=empty))


def _riders_of_history(day: CityDay, polls: Polls, ahead: Sequence[int]) -> ExpectedRiders:
    first_poll = Instant.at_reading(polls.seconds.min())
    last_poll = Instant.at_reading(polls.seconds.max())
    return day.riders(first_poll, 0, last_poll.minutes_since(first_poll) + max(ahead))


def _blended(day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int], chain: Ahead, blend: Blend) -> Ahead:
    """A history does not show who was turned away, so the losses stay the chain's."""
    bikes = day.city.now[rows]
    docks = docks_now(day.city)[rows]
    readings = np.array([now.after(minutes).reading for minutes in ahead])
    is_off = day.period.is_off(day_of(readings))
    usual = blend.usual.at(*np.broadcast_arrays(rows[:, None], readings, is_off))
    unchanged = np.stack([bikes, bikes == 0, bikes == docks])
    stock, empty, full = blend.of(sources_of(chain, unchanged, usual))
    return chain._replace(stock=np.minimum(stock, docks[:, None]), empty=empty, full=full)
