"""A city at one moment of one day: the time of its status, and the demand for that kind of day."""

from __future__ import annotations

import dataclasses
import datetime
import functools
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.arrays import riders_of
from bikejax.city.changes import changes_of, changes_on
from bikejax.city.city import City
from bikejax.city.contract import contract_of
from bikejax.city.estimation import estimated, note_dormant
from bikejax.city.lessons import Lessons, days_to_learn_from, lessons_of, polls_of
from bikejax.city.loading import city_of, note_given_demand, within_horizon
from bikejax.city.past import history_alone, read_past
from bikejax.city.period import period_of
from bikejax.city.recognising import InputKind, recognise
from bikejax.city.traffic import flows_of_trips
from bikejax.consistency.riders import remark_on_riders_left_out
from bikejax.demand.changes import Changes
from bikejax.demand.estimate import Estimate
from bikejax.demand.estimators import Past
from bikejax.demand.expected import ExpectedRiders
from bikejax.demand.flows import Flows
from bikejax.demand.history import History
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.times import FileClock
from bikejax.io.inputs.stations.freshness import OLD_MINUTES, believed_time, local_time
from bikejax.io.inputs.stations.listing import StationList, clock_of, read_station_list
from bikejax.io.stored.demand_table import read_demand
from bikejax.options.declaring import Source
from bikejax.options.shared import Options
from bikejax.station.contract import Contract
from bikejax.time.calendar import NO_KIND, Period
from bikejax.time.clock import clock_minute
from bikejax.time.days import Days, date_of, day_number
from bikejax.time.horizon import Horizon
from bikejax.time.instants import Instant

# A status that is older than this is not of the shift that is under way.
_LONGEST_LAG_MINUTES = 120
# The options for trips that still have an effect when the input is a demand table.
_FOR_THE_CALENDAR = ("holidays",)
_FOR_A_HISTORY = (*_FOR_THE_CALENDAR, "status_history", "days", "from_date", "to_date", "skip_dates")


def time_of_status(at: datetime.datetime | None, status: Table, clock: FileClock, ledger: Ledger) -> Instant:
    """`at` is the time that the user gave."""
    if at is not None:
        given = Instant.on_the_clock(at, clock.timezone)
        _compare_with_own_time(given, status, clock, ledger)
        return given
    own = believed_time(status, clock)
    if own is not None:
        return own
    ledger.warn("The status does not say when it was taken, so it is taken to be of now. If it is older, pass --at.")
    return Instant.now(clock.timezone)


def _compare_with_own_time(at: Instant, status: Table, clock: FileClock, ledger: Ledger) -> None:
    try:
        own = local_time(status, clock)
    except InputError:
        # With no zone, the two cannot be compared.
        return
    if own is not None and abs(at.minutes_since(own)) > OLD_MINUTES:
        state = "stale" if own < at else "from later"
        ledger.warn(
            f"The status is {state}: it was taken at {own.shown:%Y-%m-%d %H:%M}, and --at is "
            f"{at.shown:%Y-%m-%d %H:%M}. Its stocks are used as if they were those at --at."
        )


def is_of_now(status: Instant) -> bool:
    """By the real clock, and so not from a past day's files or a simulation."""
    return abs(Instant.now(status.zone).minutes_since(status)) <= _LONGEST_LAG_MINUTES


def minutes_since_status(status: Instant) -> float:
    """By the real clock. It is 0 for a status that is fresh, or so old that it must be from a past day's files."""
    age = Instant.now(status.zone).minutes_since(status)
    return age if 1 <= age <= _LONGEST_LAG_MINUTES else 0


def date_to_plan(options: Options, time: Instant) -> datetime.date:
    """The day whose horizon holds that time. Under `--start`, the small hours belong to the day before."""
    start = 0 if options.start is None else clock_minute("--start", options.start)
    day, _ = Horizon.whole_day(start).day_and_minute(time.reading)
    return date_of(day)


class DayDemand(NamedTuple):
    """Demand at every listed station, with what it came from."""

    estimate: Estimate
    period: Period
    # The stations that the past shows to be valet.
    unlimited: Bool[np.ndarray, " station"]
    history: History | None
    contract: Contract | None = None
    # Between the listed stations, for a job that follows riders and was given trips.
    flows: Flows | None = None

    def city(self, options: Options, listed: StationList, ledger: Ledger, changes: Changes | None = None) -> City:
        """With the stocks and the docks of that status."""
        frame = listed.frame.with_columns(unlimited=pl.col("unlimited") | pl.Series(self.unlimited))
        listed = dataclasses.replace(listed, frame=frame)
        return city_of(options, listed, self.estimate, ledger, contract=self.contract, changes=changes)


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
    first_unseen = before or day
    today = None if first_unseen is None else day_number(first_unseen)
    history_days = functools.partial(days_to_learn_from, today=today)
    kind, tables = recognise(
        options.command, inputs, [InputKind.TRIPS, InputKind.DEMAND, InputKind.HISTORY], listed.matcher, space
    )
    if kind == InputKind.DEMAND:
        estimate = read_demand(tables, listed, ledger)
        note_dormant(estimate, ledger)
        clock = clock_of(options, listed.feeds)
        period = period_of(options, clock.timezone, ledger)
        history = None
        if with_history and options.status_history is not None:
            history = history_alone(options.status_history, listed, clock, period, space, history_days)
        used = _FOR_THE_CALENDAR if history is None else _FOR_A_HISTORY
        note_given_demand(options, kind, tables, ledger, used)
        contract = contract_of(options, space, listed, period)
        return DayDemand(estimate, period, listed.frame["unlimited"].to_numpy(), history, contract)

    past, period = read_past(options, space, inputs, tables, listed, history_days)
    days_are_chosen = options.days != "all" or options.by_day is not None or options.for_date is not None
    recipe = options
    if before is not None:
        past = _before(past, before)
        if not days_are_chosen:
            recipe = dataclasses.replace(options, by_day="weekend")
    elif day is not None and not days_are_chosen:
        period = _for_day(period, day, past.trips.days, ledger)
    estimate = estimated(recipe, past, period, ledger)
    contract = contract_of(options, space, listed, period)
    flows = None
    if past.trips.rides is not None:
        flows = flows_of_trips(recipe, past.trips, estimate).cut(functools.partial(within_horizon, options))
    return DayDemand(estimate, period, past.unlimited, past.history if with_history else None, contract, flows)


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


class CityDay(NamedTuple):
    """A city on one day, which is of the demand's `kind`. The days around it may be of other kinds.

    Its `pace` is a factor on the riders from now on, as for rain.
    """

    with_all_kinds: City
    period: Period
    kind: int
    pace: float = 1.0

    @classmethod
    def on(cls, date: datetime.date, city: City, period: Period, ledger: Ledger) -> CityDay:
        demand = city.demand
        (kind,) = period.kinds_of(demand.days, np.array([day_number(date)])).tolist()
        if kind != NO_KIND:
            return cls(city, period, kind)
        if demand.kinds > 1:
            raise InputError(
                f"The demand has no kind of day for {date:%A}. Pick one of {some(demand.days or (), 7)} with --day."
            )
        described = demand.days[0] if demand.days else period.described
        ledger.warn(f"The day is {date:%A %Y-%m-%d}, but the demand is for other days ({described}).")
        return cls(city, period, 0)

    @classmethod
    def at(cls, now: Instant, city: City, period: Period, ledger: Ledger) -> CityDay:
        """The day whose horizon holds that instant. There must be one."""
        horizon = city.demand.horizon
        day, minute = horizon.day_and_minute(now.reading)
        if minute >= horizon.end:
            raise InputError(
                f"The time is {now.shown:%Y-%m-%d %H:%M}, which is outside the demand's horizon, {horizon}. "
                "Give another --at, or demand for that time."
            )
        is_left_out = city.active & ~city.in_service
        if city.changes is not None:
            is_left_out &= ~np.isin(city.changes.rows, city.changes.changes.closing)
        remark_on_riders_left_out(city.demand, is_left_out, "not renting", ledger)
        return cls.on(date_of(day), city, period, ledger)

    @classmethod
    def undated(cls, city: City, period: Period, needs: str) -> CityDay:
        """The demand must then have only one kind of day. `needs` begins the message if it has more."""
        if city.demand.kinds > 1:
            raise InputError(f"{needs} one kind of day. Pick one of {some(city.demand.days or (), 7)} with --day.")
        return cls(city, period, 0)

    @property
    def city(self) -> City:
        return self.with_all_kinds.of_kind(self.kind)

    def riders(self, origin: Instant, first: float, last: float) -> ExpectedRiders:
        """From the minute `first` after `origin` until `last`."""
        return riders_of(self.with_all_kinds, self.period, self.kind, origin, first, last, self.pace)


class CityNow(NamedTuple):
    """A city at the time of its status, with the list and the demand that it was made from."""

    day: CityDay
    now: Instant
    listed: StationList
    demand: DayDemand

    def lessons(self, test_from: datetime.date | None, ledger: Ledger) -> Lessons | None:
        """What any status history has to teach."""
        if self.demand.history is None:
            return None
        polls = polls_of(self.demand.history, self.listed, self.day.with_all_kinds, self.day.period)
        return lessons_of(polls, self.day.period, self.now, test_from, ledger)


def load_city_now(
    options: Options,
    space: Workspace,
    inputs: Source,
    stations: Source,
    status: Source,
    at: datetime.datetime | None,
    *,
    before: datetime.date | None = None,
    with_history: bool = False,
) -> CityNow:
    """`at` is the time that the user gave for the status. The keywords are those of `demand_for`."""
    ledger = space.ledger
    listed = read_station_list(options, space, stations, status, is_live=at is None)
    assert listed.status is not None
    now = time_of_status(at, listed.status, clock_of(options, listed.feeds), ledger)
    date = date_to_plan(options, now)
    demand = demand_for(options, space, inputs, listed, date, before=before, with_history=with_history)
    changes = changes_on(changes_of(options, space, listed), date, ledger)
    day = CityDay.at(now, demand.city(options, listed, ledger, changes), demand.period, ledger)
    return CityNow(day, now, listed, demand)
