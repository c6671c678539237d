"""`--every`: new orders at each poll, from a demand that is estimated once a day and a policy that is seldom solved."""

from __future__ import annotations

import dataclasses
import datetime
import time
from typing import NamedTuple, cast

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted
from bikejax.city.city import City, Tables
from bikejax.city.driving import Driving, driving_of
from bikejax.city.roads import Roads, can_be_served
from bikejax.city.today import DayDemand, capacity_now, day_of, demand_for, moment_of, of_one_kind, time_of_status
from bikejax.dispatching.choosing import Chooser
from bikejax.dispatching.day import Shift
from bikejax.dispatching.scene import Choice
from bikejax.inputs.fleet import Vehicle
from bikejax.inputs.stations.freshness import local_time
from bikejax.inputs.stations.listing import Listing, StationList, Status, as_of, clock_of, read_listing
from bikejax.inputs.stations.polling import Poller, reading
from bikejax.jobs.dispatch.account import orders_account
from bikejax.jobs.dispatch.orders import Now, Orders, check_stocks, orders_for, orders_tables, policy_for, taken_at
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.situation import (
    GONE,
    Situation,
    needs_depot,
    read_vehicles,
    shifts_of,
    situation_of,
)
from bikejax.jobs.polling import NewWarnings, keep_polling, log
from bikejax.jobs.running import Finished, finish, workspace

# Neither the policy nor a failed estimate is tried again sooner than this, by the status's clock.
_AGAIN_AFTER = datetime.timedelta(hours=1)
# It is less than the hour by which clocks go back in autumn, less a slow poll.
_LONGEST_STEP_BACK = datetime.timedelta(minutes=30)
# The policy is out of date once a station has gained or lost this share of its docks, and at least this many.
_CHANGED_SHARE = 0.25
_CHANGED_DOCKS = 3


class _Day(NamedTuple):
    """What is read once a day."""

    date: datetime.date
    listing: Listing
    demand: DayDemand
    driving: Driving
    ledger: Ledger


class _Policy(NamedTuple):
    """A policy, and what it was solved for."""

    day: _Day
    solved_at: datetime.datetime
    kind: int
    roads: Roads
    shifts: list[Shift]
    chooser: Chooser
    ledger: Ledger


class _Poll(NamedTuple):
    """The last poll that worked."""

    now: Now
    orders: Orders
    tables: Tables
    ledger: Ledger


def keep_running(request: DispatchRequest) -> Finished:
    """Until the user interrupts. Returns the last orders."""
    assert request.every is not None
    dispatcher = Dispatcher(request)
    keep_polling(request.every, dispatcher.poller, dispatcher.poll, dispatcher.failed)
    if dispatcher.finished is None:
        raise KeyboardInterrupt
    return dispatcher.finished


class Dispatcher:
    def __init__(self, request: DispatchRequest) -> None:
        self.poller = Poller(request.status)
        self.finished: Finished | None = None
        self._request = request
        self._tell = NewWarnings()
        self._day: _Day | None = None
        self._next_estimate = datetime.datetime.min
        self._policy: _Policy | None = None
        self._last: _Poll | None = None
        # Under --at, how far the city's time is taken to be ahead of the status's own.
        self._offset: datetime.timedelta | None = None

    def poll(self) -> None:
        request = self._request
        ledger = Ledger()
        with workspace(request, ledger) as space:
            status = self.poller.poll(space)
            vehicles = read_vehicles(request, space)
            day = self._day = self._day_for(status, ledger)
            listed = as_of(request, day.listing, status, ledger, is_live=request.at is None)
            when = self._time_of(day.listing, status, ledger)
        if self._last is not None and _runs_backward(self._last.now.moment.time, when):
            raise InputError(f"The status is from {when:%H:%M:%S}, which is older than the last one.")

        city = day.demand.city(request, listed, ledger)
        moment = moment_of(when, city.demand, day.demand.period, ledger)
        city = of_one_kind(city, moment.kind)
        check_stocks(city, ledger)
        policy, situation = self._policy_for(day, when, moment.kind, city, listed, vehicles, ledger)
        is_repeat = self._last is not None and self._last.now.moment.time == when
        taken = self._last.now.taken if self._last and is_repeat else taken_at(request, city)
        now = Now(situation, moment, taken)
        orders = orders_for(request, now, policy.chooser, self._earlier_stops(policy.roads))

        ledger = day.ledger.followed_by(policy.ledger).followed_by(ledger)
        self._publish(_Poll(now, orders, orders_tables(now, orders), ledger))
        stops = counted(sum(map(len, orders.by_truck)), "stops")
        log.info("The status of %s %s %s.", f"{when:%H:%M:%S}", "still gives" if is_repeat else "gives", stops)

    def failed(self, cause: str) -> None:
        """The last orders stay, with their age."""
        if self._last is not None:
            self._publish(self._last, cause)

    def _publish(self, poll: _Poll, failure: str | None = None) -> None:
        account = orders_account(self._request, poll.now, poll.orders, poll.tables)
        age = max(time.time() - poll.now.taken, 0)
        account = dataclasses.replace(account, facts={**account.facts, "age_seconds": round(age), "failure": failure})
        if failure is not None:
            warning = (
                f"The last poll failed, so these orders are from the status of {poll.now.moment.time:%H:%M}, which is "
                f"{counted(int(age // 60), 'minutes')} old. {failure}"
            )
            account = dataclasses.replace(account, lead=[warning])
        self.finished = finish(self._request, poll.ledger, poll.tables, account)
        self._last = poll
        if failure is None:
            self._tell(self.finished.result.run["warnings"])

    def _time_of(self, listing: Listing, status: Status, ledger: Ledger) -> datetime.datetime:
        """`--at` is the time of the first poll, and the clock runs on from there."""
        clock = clock_of(self._request, [feed for feed in (listing.feed, status.feed) if feed is not None])
        at = cast(datetime.datetime | None, self._request.at)
        if at is None:
            return time_of_status(None, status.tables[-1], clock, ledger)
        own = local_time(status.tables[-1], clock.or_utc()) or datetime.datetime.now()
        if self._offset is None:
            self._offset = at - own
        return own + self._offset

    def _day_for(self, status: Status, ledger: Ledger) -> _Day:
        """If a new day's files cannot be read, the last day's demand serves on."""
        if self._day is None:
            return self._new_day(status)
        when = self._time_of(self._day.listing, status, Ledger())
        if day_of(self._request, when) <= self._day.date:
            return self._day
        if when >= self._next_estimate:
            try:
                return self._new_day(status)
            except InputError as error:
                self._next_estimate = when + _AGAIN_AFTER
                log.warning("Today's demand could not be estimated: %s", error)
        ledger.warn(f"Today's files could not be read, so the demand is still that for {self._day.date:%A %Y-%m-%d}.")
        return self._day

    def _new_day(self, status: Status) -> _Day:
        request = self._request
        # Each poll makes its own remarks on its status.
        status = status._replace(tables=[table.unrecorded() for table in status.tables])
        ledger = Ledger()
        with workspace(request, ledger) as space:
            with reading(request.stations):
                listing = read_listing(space, request.stations)
            with reading(request.status):
                listed = as_of(request, listing, status, Ledger(), is_live=False)
            date = day_of(request, self._time_of(listing, status, Ledger()))
            demand = demand_for(request, space, request.inputs, listed, date)
            return _Day(date, listing, demand, driving_of(request, space), ledger)

    def _policy_for(
        self,
        day: _Day,
        when: datetime.datetime,
        kind: int,
        city: City,
        listed: StationList,
        vehicles: list[Vehicle],
        ledger: Ledger,
    ) -> tuple[_Policy, Situation]:
        policy = self._policy
        with_depot = needs_depot(vehicles)
        if policy is not None and policy.day is day and policy.kind == kind and (policy.roads.depot or not with_depot):
            situation = situation_of(city, listed, policy.roads, vehicles, ledger)
            if when < policy.solved_at + _AGAIN_AFTER or not _is_outdated(policy, situation):
                return policy, situation

        of_roads = Ledger()
        roads = Roads(day.driving, city, of_roads, with_depot=with_depot)
        situation = situation_of(city, listed, roads, vehicles, ledger)
        chooser = policy_for(self._request, situation)
        self._policy = _Policy(day, when, kind, roads, shifts_of(situation.crews), chooser, of_roads)
        return self._policy, situation

    def _earlier_stops(self, roads: Roads) -> dict[str, list[Choice]]:
        """The last poll's stops by truck, with their stations numbered as on these roads."""
        if self._last is None:
            return {}
        before = self._last.now.situation
        old_ids = before.roads.stations["station_id"]
        earlier = {}
        for crew, orders in zip(before.crews, self._last.orders.by_truck, strict=True):
            rows = [roads.row_of(old_ids[order.choice.station]) for order in orders]
            pairs = zip(orders, rows, strict=True)
            earlier[crew.vehicle.name] = [order.choice._replace(station=row) for order, row in pairs if row is not None]
        return earlier


def _runs_backward(last: datetime.datetime, now: datetime.datetime) -> bool:
    """A feed behind several caches may go back to an old status. A longer step is a clock that was put right."""
    return datetime.timedelta(0) < last - now < _LONGEST_STEP_BACK


def _is_outdated(policy: _Policy, situation: Situation) -> bool:
    """Whether the fleet's hours have changed, a station has opened, or one has gained or lost many docks."""
    city = situation.city
    rows = situation.rows
    still_open = rows != GONE
    has_new_station = can_be_served(city, policy.day.driving.matrix is not None).sum() > still_open.sum()
    solved_for = policy.chooser.table.capacity[still_open]
    change = abs(capacity_now(city)[rows[still_open]] - solved_for)
    docks_changed = (change >= np.maximum(_CHANGED_SHARE * solved_for, _CHANGED_DOCKS)).any()
    return bool(has_new_station or docks_changed or shifts_of(situation.crews) != policy.shifts)
