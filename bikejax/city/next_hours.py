"""A city's next hours, from the stocks that it has now."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax.city.arrays import docks_now, rates_between
from bikejax.city.ebikes import stocks_by_type
from bikejax.city.lessons import Lessons
from bikejax.city.pacing import riders_of_history
from bikejax.city.today import CityDay
from bikejax.demand.expected import ExpectedRiders
from bikejax.ebikes.curves import ELECTRIC
from bikejax.forecasting.blend import SOURCES, Blend, cases_of, learn, sources_of
from bikejax.forecasting.pace import Pace
from bikejax.forecasting.scores import ChanceBand, Score, brier_scores, calibration
from bikejax.station.ahead import Ahead, run_ahead
from bikejax.time.days import day_of
from bikejax.time.instants import Instant

# Changes that move a station's riders by less than this share leave it as the history knows it.
_SLIGHT_CHANGE = 0.1

_Rows = Int[np.ndarray, " row"]


class EbikesAhead(NamedTuple):
    stock: Float[np.ndarray, "station time"]
    empty: Float[np.ndarray, "station time"]


class Future(NamedTuple):
    ahead: Ahead
    blend: Blend | None = None
    # The factor on the demand that the latest polls call for.
    pace: float = 1.0
    scores: list[Score] | None = None
    bands: list[ChanceBand] | None = None
    # The e-bikes alone, by the chain.
    electric: EbikesAhead | None = None


def _boundaries(riders: ExpectedRiders, ahead: Sequence[int]) -> Float[np.ndarray, " boundary"]:
    return np.unique([0, *ahead, *riders.changes_between(0, max(ahead))])


def by_the_chain(day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int]) -> Ahead:
    """Exactly, at so many minutes ahead, if no truck comes."""
    city = day.city
    riders = day.riders(now, 0, max(ahead))
    times = _boundaries(riders, ahead)
    rates, refused = rates_between(city, riders, times)
    rentals, returns = rates[:, rows]
    future = run_ahead(rentals, returns, docks_now(city)[rows], city.now[rows])
    future = future._replace(
        full=np.where(city.takes_returns[rows, None], future.full, 1),
        lost_returns=future.lost_returns + np.cumulative_sum(refused[rows], axis=-1, include_initial=True),
    )
    wanted = np.searchsorted(times, ahead)
    return Ahead(*(field[:, wanted] for field in future))


def future_of(day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int], lessons: Lessons | None) -> Future:
    """By the chain, and by what any history adds to it."""
    if lessons is None:
        return Future(by_the_chain(day, now, rows, ahead))

    past_riders = riders_of_history(day, lessons.polls, max(ahead))
    pace = Pace.of(lessons.polls, past_riders, lessons.cut)
    pace_now = float(pace.at(np.array(now.reading)))
    blend = learn(lessons.learnt, past_riders, ahead, pace)
    chain = by_the_chain(day._replace(pace=pace_now), now, rows, ahead)
    future = Future(_blended(day, now, rows, ahead, chain, blend), blend, pace_now)
    if lessons.tested is None:
        return future
    cases = cases_of(lessons.tested, past_riders, ahead, blend.usual, pace)
    if not cases.is_seen.any():
        raise InputError("No two polls in the test days are --ahead minutes apart. Give minutes that suit the polls.")
    return future._replace(scores=brier_scores(blend, cases, ahead), bands=calibration(blend, cases, ahead))


def with_ebikes(future: Future, day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int]) -> Future:
    """Those who want a classic bike and take an e-bike are left out, so e-bikes run out somewhat sooner than this."""
    riders = day._replace(pace=future.pace).riders(now, 0, max(ahead))
    times = _boundaries(riders, ahead)
    chance = stocks_by_type(day.city, riders, times, rows)[:, ELECTRIC, np.searchsorted(times, ahead)]
    stock = np.minimum(chance @ np.arange(chance.shape[-1]), future.ahead.stock)
    empty = np.maximum(chance[..., 0], future.ahead.empty)
    return future._replace(electric=EbikesAhead(stock, empty))


def _blended(day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int], chain: Ahead, blend: Blend) -> Ahead:
    """A history does not show who was turned away, so the losses stay the chain's."""
    bikes = day.city.now[rows]
    docks = docks_now(day.city)[rows]
    readings = np.array([now.after(minutes).reading for minutes in ahead])
    is_off = day.period.is_off(day_of(readings))
    usual = blend.usual.at(*np.broadcast_arrays(rows[:, None], readings, is_off))
    unchanged = np.stack([bikes, bikes == 0, bikes == docks])
    sources = sources_of(chain, unchanged, usual)
    # No history knows what a station does that takes no returns, or whose riders are changed.
    is_as_usual = day.city.takes_returns[rows, None] & ~_is_changed(day, now, rows, ahead)
    stock, empty, full = np.where(is_as_usual, blend.of(sources), sources[SOURCES.index("chain")])
    return chain._replace(stock=np.minimum(stock, docks[:, None]), empty=empty, full=full)


def _is_changed(day: CityDay, now: Instant, rows: _Rows, ahead: Sequence[int]) -> Bool[np.ndarray, "row time"]:
    """Whether the city's changes alter the riders from now until each of those times."""
    unchanged = day._replace(with_all_kinds=day.with_all_kinds._replace(changes=None))
    times = np.array([0, *ahead])
    changed, usual = (each.riders(now, 0, max(ahead)).between(rows, times).cumsum(axis=-1) for each in (day, unchanged))
    return (abs(changed - usual) > _SLIGHT_CHANGE * usual).any(axis=0)
