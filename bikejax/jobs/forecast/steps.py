"""From a city and its status to each station's next hours."""

from __future__ import annotations

import datetime
from typing import NamedTuple, cast

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City, Tables
from bikejax.city.mixing import mix_now, of_each_type
from bikejax.city.today import Moment, capacity_now, day_of, demand_for, moment_of, time_of_status
from bikejax.demand.calendar import DAY_SECONDS, Period
from bikejax.demand.rates import clock_text
from bikejax.files.workspace import Workspace
from bikejax.forecasting.blend import Blend, cases_of, learn, sources_of
from bikejax.forecasting.pace import Pace
from bikejax.forecasting.projection import Starts, changes_of_rate, last_minute, project
from bikejax.forecasting.scores import Band, Score, brier_scores, calibration
from bikejax.inputs.stations.listing import clock_of, read_station_list
from bikejax.jobs.forecast.history import Lessons, lessons_of, polls_of, seconds_of
from bikejax.jobs.forecast.request import ForecastRequest
from bikejax.station.ahead import Ahead


class Present(NamedTuple):
    city: City
    period: Period
    moment: Moment
    # The stations that are forecast, and the minutes ahead that the demand reaches.
    rows: Int[np.ndarray, " row"]
    ahead: list[int]
    lessons: Lessons | None


class Future(NamedTuple):
    ahead: Ahead
    blend: Blend | None = None
    # The factor on the demand that the latest polls call for.
    pace: float = 1.0
    scores: list[Score] | None = None
    bands: list[Band] | None = None
    # The e-bikes alone, by the chain.
    electric: Ahead | None = None


def load(request: ForecastRequest, space: Workspace) -> Present:
    ledger = space.ledger
    at = cast(datetime.datetime | None, request.at)
    test_from = cast(datetime.date | None, request.test_from)
    listed = read_station_list(request, space, request.stations, request.status, is_live=at is None)
    assert listed.status is not None
    time = time_of_status(at, listed.status, clock_of(request, listed.feeds), ledger)
    demand = demand_for(
        request, space, request.inputs, listed, day_of(request, time), before=test_from, with_history=True
    )
    city = demand.city(request, listed, ledger)
    moment = moment_of(time, city.demand, demand.period, ledger)
    lessons = None
    if demand.history is not None:
        polls = polls_of(demand.history, listed, city, demand.period)
        lessons = lessons_of(polls, demand.period, time, test_from, ledger)
    ahead = _within_reach(cast(tuple[int, ...], request.ahead), city, moment, ledger)
    return Present(city, demand.period, moment, _known_stations(city, ledger), ahead, lessons)


def _known_stations(city: City, ledger: Ledger) -> Int[np.ndarray, " row"]:
    is_counted = city.stations["bikes_now"].is_not_null().to_numpy()
    ledger.leave_out_each("stations", "the stock is unknown, so not forecast", city.ids.filter(~is_counted))
    ledger.leave_out_each("stations", "not renting, so not forecast", city.ids.filter(is_counted & ~city.in_service))
    rows = np.flatnonzero(is_counted & city.in_service)
    if not len(rows):
        raise InputError("No station in service has a known stock, so none can be forecast. Check --status.")
    return rows


def _within_reach(ahead: tuple[int, ...], city: City, moment: Moment, ledger: Ledger) -> list[int]:
    minutes_left = last_minute(city.demand) - moment.minute
    too_far = [minutes for minutes in ahead if minutes > minutes_left]
    if not too_far:
        return list(ahead)
    problem = f"At {moment.time:%H:%M}, --ahead {some(too_far)} is outside the demand's horizon, {city.demand.horizon}."
    if len(too_far) == len(ahead):
        raise InputError(f"{problem} Give fewer minutes, or demand for that time.")
    ledger.warn(f"{problem} That was left out.")
    return list(ahead[: -len(too_far)])


def decide(request: ForecastRequest, present: Present) -> Future:
    future = _of_all_bikes(present)
    if not request.needs_types:
        return future
    # Those who want a classic bike and take an e-bike are left out, so e-bikes run out somewhat sooner than this.
    _, alone = of_each_type(present.city)
    starts = _starts(present)._replace(stock=mix_now(present.city).electric[present.rows])
    cuts = changes_of_rate(alone.demand, present.moment.minute)
    electric = project(alone.demand, starts, present.ahead, cuts, future.pace)
    stock = np.minimum(electric.stock, future.ahead.stock)
    return future._replace(
        electric=electric._replace(stock=stock, empty=np.maximum(electric.empty, future.ahead.empty))
    )


def _starts(present: Present) -> Starts:
    city = present.city
    rows = present.rows
    kind = np.full(len(rows), present.moment.kind)
    return Starts(rows, kind, np.full(len(rows), present.moment.minute), capacity_now(city)[rows], city.now[rows])


def _of_all_bikes(present: Present) -> Future:
    city = present.city
    moment = present.moment
    starts = _starts(present)
    cuts = changes_of_rate(city.demand, moment.minute)
    lessons = present.lessons
    if lessons is None:
        return Future(project(city.demand, starts, present.ahead, cuts))

    pace = Pace(lessons.polls, city.demand, lessons.cut)
    pace_now = float(pace.at(np.array(seconds_of(moment.time))))
    blend = learn(lessons.learnt, city.demand, present.ahead, pace)
    chain = project(city.demand, starts, present.ahead, cuts, pace_now)
    future = Future(_blended(present, starts, chain, blend), blend, pace_now)
    if lessons.tested is None:
        return future
    cases = cases_of(lessons.tested, city.demand, present.ahead, blend.usual, pace)
    if not cases.is_seen.any():
        raise InputError("No two polls in the test days are --ahead minutes apart. Give minutes that suit the polls.")
    return future._replace(
        scores=brier_scores(blend, cases, present.ahead), bands=calibration(blend, cases, present.ahead)
    )


def _blended(present: Present, starts: Starts, chain: Ahead, blend: Blend) -> Ahead:
    """A history does not show who was turned away, so the losses stay the chain's."""
    seconds = seconds_of(present.moment.time) + 60 * np.array(present.ahead)
    is_off = present.period.is_off(seconds // DAY_SECONDS)
    usual = blend.usual.at(*np.broadcast_arrays(starts.station[:, None], seconds, is_off))
    now = np.stack([starts.stock, starts.stock == 0, starts.stock == starts.capacity])
    stock, empty, full = blend.of(sources_of(chain, now, usual))
    return chain._replace(stock=np.minimum(stock, starts.capacity[:, None]), empty=empty, full=full)


def tabulate(present: Present, future: Future) -> Tables:
    stations = present.city.stations["station_id", "name"][present.rows]
    times = [clock_text(int(present.moment.minute) + minutes) for minutes in present.ahead]
    table = stations.join(
        pl.DataFrame({"ahead": present.ahead, "time": times}), how="cross", maintain_order="left_right"
    )
    fields = {name: field.ravel().clip(0) for name, field in future.ahead._asdict().items()}
    # Rounding can take a certainty just past 1.
    tables = {"forecast.csv": table.with_columns(**fields).with_columns(pl.col("empty", "full").clip(0, 1))}
    if future.electric is not None:
        by_type = {
            "stock_electric": future.electric.stock.ravel(),
            "empty_electric": future.electric.empty.ravel().clip(0, 1),
        }
        tables["forecast.csv"] = tables["forecast.csv"].with_columns(**by_type)
    if future.scores is not None:
        tables["scores.csv"] = pl.DataFrame(future.scores)
        tables["calibration.csv"] = pl.DataFrame(future.bands)
    return tables
