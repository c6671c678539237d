"""`--every`: new orders at each poll, from a demand that is estimated once a day and a policy that is seldom solved."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import functools
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted
from bikejax.city.arrays import docks_now
from bikejax.city.city import Tables
from bikejax.city.crew.report import CrewReport
from bikejax.city.crew.view import CrewView
from bikejax.city.pacing import PaceOfDay, pace_of
from bikejax.city.today import CityDay, CityNow, DayDemand, date_to_plan, demand_for, is_of_now, time_of_status
from bikejax.city.trucks.driving import Driving, driving_of
from bikejax.city.trucks.fleet import Fleet
from bikejax.city.trucks.orders import DispatchDay, Orders, bikes_in_use, orders_for, policy_for, seen_city
from bikejax.city.trucks.policy import BikeCount
from bikejax.city.trucks.roads import RoadMap
from bikejax.city.trucks.served import GONE, ServedCity, served_city, stations_for_stops
from bikejax.demand.changes import Change
from bikejax.io.files.download import pause_asked_for
from bikejax.io.inputs.stations.freshness import local_time
from bikejax.io.inputs.stations.listing import Listing, StationList, Status, as_of, clock_of, read_listing
from bikejax.io.inputs.stations.polling import Poller, reading
from bikejax.jobs.dispatch.edited_files import EditedFiles
from bikejax.jobs.dispatch.now import Now, lag_of, orders_tables, taken_at
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.status_order import StatusOrder
from bikejax.jobs.dispatch.summary import orders_summary
from bikejax.jobs.polling import NewWarnings, keep_polling, log
from bikejax.jobs.running import Finished, finish, workspace
from bikejax.report.summary import Summary
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import StopChoice
from bikejax.trucks.fleet import Timetable

if TYPE_CHECKING:
    from bikejax.jobs.dispatch.serving.server import CrewServer

# Neither the policy nor a failed estimate is tried again sooner than this, by the status's clock.
_AGAIN_AFTER_MINUTES = 60
# The policy is out of date once a station has gained or lost this share of its docks, and at least this many.
_CHANGED_SHARE = 0.25
_CHANGED_DOCKS = 3
# It is too once the day's pace has changed by this factor, or the number of bikes by this share.
_CHANGED_PACE = 1.25
_CHANGED_BIKES = 0.08


class _DailyFiles(NamedTuple):
    """What is read once a day."""

    date: datetime.date
    listing: Listing
    demand: DayDemand
    driving: Driving
    ledger: Ledger


class _SolvedPolicy(NamedTuple):
    """A policy, and what it was solved for."""

    day: _DailyFiles
    solved_at: Instant
    # The kind of day, and the minutes of its horizon.
    horizon: tuple[int, float]
    pace: float
    road_map: RoadMap
    timetables: list[Timetable]
    bikes: BikeCount
    changes: tuple[Change, ...]
    chooser: Chooser


class _Poll(NamedTuple):
    """The last poll that worked."""

    now: Now
    orders: Orders
    ledger: Ledger
    crew: CrewReport | None


def keep_running(request: DispatchRequest) -> Finished:
    """Until the user interrupts. Returns the last orders."""
    assert request.every is not None
    with dispatching(request) as dispatcher:
        keep_polling(request.every, dispatcher.poller, dispatcher.poll, dispatcher.failed)
    if dispatcher.finished is None:
        raise KeyboardInterrupt
    return dispatcher.finished


@contextlib.contextmanager
def dispatching(request: DispatchRequest) -> Iterator[Dispatcher]:
    """With its server, if the request has one. That answers from the first poll on."""
    if request.serve is None:
        yield Dispatcher(request)
        return
    from bikejax.jobs.dispatch.serving.server import serving

    with serving(request) as server:
        yield Dispatcher(request, server)


class Dispatcher:
    def __init__(self, request: DispatchRequest, server: CrewServer | None = None) -> None:
        self.poller = Poller(request.status)
        self.server = server
        self.finished: Finished | None = None
        self._request = request
        self._edited = EditedFiles(request)
        self._tell = NewWarnings()
        self._day: _DailyFiles | None = None
        # When an estimate last failed, and the minutes until it is tried again.
        self._failed_estimate: tuple[Instant, float] | None = None
        self._order = StatusOrder()
        self._pace: tuple[_DailyFiles, PaceOfDay | None] | None = None
        self._policy: _SolvedPolicy | None = None
        self._last: _Poll | None = None
        # Under --at, the first status's own time.
        self._first_status: Instant | None = None

    def poll(self) -> None:
        request = self._request
        ledger = Ledger()
        with workspace(request, ledger) as space:
            status = self.poller.poll(space)
            fleet = self._edited.fleet(space)
            day = self._day = self._day or self._new_day(status)
            when = self._time_of(day.listing, status, ledger)
            self._order.check(when)
            day = self._day = self._day_for(day, when, status, ledger)
            listed = as_of(request, day.listing, status, ledger, is_live=request.at is None)
            changes = self._edited.changes(space, listed, date_to_plan(request, when))

        city_day = CityDay.at(when, day.demand.city(request, listed, ledger, changes), day.demand.period, ledger)
        today = DispatchDay.around(when, self._at_its_pace(day, CityNow(city_day, when, listed, day.demand), ledger))
        loaded = fleet if self.server is None else self.server.desk.with_loads(fleet)
        policy, served = self._policy_for(day, today, when, listed, loaded, ledger)
        is_repeat = self._last is not None and self._last.now.time == when
        taken = self._last.now.taken if self._last and is_repeat else taken_at(request, served.city)
        seen = seen_city(served, today, when, lag_of(request, when, ledger), request.stops)
        earlier = self._earlier_stops(served)
        crew = None
        if self.server is None:
            orders = orders_for(served, seen, policy.chooser, request.stops, earlier)
        else:
            view = CrewView(served, seen, policy.chooser, when, request.speed)
            crew = self.server.desk.look_at(view, fleet, earlier, is_live=request.at is None and is_of_now(when))
            orders = crew.orders

        now = Now(served, when, taken, request.needs_types)
        self._publish(_Poll(now, orders, Ledger.of_all(day.ledger, ledger), crew))
        self._order.accept(when)
        self._edited.has_worked = True
        stops = counted(sum(map(len, orders.by_truck)), "stops")
        log.info("The status of %s %s %s.", f"{when.shown:%H:%M:%S}", "still gives" if is_repeat else "gives", stops)

    def failed(self, cause: str) -> None:
        """The last orders stay, with their age."""
        if self._last is not None:
            self._publish(self._last, cause)

    def _publish(self, poll: _Poll, failure: str | None = None) -> None:
        if self.server is not None:
            self.server.show(functools.partial(self._live_summary, poll, failure))
        tables = orders_tables(poll.now, poll.orders)
        self.finished = finish(self._request, poll.ledger, tables, self._summary(poll, tables, failure))
        self._last = poll
        if failure is None:
            self._tell(self.finished.result.run["warnings"])

    def _live_summary(self, poll: _Poll, failure: str | None, crew: CrewReport) -> Summary:
        """With the answers that have come since that poll."""
        now = poll.now._replace(served=crew.view.served, time=crew.view.taken)
        latest = _Poll(now, crew.orders, poll.ledger, crew)
        return self._summary(latest, orders_tables(now, crew.orders), failure).after(poll.ledger)

    def _summary(self, poll: _Poll, tables: Tables, failure: str | None) -> Summary:
        summary = orders_summary(self._request, poll.now, poll.orders, tables, poll.crew)
        age = max(time.time() - poll.now.taken, 0)
        summary = dataclasses.replace(summary, facts={**summary.facts, "age_seconds": round(age), "failure": failure})
        if failure is None:
            return summary
        warning = (
            f"The last poll failed, so these orders are from the status of {poll.now.time.shown:%H:%M}, which is "
            f"{counted(int(age // 60), 'minutes')} old. {failure}"
        )
        return dataclasses.replace(summary, lead=[warning])

    def _time_of(self, listing: Listing, status: Status, ledger: Ledger) -> Instant:
        """`--at` is the time of the first poll, and the clock runs on from there."""
        clock = clock_of(self._request, [feed for feed in (listing.feed, status.feed) if feed is not None])
        at = cast(datetime.datetime | None, self._request.at)
        if at is None:
            return time_of_status(None, status.tables[-1], clock, ledger)
        own = local_time(status.tables[-1], clock.or_utc()) or Instant.now(clock.timezone)
        self._first_status = self._first_status or own
        return Instant.on_the_clock(at, clock.timezone).after(own.minutes_since(self._first_status))

    def _day_for(self, last: _DailyFiles, when: Instant, status: Status, ledger: Ledger) -> _DailyFiles:
        """If a new day's files cannot be read, the `last` day's demand serves on."""
        if date_to_plan(self._request, when) == last.date:
            return last
        failed_at, rest = self._failed_estimate or (when, 0)
        if abs(when.minutes_since(failed_at)) >= rest:
            try:
                return self._new_day(status)
            except InputError as error:
                self._failed_estimate = when, max(_AGAIN_AFTER_MINUTES, pause_asked_for(error) / 60)
                log.warning("Today's demand could not be estimated: %s", error)
        ledger.warn(f"Today's files could not be read, so the demand is still that for {last.date:%A %Y-%m-%d}.")
        return last

    def _new_day(self, status: Status) -> _DailyFiles:
        request = self._request
        # Each poll makes its own remarks on its status.
        status = status._replace(tables=[table.unrecorded() for table in status.tables])
        ledger = Ledger()
        with workspace(request, ledger) as space:
            with reading(request.stations):
                listing = read_listing(space, request.stations)
            with reading(request.status):
                listed = as_of(request, listing, status, Ledger(), is_live=False)
            date = date_to_plan(request, self._time_of(listing, status, Ledger()))
            demand = demand_for(request, space, request.inputs, listed, date, with_history=True)
            return _DailyFiles(date, listing, demand, driving_of(request, space), ledger)

    def _at_its_pace(self, day: _DailyFiles, city_now: CityNow, ledger: Ledger) -> CityDay:
        if self._pace is None or self._pace[0] is not day:
            self._pace = day, pace_of(city_now)
        _, pace = self._pace
        return city_now.day if pace is None else pace.applied(city_now.day, city_now.now, ledger)

    def _policy_for(
        self, day: _DailyFiles, today: DispatchDay, when: Instant, listed: StationList, fleet: Fleet, ledger: Ledger
    ) -> tuple[_SolvedPolicy, ServedCity]:
        city = today.day.city
        wanted = stations_for_stops(city, ledger)
        horizon = today.day.kind, today.minutes
        changes = () if city.changes is None else city.changes.changes.rows

        def served_on(road_map: RoadMap) -> ServedCity:
            try:
                return served_city(city, wanted, fleet, road_map, listed, today.opening, ledger, every_day=True)
            except InputError:
                placed = self._edited.with_known_places(fleet, road_map, listed, ledger)
                return served_city(city, wanted, placed, road_map, listed, today.opening, ledger, every_day=True)

        policy = self._policy
        if policy is not None and policy.day is day and policy.horizon == horizon and policy.changes == changes:
            served = served_on(policy.road_map)
            is_recent = abs(when.minutes_since(policy.solved_at)) < _AGAIN_AFTER_MINUTES
            if is_recent or not _is_outdated(policy, served, today, when):
                return policy, served

        road_map = RoadMap(day.driving, city, wanted)
        served = served_on(road_map)
        timetables = [truck.timetable for truck in served.trucks]
        chooser = policy_for(self._request, served, today, when, day.demand, self._request.driving_cost)
        bikes = bikes_in_use(served, today, when)
        self._policy = _SolvedPolicy(day, when, horizon, today.day.pace, road_map, timetables, bikes, changes, chooser)
        return self._policy, served

    def _earlier_stops(self, served: ServedCity) -> dict[str, list[StopChoice]]:
        """The last poll's stops by truck, with their stations numbered as they are now."""
        if self._last is None:
            return {}
        before = self._last.now.served
        old_ids = before.stations["station_id"]
        number_of = {station: number for number, station in enumerate(served.stations["station_id"])}
        earlier = {}
        for truck, orders in zip(before.fleet.rows, self._last.orders.by_truck, strict=True):
            stops = [(order.choice, old_ids[order.choice.station]) for order in orders]
            earlier[truck.name] = [
                choice._replace(station=number_of[station]) for choice, station in stops if station in number_of
            ]
        return earlier


def _is_outdated(policy: _SolvedPolicy, served: ServedCity, today: DispatchDay, when: Instant) -> bool:
    """Whether the shifts, the pace or the bikes have changed, a station has opened, or one has many other docks."""
    city = served.city
    still_open = served.rows != GONE
    has_new_station = city.active.sum() > still_open.sum()
    solved_for = policy.chooser.table.capacity[still_open]
    change = abs(docks_now(city)[served.rows[still_open]] - solved_for)
    docks_changed = (change >= np.maximum(_CHANGED_SHARE * solved_for, _CHANGED_DOCKS)).any()
    hours_changed = [truck.timetable for truck in served.trucks] != policy.timetables
    pace_changed = not 1 / _CHANGED_PACE < today.day.pace / policy.pace < _CHANGED_PACE
    bikes_changed = bikes_in_use(served, today, when).differs_from(policy.bikes, _CHANGED_BIKES)
    return bool(has_new_station or docks_changed or hours_changed or pace_changed or bikes_changed)
