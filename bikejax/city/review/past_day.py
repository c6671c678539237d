"""From the user's files to a day that can be reviewed."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax._paths import path_of
from bikejax.city.review.polls import HeldPolls
from bikejax.city.review.stops import LOOKS_AHEAD_MINUTES
from bikejax.city.today import CityDay, demand_for
from bikejax.demand.history import History
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import clock_of, read_station_list
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.io.stored.dispatch_records import OrderRecord
from bikejax.options.declaring import Place, Source
from bikejax.options.shared import Options
from bikejax.time.clock import clock_minute
from bikejax.time.days import date_of, day_number, day_of
from bikejax.time.horizon import Horizon
from bikejax.time.instants import Instant

_DAYS_AGO = {"today": 0, "yesterday": 1}


class PastDay(NamedTuple):
    """It begins at `opening`, and lasts so many `minutes`.

    Attributes:
        is_valet: By the station list. Such a station is never full.
        orders: Those of the day, and of the hours after it. None if the user gave none.
    """

    day: CityDay
    opening: Instant
    minutes: float
    polls: HeldPolls
    is_valet: Bool[np.ndarray, " station"]
    orders: list[OrderRecord] | None


def load_past_day(
    options: Options,
    space: Workspace,
    inputs: Source,
    stations: Source,
    date: datetime.date | str,
    orders: Place | None,
) -> PastDay:
    """The options must have a status history."""
    ledger = space.ledger
    listed = read_station_list(options, space, stations)
    now = Instant.now(clock_of(options, listed.feeds).timezone)
    if isinstance(date, str):
        date = date_of(day_of(now.reading) - _DAYS_AGO[date])
    demand = demand_for(options, space, inputs, listed, date, with_history=True)
    day = CityDay.on(date, demand.city(options, listed, ledger), demand.period, ledger)

    start = 0 if options.start is None else clock_minute("--start", options.start)
    end = None if options.end is None else clock_minute("--end", options.end)
    horizon = Horizon.whole_day().cut(start, end)
    opening, closing = (now.on_day(day_number(date), minute) for minute in horizon)
    minutes = closing.minutes_since(opening)
    ledger.assumptions["Horizon"] = f"{date:%A %Y-%m-%d}, {horizon}"
    # A review counts, and weighs nothing against anything.
    for of_a_plan in ("Penalties", "Money", "Weights"):
        ledger.assumptions.pop(of_a_plan, None)
    if not day.city.demand.horizon.is_whole_day and day.city.demand.horizon != horizon:
        ledger.warn(f"The demand is only for {day.city.demand.horizon}, so no trip is counted as lost at other times.")

    assert demand.history is not None
    polls = HeldPolls.of(_around(demand.history, date), listed.row_in_city, opening)
    if not ((polls.end > 0) & (polls.begin < minutes)).any():
        raise _unobserved(demand.history, date)
    is_valet = listed.frame["unlimited"].to_numpy()[listed.planned]
    return PastDay(
        day, opening, minutes, polls, is_valet, None if orders is None else _orders(orders, opening, closing)
    )


def _around(history: History, date: datetime.date) -> History:
    """A spell may have begun the day before, and the first poll of the next day ends the last one."""
    is_near = abs(day_of(history.seconds) - day_number(date)) <= 1
    if not is_near.any():
        raise _unobserved(history, date)
    return History(*(field[..., is_near] for field in history))


def _unobserved(history: History, date: datetime.date) -> InputError:
    days = np.unique(day_of(history.seconds))
    nearest = days[abs(days - day_number(date)).argmin()]
    return InputError(
        f"The status history has no usable poll for {date}. Its nearest poll is on {date_of(nearest)}. "
        "Give another --date, or the history of that day."
    )


def _orders(folder: Place, opening: Instant, closing: Instant) -> list[OrderRecord]:
    with DispatchLog.read_from(path_of(folder), opening.zone) as log:
        still_open = [order for order in log.open_orders().values() if opening <= order.issued < closing]
        return log.closed_between(opening, closing.after(LOOKS_AHEAD_MINUTES)) + still_open
