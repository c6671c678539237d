"""One day of dispatch in a simulated city, on a fast clock. The user drives one truck, and the simulation the other."""

from __future__ import annotations

import contextlib
import datetime
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import polars as pl

from bikejax._ledger import Ledger
from bikejax.city.simulated.setting import SimulatedCity, load_simulated_city
from bikejax.city.solving import computing
from bikejax.io.files.writing import replace_files, sole_keeper, sole_writer, table_bytes
from bikejax.io.stored import dispatch_log
from bikejax.io.stored.dispatch_records import BOARD, OrderState
from bikejax.jobs import polling
from bikejax.jobs.demand import estimate_demand
from bikejax.jobs.demo import MORNING, DemoFiles
from bikejax.jobs.dispatch.live import Dispatcher, dispatching
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.serving.simulated_drivers import ByPhone, status_of_simulation
from bikejax.jobs.result import Result
from bikejax.jobs.review import review
from bikejax.jobs.running import workspace
from bikejax.jobs.simulate.request import SimulateRequest
from bikejax.simulation.days import LiveCity
from bikejax.simulation.streets import of_one_type
from bikejax.time.instants import Instant

# Each simulated minute takes about so many seconds.
_SECONDS_A_MINUTE = 2
_SHIFT_MINUTES = 870
_START = Instant(datetime.datetime.fromisoformat(MORNING))
_FIRST_MINUTE = round(_START.minute_of_day)
_CHANGES = b"station_id,date,from,to,scale,rentals,returns,closed\n"


def play_a_day(files: DemoFiles, folder: Path, serve: int | str, report: bool) -> Result:
    """Until the shift ends or the user interrupts. Returns the review of the day until then."""
    _begin_afresh(folder)
    leave = _START.text_after(0)
    shared: dict[str, Any] = {"fleet": files.fleet, "days": "weekdays", "leave": leave, "shift": _SHIFT_MINUTES}
    simulation = SimulateRequest(files.trips, files.stations, files.status, **shared)
    request = DispatchRequest(
        files.trips,
        files.stations,
        folder / "status.csv",
        at=MORNING,
        every=_SECONDS_A_MINUTE,
        serve=serve,
        changes=folder / "changes.csv",
        output=folder,
        report=report,
        **shared,
    )
    with computing(request.device), dispatching(request) as dispatcher, httpx.Client(trust_env=False) as client:
        with workspace(simulation, Ledger()) as space:
            city = load_simulated_city(simulation, simulation, space)
        day = _PlayedDay(city, dispatcher, client, folder)
        with contextlib.suppress(KeyboardInterrupt):
            day.play()
    if not day.history:
        raise KeyboardInterrupt
    _write(folder, "history.csv", table_bytes(pl.concat(day.history), "history.csv"))
    return review(
        estimate_demand(files.trips, days="weekdays")["demand"],
        files.stations,
        date=_START.shown.date(),
        status_history=folder / "history.csv",
        orders=folder,
        output=folder / "review",
        report=report,
    )


def _begin_afresh(folder: Path) -> None:
    """The clock goes back to the same morning, so the last demo's orders must go."""
    database = folder / dispatch_log.FILE_NAME
    with sole_keeper(database):
        database.unlink()
    _write(folder, "changes.csv", _CHANGES)


def _write(folder: Path, name: str, content: bytes) -> None:
    with sole_writer(folder):
        replace_files(folder, {name: content})


class _PlayedDay:
    def __init__(self, city: SimulatedCity, dispatcher: Dispatcher, client: httpx.Client, folder: Path) -> None:
        self.history: list[pl.DataFrame] = []
        self._dispatcher = dispatcher
        self._folder = folder
        self._ids = city.served.stations["station_id"].to_list()
        (self._users_truck, *self._other_trucks) = (row.name for row in city.fleet.rows)
        # The links are known after the first poll.
        self._links: list[str] = []
        trucks = city.served.trucks_for(city.fleet.rows[1:], city.served.origin, every_day=False)
        self._city = LiveCity(city.world, city.bikes, trucks, ByPhone(client, self._links, self._ids))
        self._city.streets.begin_day(city.calendars.for_results.journeys(0), city.world.minutes)
        self._carried_out: set[int | None] = set()

    def play(self) -> None:
        server = self._dispatcher.server
        assert server is not None
        self._live_until(_FIRST_MINUTE)
        self._links += map(server.local_link, self._other_trucks)
        polling.log.info("The city is synthetic, and a minute passes in %s seconds.", _SECONDS_A_MINUTE)
        polling.log.info("Drive truck %s:  %s", self._users_truck, server.link(self._users_truck))
        polling.log.info("Watch the board:  %s", server.link(BOARD))
        polling.log.info("Close a station in %s. Ctrl-C ends the day, and reviews it.", self._folder / "changes.csv")
        for minute in range(_FIRST_MINUTE + 1, _FIRST_MINUTE + _SHIFT_MINUTES):
            polling.pause(_SECONDS_A_MINUTE)
            self._live_until(minute)

    def _live_until(self, minute: int) -> None:
        now = _START.after(minute - _FIRST_MINUTE)
        self._city.advance(minute)
        self._carry_out_users_stops(minute, now)
        status = status_of_simulation(self._ids, self._city.state_at(minute), now)
        _write(self._folder, "status.csv", table_bytes(status, "status.csv"))
        # A line for each poll would soon push the links off the screen.
        with polling.warnings_only():
            self._dispatcher.poll()
        self.history.append(status)

    def _carry_out_users_stops(self, minute: int, now: Instant) -> None:
        """Each happens when it is answered, as far as the station's bikes and docks allow."""
        with dispatch_log.DispatchLog.read_from(self._folder, zone=None) as log:
            answered = log.closed_between(_START, now)
        for order in answered:
            if order.truck != self._users_truck or order.state != OrderState.DONE or order.id in self._carried_out:
                continue
            self._carried_out.add(order.id)
            station = self._ids.index(order.station_id)
            bikes, free_docks = self._city.bikes_at(station)
            move = np.clip([order.moved], -sum(bikes), free_docks)
            self._city.exchange(minute, station, of_one_type(move).ravel().tolist())
