"""A city at one moment of one day: the time of its status, and the demand for that kind of day."""

from __future__ import annotations

import dataclasses
import datetime
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City
from bikejax.city.estimation import estimated, note_dormant
from bikejax.city.loading import city_of, note_given_demand
from bikejax.city.past import live_history, read_past
from bikejax.city.period import now_in, period_of
from bikejax.city.recognising import Kind, recognise
from bikejax.demand.calendar import DAY_MINUTES, Days, Period, day_number, weekdays_named
from bikejax.demand.estimators import Past
from bikejax.demand.forecast import Forecast
from bikejax.demand.history import History
from bikejax.demand.rates import Demand, clock_minute
from bikejax.files.tables import Table
from bikejax.files.workspace import Workspace
from bikejax.forecasting.projection import in_horizon
from bikejax.inputs.cells.times import Clock
from bikejax.inputs.stations.freshness import OLD, local_time
from bikejax.inputs.stations.listing import StationList, clock_of
from bikejax.options.declaring import Source
from bikejax.options.shared import Options
from bikejax.stored.demand_table import read_demand

# In `kinds_of`, a day for which there is no demand.
NO_KIND = -1
# The options for trips that still have an effect when the input is a demand table.
_FOR_THE_CALENDAR = ("holidays",)
_FOR_A_HISTORY = (*_FOR_THE_CALENDAR, "status_history", "days", "from_date", "to_date", "skip_dates")


def time_of_status(at: datetime.datetime | None, status: Table, clock: Clock, ledger: Ledger) -> datetime.datetime:
    """On the city's clock, with no zone. `at` is the time that the user gave."""
    if at is not None:
        _compare_with_own_time(at, status, clock, ledger)
        return at
    own = local_time(status, clock)
    if own is not None:
        return own
    now = now_in(clock.timezone).replace(tzinfo=None, microsecond=0)
    ledger.warn("The status does not say when it was taken, so it is taken to be of now. If it is older, pass --at.")
    return now


def _compare_with_own_time(at: datetime.datetime, status: Table, clock: Clock, ledger: Ledger) -> None:
    try:
        own = local_time(status, clock)
    except InputError:
        # With no zone, the two cannot be compared.
        return
    if own is not None and abs(at - own) > OLD:
        state = "stale" if own < at else "from later"
        ledger.warn(
            f"The status is {state}: it was taken at {own:%Y-%m-%d %H:%M}, and --at is {at:%Y-%m-%d %H:%M}. "
            "Its stocks are used as if they were those at --at."
        )


def day_of(options: Options, time: datetime.datetime) -> datetime.date:
    """The day whose horizon holds that time. Under `--start`, the small hours belong to the day before."""
    start = 0 if options.start is None else clock_minute("--start", options.start)
    return (time - datetime.timedelta(minutes=start)).date()


class DayDemand(NamedTuple):
    """Demand at every listed station, with what it came from."""

    forecast: Forecast
    period: Period
    # The stations that the past shows to be valet.
    unlimited: Bool[np.ndarray, " station"]
    history: History | None

    def city(self, options: Options, listed: StationList, ledger: Ledger) -> City:
        """With the stocks and the docks of that status."""
        frame = listed.frame.with_columns(unlimited=pl.col("unlimited") | pl.Series(self.unlimited))
        return city_of(options, dataclasses.replace(listed, frame=frame), self.forecast, ledger)


def demand_for(
    options: Options,
    space: Workspace,
    inputs: Source,
    listed: StationList,
    day: datetime.date | None,
    *,
    before: datetime.date | None = None,
    with_history: bool = False,
) -> DayDemand:
    """Unless the options choose the days, trips give the demand for `day`, as `--for` would.

    With `before`, only earlier trips are used, and they give working days and days off. `with_history` reads the
    status history even if the demand has no use for it.
    """
    ledger = space.ledger
    kind, tables = recognise(options.command, inputs, [Kind.TRIPS, Kind.DEMAND, Kind.HISTORY], listed.matcher, space)
    if kind == Kind.DEMAND:
        forecast = read_demand(tables, listed, ledger)
        note_dormant(forecast, ledger)
        clock = clock_of(options, listed.feeds)
        period = period_of(options, clock.timezone, ledger)
        history = None
        if with_history and options.status_history is not None:
            history = live_history(options.status_history, listed.matcher, clock, period, space)
        used = _FOR_THE_CALENDAR if history is None else _FOR_A_HISTORY
        note_given_demand(options, kind, tables, ledger, used)
        return DayDemand(forecast, period, listed.frame["unlimited"].to_numpy(), history)

    past, period = read_past(options, space, inputs, tables, listed)
    days_are_chosen = options.days != "all" or options.by_day is not None or options.for_date is not None
    recipe = options
    if before is not None:
        past = _before(past, before)
        if not days_are_chosen:
            recipe = dataclasses.replace(options, by_day="weekend")
    elif day is not None and not days_are_chosen:
        period = _for_day(period, day, past.trips.days, ledger)
    forecast = estimated(recipe, past, period, ledger)
    return DayDemand(forecast, period, past.unlimited, past.history if with_history else None)


def _before(past: Past, first_test_day: datetime.date) -> Past:
    days = past.trips.days
    if not (days < day_number(first_test_day)).any():
        raise InputError(f"No trips are from before --test-from {first_test_day}. Give a later day, or earlier trips.")
    return past._replace(trips=past.trips.during(days[0], day_number(first_test_day) - 1))


def _for_day(period: Period, day: datetime.date, with_trips: Days, ledger: Ledger) -> Period:
    for_day = dataclasses.replace(period, target=day)
    if for_day.holds(with_trips[with_trips < day_number(day)]).any():
        return for_day
    ledger.warn(f"The trips have no {for_day.described}, so the demand is from all of their days together.")
    return period


def kinds_of(demand: Demand, period: Period, days: Days) -> Int[np.ndarray, " day"]:
    """The kind in the demand that each day is of, or `NO_KIND`."""
    of_any_date = dataclasses.replace(period, first=None, last=None, skipped=())
    is_chosen = of_any_date.holds(days)
    if demand.kinds == 1 and not (demand.days and weekdays_named(demand.days[0])):
        return np.where(is_chosen, 0, NO_KIND)
    assert demand.days is not None
    is_of_kind = [is_chosen & period.are_called(name, days) for name in demand.days]
    return np.select(is_of_kind, range(demand.kinds), NO_KIND)


class Moment(NamedTuple):
    """A time on the city's clock, as a kind of day in the demand and a minute of its horizon."""

    time: datetime.datetime
    kind: int
    minute: float


def moment_of(time: datetime.datetime, demand: Demand, period: Period, ledger: Ledger) -> Moment:
    minute = float(in_horizon(demand, 60 * time.hour + time.minute + time.second / 60))
    if np.isnan(minute):
        raise InputError(
            f"The time is {time:%Y-%m-%d %H:%M}, which is outside the demand's horizon, {demand.horizon}. "
            "Give another --at, or demand for that time."
        )
    # The small hours of a horizon that passes midnight belong to the day before.
    day = time.date() - datetime.timedelta(days=minute // DAY_MINUTES)
    return Moment(time, kind_of(day, demand, period, ledger), minute)


def kind_of(day: datetime.date, demand: Demand, period: Period, ledger: Ledger) -> int:
    (kind,) = kinds_of(demand, period, np.array([day_number(day)])).tolist()
    if kind != NO_KIND:
        return kind
    if demand.kinds > 1:
        raise InputError(
            f"The demand has no kind of day for {day:%A}. Pick one of {some(demand.days or (), 7)} with --day."
        )
    described = demand.days[0] if demand.days else period.described
    ledger.warn(f"The day is {day:%A %Y-%m-%d}, but the demand is for other days ({described}).")
    return 0


def of_one_kind(city: City, kind: int) -> City:
    if city.demand.kinds == 1:
        return city
    return City(city.stations, city.demand.of_kind(kind), city.status_time)


def capacity_now(city: City) -> Int[np.ndarray, " station"]:
    """The most bikes that each station could hold today. Broken docks shrink it, so its free docks count if known."""
    counted = pl.when("is_returning", ~pl.col("unlimited")).then(pl.col("bikes") + pl.col("docks"))
    by_status = city.stations.select(counted.cast(pl.Int64, strict=False)).to_series()
    capacity = by_status.fill_null(pl.Series(city.arrays.capacity)).to_numpy()
    return np.maximum(capacity, city.now).clip(max=MAX_CAPACITY)
