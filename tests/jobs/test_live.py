"""Commands that keep running, against a synthetic feed of our own that fails, stalls and repeats itself."""

import datetime
import gc
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax.io.files import download
from bikejax.jobs import polling
from bikejax.jobs.dispatch import live
from tests import feeds
from tests.cities import random_trips
from tests.jobs.test_dispatch import CAPACITY, DEMAND, IDS, STATIONS

FAULTS = ("down", "cut", "empty", "stall")


@pytest.fixture
def feed(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(download, "ATTEMPTS", 1)
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 10 * feeds.STALL_SECONDS)
    with feeds.serving(STATIONS) as served:
        yield served


@pytest.fixture
def between_polls(monkeypatch):
    """Runs a generator's next part in place of each pause, whose length it is sent. At its end, it interrupts."""

    def install(script):
        steps = script()
        next(steps)

        def pause(seconds):
            try:
                steps.send(seconds)
            except StopIteration:
                raise KeyboardInterrupt from None

        monkeypatch.setattr(polling, "pause", pause)

    return install


def dispatch(feed, fleet="truck,start,load\nA,s0,10\nB,s9,10\n", demand=DEMAND, **options):
    Path("fleet.csv").write_text(fleet)
    return bikejax.dispatch(demand, feed.url, feed.url, fleet="fleet.csv", every=20, output="out", **options)


def orders():
    return pl.read_csv("out/dispatch.csv")


def first_stops():
    return orders().filter(stop=1)["station_id"].to_list()


def run_record():
    return json.loads(Path("out/run.json").read_text())


@pytest.mark.parametrize("fault", [*FAULTS, "older"])
def test_a_failed_poll_keeps_the_last_orders_and_shows_their_age(feed, between_polls, fault):
    def script():
        yield
        before = orders()
        feed.fault = fault
        feed.time -= datetime.timedelta(minutes=2)
        feed.bikes = 0 * CAPACITY
        yield
        assert orders().equals(before)
        assert run_record()["results"]["age_seconds"] == pytest.approx(
            time.time() - feeds.FIRST_POLL.timestamp(), abs=60
        )
        assert "these orders are from the status of 07:00" in Path("out/report.html").read_text()
        feed.fault = None
        feed.time += datetime.timedelta(minutes=5)
        yield
        assert not orders().equals(before)

    between_polls(script)
    assert dispatch(feed).run["results"]["failure"] is None


def test_it_asks_only_for_the_status_and_as_the_ttl_allows(feed, between_polls):
    def script():
        assert 0 < (yield) <= 20
        feed.ttl = 90
        assert 70 < (yield) <= 90
        asked = dict(feed.asked)
        feed.ttl = 86_400
        assert 880 < (yield) <= 900
        assert feed.asked == asked | {"station_status": 3}

    between_polls(script)
    assert len(dispatch(feed)["dispatch"]) == 6


def test_orders_hold_through_small_changes_but_not_large_ones(feed, between_polls, monkeypatch):
    def flips():
        seen = []

        def script():
            rng = np.random.default_rng(0)
            for _ in range(12):
                feed.bikes = CAPACITY // 2 + rng.integers(-1, 2, len(CAPACITY))
                yield
                seen.append(first_stops())
            # The first stop has been made, or riders have put it right.
            made = orders().row(0, named=True)
            feed.bikes[IDS.index(made["station_id"])] = made["leave"] + np.sign(made["move"])
            feed.bikes = feed.bikes.clip(0, CAPACITY)
            yield
            assert first_stops()[0] != made["station_id"]

        between_polls(script)
        dispatch(feed)
        return (np.array(seen[1:]) != seen[:-1]).sum()

    steady = flips()
    monkeypatch.setattr(live.Dispatcher, "_earlier_stops", lambda *_: {})
    assert steady < flips() / 2


def test_the_fleet_is_read_at_each_poll(feed, between_polls):
    def script():
        yield
        Path("fleet.csv").write_text("truck,start,load\nA,s0,99\n")
        yield
        assert "a load of 99" in run_record()["results"]["failure"]
        Path("fleet.csv").write_text("truck,start,load\nC,depot,0\n")
        yield

    between_polls(script)
    assert set(dispatch(feed, depot="s2")["dispatch"]["truck"]) == {"C"}


def test_demand_is_read_once_a_day_and_the_policy_is_solved_when_it_must_be(feed, between_polls, monkeypatch):
    solved = []
    solve = live.policy_for
    monkeypatch.setattr(live, "policy_for", lambda *arguments: solved.append(feed.time) or solve(*arguments))
    DEMAND.write_csv("demand.csv")

    def script():
        yield
        Path("demand.csv").unlink()
        feed.time += datetime.timedelta(hours=2)
        yield
        assert len(solved) == 1
        feed.time += datetime.timedelta(days=1)
        yield
        assert "still that for Monday" in " ".join(run_record()["warnings"])
        assert len(orders()) == 6
        DEMAND.with_columns(pl.col("rentals", "returns") / 1000).write_csv("demand.csv")
        feed.time += datetime.timedelta(hours=2)
        yield

    between_polls(script)
    assert dispatch(feed, demand="demand.csv")["dispatch"].is_empty()
    assert len(solved) == 2


def test_under_at_the_clock_runs_on(feed, between_polls):
    def script():
        yield
        feed.time += datetime.timedelta(minutes=7)
        yield

    between_polls(script)
    assert dispatch(feed, at="2025-07-01 16:00").run["results"]["time"] == "2025-07-01T16:07:00"


def test_a_feed_may_be_down_at_first_but_not_for_good(feed, between_polls):
    def script():
        feed.fault = "down"
        yield
        feed.fault = None
        yield

    between_polls(script)
    assert len(dispatch(feed)["dispatch"]) == 6

    def never():
        feed.fault = "down"
        while True:
            yield

    between_polls(never)
    with pytest.raises(bikejax.InputError, match="HTTP 503"):
        dispatch(feed)


def test_a_recorded_history_has_each_poll_once_and_can_be_read(feed, between_polls, cli):
    polled = []

    def script():
        rng = np.random.default_rng(0)
        for poll in range(40):
            feed.fault = {5: "down", 6: "cut", 7: "empty"}.get(poll)
            if poll % 10:
                feed.drift(rng, minutes=30)
            if (not feed.fault and poll % 10) or not poll:
                polled.append((feed.time, feed.bikes.tolist()))
            yield

    between_polls(script)
    done = cli(f"record {feed.url}?key=secret --every 60 -o history")
    assert done.exit_code == 0
    assert "HTTP 503" in done.output
    assert "secret" not in done.output
    assert sorted(path.name for path in Path("history").iterdir()) == [
        "status_2025-06-30.parquet",
        "status_2025-07-01.parquet",
    ]
    recorded = pl.read_parquet("history").group_by("time", maintain_order=True).agg("bikes")
    assert recorded.rows() == polled
    result = bikejax.forecast(DEMAND, feed.url, feed.url, status_history="history", ahead=30)
    assert "learnt from 2 days" in result.run["assumptions"]["Forecast"]


def test_recording_once_keeps_what_is_not_its_own(feed, write):
    assert len(pl.read_parquet(bikejax.record(feed.url, "history"))) == len(IDS)
    write("history/status_2025-06-30.parquet", "something else")
    with pytest.raises(bikejax.InputError, match="is not a recorded history"):
        bikejax.record(feed.url, "history")
    assert Path("history/status_2025-06-30.parquet").read_text() == "something else"


@pytest.mark.slow
def test_a_kill_loses_at_most_the_poll_under_way(feed):
    rng = np.random.default_rng(0)
    command = [sys.executable, "-m", "bikejax", "record", feed.url, "--every", "0.001", "-o", "history"]
    kept = 0
    for _ in range(3):
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as recorder:
            added = 0
            while added < 5:
                feed.drift(rng)
                line = recorder.stderr.readline()
                assert line
                added += "was added" in line
            time.sleep(rng.uniform(0, 0.03))
            recorder.kill()
        polls = pl.read_parquet("history/*.parquet").group_by("time").len()
        assert set(polls["len"]) == {len(IDS)}
        assert len(polls) >= kept + added
        kept = len(polls)


def resident_megabytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads the memory from /proc")
@pytest.mark.parametrize("command", ["dispatch", "record"])
def test_memory_is_flat_over_a_thousand_polls(feed, between_polls, monkeypatch, optimised, command):
    monkeypatch.setattr(feeds, "STALL_SECONDS", 0.02)
    monkeypatch.setattr(polling.log, "disabled", True)
    marks = []

    def script():
        rng = np.random.default_rng(0)
        for poll in range(1000):
            yield
            feed.fault = rng.choice(FAULTS) if rng.random() < 0.2 else None
            if rng.random() < 0.7:
                feed.drift(rng, minutes=4)
            if poll in (399, 999):
                marks.append((resident_megabytes(), len(gc.get_objects()), len([*Path("/proc/self/fd").iterdir()])))

    between_polls(script)
    if command == "record":
        bikejax.record(feed.url, "out", every=20)
    else:
        dispatch(feed)
    megabytes, objects, descriptors = np.diff(marks, axis=0)[0]
    assert megabytes < 30
    assert objects < 1000
    assert descriptors < 3


def test_a_much_older_status_is_refused_until_such_ones_follow_each_other(feed, between_polls):
    def script():
        yield
        feed.time -= datetime.timedelta(minutes=45)
        failures = []
        for minutes in 0, 0, 1, 1:
            feed.time += datetime.timedelta(minutes=minutes)
            yield
            failures.append(run_record()["results"]["failure"] is not None)
        assert failures == [True, True, True, False]

    between_polls(script)
    assert dispatch(feed).run["results"]["time"] == "2025-06-30T06:17:00"


def test_one_wrong_date_does_not_choose_the_demand_for_good(feed, between_polls):
    def script():
        yield
        feed.time += datetime.timedelta(days=201)
        yield
        feed.time = feeds.FIRST_POLL + datetime.timedelta(minutes=2)
        yield

    between_polls(script)
    result = dispatch(feed, demand=random_trips([200] * 7, IDS), estimator="mean")
    assert "before Monday 2025-06-30" in result.run["assumptions"]["Demand"]


def test_a_truck_that_is_not_on_duty_holds_no_station(feed, between_polls):
    fleet = "truck,start,load,leave_at,shift\nday,s0,12,06:00,480\nlate,s0,12,14:00,480\n"

    def script():
        yield
        (claimed,) = orders().filter(truck="late", stop=1)["station_id"]
        # No other station's stock is known now.
        feed.bikes = np.where(np.array(IDS) == claimed, 0, -1)
        yield
        assert orders().filter(truck="day")["station_id"].to_list() == [claimed]

    between_polls(script)
    dispatch(feed, fleet, DEMAND.with_columns(rentals=3.0, returns=0.5))


def test_the_pace_follows_the_polls_of_the_run_itself(feed, between_polls):
    rng = np.random.default_rng(0)
    times = [feeds.FIRST_POLL - datetime.timedelta(minutes=10 * back) for back in range(1, 300)]
    history = pl.DataFrame({"time": times}).join(STATIONS.select("station_id"), how="cross")
    history = history.with_columns(bikes=rng.integers(2, 6, len(history)), docks=3)
    paces = []

    def script():
        for _ in range(12):
            yield
            paces.append(run_record()["assumptions"]["Pace"])
            feed.time += datetime.timedelta(minutes=10)

    between_polls(script)
    dispatch(feed, demand=DEMAND.with_columns(rentals=2.0, returns=2.0), status_history=history)
    assert "100%" in paces[0]
    assert "is 20%" in paces[-1]


@pytest.mark.parametrize("command", ["dispatch", "record"])
@pytest.mark.parametrize("seconds", [45, 3600])
def test_retry_after_is_honoured_between_polls(feed, between_polls, command, seconds):
    def script():
        yield
        feed.fault = "down"
        feed.retry_after = seconds
        assert (yield) == seconds
        feed.fault = None
        assert (yield) <= 20

    between_polls(script)
    dispatch(feed) if command == "dispatch" else bikejax.record(feed.url, "history", every=20)
    assert feed.asked["station_status"] == 3


@pytest.mark.parametrize(("ttl", "fetches"), [(0, 4), (600, 2)])
def test_types_of_vehicle_are_fetched_again_when_they_expire_or_one_is_new(feed, between_polls, ttl, fetches):
    feed.ttl = ttl
    feed.ebike_model = "old"

    def script():
        for model in "old", "new", "new":
            yield
            feed.ebike_model = model
            feed.time += datetime.timedelta(minutes=1)
        yield

    between_polls(script)
    recorded = pl.read_parquet(bikejax.record(feed.url, "history", every=20))
    assert recorded["ebikes"].equals(recorded["bikes"])
    assert feed.asked["vehicle_types"] == fetches


@pytest.mark.parametrize("zones", [(None, "Asia/Tokyo"), ("Asia/Tokyo", None)])
def test_a_zone_for_only_one_poll_moves_no_local_time(write, zones):
    for minute, zone in enumerate(zones):
        bikejax.record(write("now.csv", f"station_id,bikes,time\n1,4,2025-06-30 09:0{minute}\n"), "out", timezone=zone)
    assert pl.read_parquet("out")["time"].dt.strftime("%H:%M").to_list() == ["09:00", "09:01"]


def test_a_bad_row_of_the_fleet_stops_only_its_own_truck(feed, between_polls):
    def script():
        yield
        Path("fleet.csv").write_text("truck,start,load\nA,s0,99\nB,s9,10\n")
        yield

    between_polls(script)
    result = dispatch(feed)
    assert set(result["dispatch"]["truck"]) == {"B"}
    assert "truck A has a load of 99" in " ".join(result.run["warnings"])
