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
from bikejax.city.lessons import Lessons
from bikejax.city.next_hours import Future, future_of, with_ebikes
from bikejax.city.today import CityDay, load_city_now
from bikejax.io.files.workspace import Workspace
from bikejax.jobs.forecast.request import ForecastRequest
from bikejax.time.horizon import Horizon
from bikejax.time.instants import Instant


class Present(NamedTuple):
    day: CityDay
    time: Instant
    # The stations that are forecast, and the minutes ahead that the demand reaches.
    rows: Int[np.ndarray, " row"]
    ahead: list[int]
    lessons: Lessons | None


def load(request: ForecastRequest, space: Workspace) -> Present:
    ledger = space.ledger
    at = cast(datetime.datetime | None, request.at)
    test_from = cast(datetime.date | None, request.test_from)
    city_now = load_city_now(
        request, space, request.inputs, request.stations, request.status, at, before=test_from, with_history=True
    )
    day, now, *_ = city_now
    lessons = city_now.lessons(test_from, ledger)
    ahead = _within_reach(cast(tuple[int, ...], request.ahead), day.city.demand.horizon, now, ledger)
    return Present(day, now, _known_stations(day.city, ledger), ahead, lessons)


def _known_stations(city: City, ledger: Ledger) -> Int[np.ndarray, " row"]:
    is_counted = city.stations["bikes_now"].is_not_null().to_numpy()
    ledger.leave_out_each("stations", "the stock is unknown, so not forecast", city.ids.filter(~is_counted))
    ledger.leave_out_each("stations", "not renting, so not forecast", city.ids.filter(is_counted & ~city.in_service))
    rows = np.flatnonzero(is_counted & city.in_service)
    if not len(rows):
        raise InputError("No station in service has a known stock, so none can be forecast. Check --status.")
    return rows


def _within_reach(ahead: tuple[int, ...], horizon: Horizon, now: Instant, ledger: Ledger) -> list[int]:
    _, minute = horizon.day_and_minute(now.reading)
    minutes_left = horizon.minutes_left(minute)
    too_far = [minutes for minutes in ahead if minutes > minutes_left]
    if not too_far:
        return list(ahead)
    problem = f"At {now.shown:%H:%M}, --ahead {some(too_far)} is outside the demand's horizon, {horizon}."
    if len(too_far) == len(ahead):
        raise InputError(f"{problem} Give fewer minutes, or demand for that time.")
    ledger.warn(f"{problem} That was left out.")
    return list(ahead[: -len(too_far)])


def decide(request: ForecastRequest, present: Present) -> Future:
    day, now, rows, ahead, lessons = present
    future = future_of(day, now, rows, ahead, lessons)
    if request.needs_types:
        return with_ebikes(future, day, now, rows, ahead)
    return future


def tabulate(present: Present, future: Future) -> Tables:
    stations = present.day.city.stations["station_id", "name"][present.rows]
    times = [f"{present.time.after(minutes).shown:%H:%M}" for minutes in present.ahead]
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
