"""A served dispatch, tried through HTTP alone: what it saves, how fast it answers, and what a kill loses.

Run it as `python -m benchmarks.crew saving DATA_FOLDER CITY DAYS`, or with `speed POLLS STOPS`, `rush` or `kills`.
"""

import concurrent.futures
import contextlib
import datetime
import itertools
import os
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from unittest import mock

import httpx
import numpy as np
import polars as pl

import bikejax
from benchmarks.dispatch import TRUCKS
from benchmarks.simulation import Bench, arguments
from bikejax._statistics import margin_of_run
from bikejax.city.solving import computing
from bikejax.city.trucks.policy import PolicyMaker
from bikejax.demand.estimate import Estimate
from bikejax.io.stored.demand_table import demand_frame
from bikejax.jobs import polling
from bikejax.jobs.dispatch import live
from bikejax.jobs.dispatch.live import dispatching
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.serving.simulated_drivers import ByPhone, status_of_simulation
from bikejax.options.trucks import RUNNING_COST
from bikejax.simulation.days import LiveCity
from bikejax.time.instants import Instant

MONDAY = Instant(datetime.datetime(2025, 6, 30))
SHARED_OPTIONS = ("stations", "trucks", "travel_times", "leave", "shift")


class PollsFirst(ByPhone):
    """The feed is polled whenever a driver is about to ask, which also moves the server's clock on."""

    def __init__(self, client, dispatcher, bench):
        self.ids = bench.city.served.stations["station_id"].to_list()
        self.dispatcher = dispatcher
        self.polled = None
        self.poll(bench.opening_state())
        links = [dispatcher.server.local_link(row.name) for row in bench.city.fleet.rows]
        super().__init__(client, links, self.ids)

    def poll(self, state):
        if state.minute != self.polled:
            status_of_simulation(self.ids, state, MONDAY.after(state.minute)).write_csv("status.csv")
            self.dispatcher.poll()
            self.polled = state.minute

    def begin_shift(self, number, state, drivers):
        self.poll(state)
        super().begin_shift(number, state, drivers)

    def next_stop(self, number, state, truck):
        self.poll(state)
        return super().next_stop(number, state, truck)


class ServedBench(Bench):
    def _policy(self, scenario):
        return scenario.policy if isinstance(scenario.policy, ByPhone) else super()._policy(scenario)

    def opening_state(self):
        return LiveCity(self.city.world, self.city.bikes, [], None).state_at(0)


def failed_by_day(**options):
    """With the policy called directly, and through a server. Both know only the demand table, and not the flows."""
    bench = ServedBench(**options)
    bench.policies = PolicyMaker(bench._options, bench.city.served, bench.city.day, None, RUNNING_COST)
    shared = {name: options[name] for name in SHARED_OPTIONS if name in options}
    demand = demand_frame(Estimate(bench.city.served.city.demand))
    served = {"every": 60, "serve": 0, "stops": 1, "output": "out", "report": False}
    request = DispatchRequest(demand, status="status.csv", **shared, **served)
    with (
        computing("auto"),
        dispatching(request) as dispatcher,
        httpx.Client(trust_env=False) as client,
        # The files of thousands of polls would only take time.
        mock.patch.object(live, "finish"),
        mock.patch.object(polling.log, "disabled", True),
    ):
        by_phone = bench.outcome(PollsFirst(client, dispatcher, bench))
    return bench.outcome("dispatch").by_day.failed, by_phone.by_day.failed


def saving(data, city, days):
    direct, by_phone = failed_by_day(**arguments(Path(data), city, TRUCKS[city]), length=int(days), warm_up=2)
    change = (by_phone - direct) / direct.mean()
    compared = f"{change.mean():+.1%} ± {margin_of_run(change):.1%}"
    print(f"{city}: {direct.mean():.0f} directly, {by_phone.mean():.0f} by phone, {compared}")


@contextlib.contextmanager
def server_process(options):
    """Gives the process and the drivers' links, once it answers. It is killed at the end."""
    command = f"dispatch demand.csv --stations stations.csv --status status.csv --serve 0 -o out {options}"
    with subprocess.Popen(
        [sys.executable, "-m", "bikejax", *command.split()], stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            assert any("The status of" in line for line in run.stderr), "The server did not start."
            with concurrent.futures.ThreadPoolExecutor(1) as reader:
                run.polls = 0
                reader.submit(count_polls, run)
                try:
                    yield run, pl.read_csv("out/links.csv", infer_schema=False).drop_nulls()["url"].to_list()
                finally:
                    run.kill()
        finally:
            run.kill()


def count_polls(run):
    for line in run.stderr:
        run.polls += "The status of" in line


def write_city(stations):
    city = bikejax.synthetic_city(stations=stations, days=7, trips=350 * stations)
    bikejax.estimate_demand(city.trips, estimator="mean", days="weekdays")["demand"].write_csv("demand.csv")
    city.stations.write_csv("stations.csv")
    write_status(city.status, 0)
    return city


def write_status(status, minutes):
    status.with_columns(time=pl.lit(str(MONDAY.after(7 * 60 + minutes).shown))).write_csv("next.csv")
    Path("next.csv").replace("status.csv")


def answer(client, link, told, event_id):
    """A driver with no stop corrects the load, which is an answer too."""
    event = {"kind": "done", "order": told["order"]} if told["order"] else {"kind": "load", "load": 12}
    return client.post(f"{link}/events", json={"id": event_id, **event})


def drive_until_killed(link, prefix):
    """Returns the ids that were acknowledged."""
    acknowledged = []
    with contextlib.suppress(httpx.TransportError), httpx.Client(trust_env=False) as client:
        told = client.get(f"{link}/order").json()
        for number in itertools.count():
            told = answer(client, link, told, f"{prefix}-{number}").raise_for_status().json()
            acknowledged.append(f"{prefix}-{number}")
    return acknowledged


def kills(count=20):
    """Returns the answers that were acknowledged, and those of them that were lost."""
    write_city(12)
    rng = np.random.default_rng(0)
    acknowledged = []
    all_links = set()
    for kill in range(count):
        with (
            server_process("--trucks 3 --every 0.05") as (run, links),
            concurrent.futures.ThreadPoolExecutor(3) as pool,
        ):
            all_links.update(links)
            drivers = [pool.submit(drive_until_killed, link, f"{kill}-{n}") for n, link in enumerate(links)]
            time.sleep(rng.uniform(0.3, 1))
            run.kill()
            acknowledged += [event for driver in drivers for event in driver.result()]
    assert len(all_links) == 3

    with contextlib.closing(sqlite3.connect("out/dispatch.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        kept = {event for (event,) in database.execute("SELECT id FROM events")}
        # Each load is what the events add up to, so none was stored in part.
        moved = dict(database.execute("SELECT CAST(id AS TEXT), moved FROM orders"))
        for truck, load in database.execute("SELECT truck, load FROM trucks").fetchall():
            events = "SELECT body ->> 'load', body ->> 'order' FROM events WHERE truck = ? ORDER BY rowid"
            by_events = 0
            for counted, order in database.execute(events, (truck,)):
                by_events = by_events - moved[order] if order else counted
            assert load == by_events
    return len(acknowledged), len(set(acknowledged) - kept)


def speed(polls=1000, stops=3, stations=2200, drivers=50):
    """The server polls without a pause, the board is open, and each driver answers about every 10 seconds."""
    city = write_city(stations)
    with server_process(f"--trucks {drivers} --stops {stops} --every 0.001") as (run, links):

        def drive(number):
            rng = np.random.default_rng(number)
            seconds = []
            with httpx.Client(trust_env=False, timeout=60) as client:
                time.sleep(rng.uniform(0, 10))
                while run.polls < polls:
                    told = client.get(f"{links[number]}/order").json()
                    began = time.perf_counter()
                    answer(client, links[number], told, len(seconds)).raise_for_status()
                    seconds.append(time.perf_counter() - began)
                    time.sleep(rng.uniform(5, 15))
            return seconds

        board = pl.read_csv("out/links.csv")["url"][-1]
        megabytes = {}
        with concurrent.futures.ThreadPoolExecutor(drivers) as pool:
            driving = pool.map(drive, range(drivers))
            while run.polls < polls:
                write_status(city.status, run.polls / 2)
                httpx.get(board, trust_env=False, timeout=60).raise_for_status()
                pages = int(Path(f"/proc/{run.pid}/statm").read_text().split()[1])
                megabytes[5 * run.polls // polls] = pages * os.sysconf("SC_PAGE_SIZE") // 2**20
                time.sleep(3)
            seconds = np.concatenate(list(driving))
    print_times(seconds)
    print(f"Megabytes after each fifth of {polls:,} polls:", list(megabytes.values()))


def rush(rounds=10, stations=2200, drivers=50):
    """All drivers answer at the same instant, again and again, beside a poll every 10 seconds."""
    write_city(stations)
    together = threading.Barrier(drivers)
    with server_process(f"--trucks {drivers} --every 10") as (_, links):

        def drive(link):
            seconds = []
            with httpx.Client(trust_env=False, timeout=60) as client:
                told = client.get(f"{link}/order").json()
                for number in range(rounds):
                    together.wait()
                    began = time.perf_counter()
                    told = answer(client, link, told, number).raise_for_status().json()
                    seconds.append(time.perf_counter() - began)
            return seconds

        with concurrent.futures.ThreadPoolExecutor(drivers) as pool:
            print_times(np.concatenate(list(pool.map(drive, links))))


def print_times(seconds):
    median, most, worst = np.quantile(seconds, [0.5, 0.95, 1])
    print(f"{len(seconds):,} answers: median {median:.2f} s, 95% within {most:.2f} s, the slowest {worst:.2f} s")


if __name__ == "__main__":
    trial, *values = sys.argv[1:]
    data = [Path(value).resolve() for value in values[:1]]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if trial == "saving":
            saving(*data, *values[1:])
        elif trial == "kills":
            print("{:,} answers were acknowledged, and {} of them lost.".format(*kills(*map(int, values))))
        else:
            {"speed": speed, "rush": rush}[trial](*map(int, values))
