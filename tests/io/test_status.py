"""What a station can hold now, from synthetic feeds and tables."""

import json
import time

import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.samples import daily, left_out, rides, steady_demand

DEMAND = steady_demand(["1", "2", "3"], 9.0)
STATIONS = pl.DataFrame({"station_id": ["1", "2", "3"], "capacity": 20})


@pytest.fixture
def feed(write):
    """Three stations of 20 docks with 5 bikes each, and changes to the first."""

    def make(information=(), status=(), age=0):
        now = int(time.time()) - age
        usual = {"num_bikes_available": 5, "num_docks_available": 15, "is_installed": True, "last_reported": now}
        for name, common, own in (("information", {"capacity": 20}, information), ("status", usual, status)):
            stations = [{"station_id": i, "name": i, **common} | dict(own if i == "1" else ()) for i in "123"]
            stations = [{k: v for k, v in s.items() if k != "name" or name == "information"} for s in stations]
            write(f"feed/station_{name}.json", json.dumps({"last_updated": now, "data": {"stations": stations}}))
        return bikejax.plan(DEMAND, "feed", status="feed")

    return make


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [("status", "In Service", "Not Installed"), ("statut", "OUVERT", "Fermée"), ("is_installed", "WAHR", "FALSCH")],
)
def test_closed_by_a_word_in_the_list_or_the_status(column, yes, no):
    marked = STATIONS.with_columns(pl.Series(column, [yes, no, None]), bikes=5)
    for result in (bikejax.plan(DEMAND, marked), bikejax.plan(DEMAND, STATIONS, status=marked)):
        assert result["plan"]["station_id"].to_list() == ["1", "3"]
        (warning,) = about_the_input(result)
        assert "closed have about 10 rentals and returns a day in the demand: 2." in warning


def about_the_input(result):
    return [warning for warning in result.run["warnings"] if "Follow stops.csv" not in warning]


def test_a_flag_that_is_not_understood_is_not_true():
    result = bikejax.plan(
        DEMAND, STATIONS, status=STATIONS.with_columns(is_installed=pl.Series(["1", "?!", "x"]), bikes=5)
    )
    assert result["plan"]["station_id"].to_list() == ["1"]
    assert "not understood: '?!', 'x'" in result.run["warnings"][0]
    assert len(bikejax.plan(DEMAND, STATIONS.with_columns(status=pl.lit("Municipal")))["plan"]) == 3


def test_a_station_shut_for_the_night_is_planned(feed):
    result = feed(status={"is_renting": False, "is_returning": False, "num_docks_available": 0})
    assert result["plan"]["capacity"].to_list() == [20] * 3
    assert "opening hours" in result.run["warnings"][0]


def test_disabled_counts_given_or_omitted(feed):
    status = STATIONS.select("station_id", bikes=3, bikes_disabled=2, docks_disabled=10)
    assert bikejax.plan(DEMAND, STATIONS, status=status)["plan"]["capacity", "target"].row(0) == (8, 8)
    assert feed(status={"num_bikes_available": 2, "num_docks_available": 6})["plan"]["capacity", "move"].row(0) == (
        8,
        6,
    )


@pytest.mark.parametrize(
    ("information", "bikes"), [({"is_valet_station": True}, 5), ({}, 14)], ids=["flag", "overfull"]
)
def test_a_station_that_takes_returns_beyond_its_racks(feed, information, bikes):
    curves = feed({"capacity": 5} | information, {"num_bikes_available": bikes})["curves"].filter(station_id="1")
    assert (
        oracle.error(curves["lost_rentals", "lost_returns"].to_numpy().T, oracle.losses([9], [1], 60)[:, : bikes + 1])
        < 1e-8
    )


def test_every_job_loses_no_returns_at_a_valet_station():
    stations = STATIONS.with_columns(capacity=5, valet=pl.Series(["no", "yes", "no"]))[:2]
    trips = pl.concat([rides(range(3, 8), "08:00", 12), rides(range(3, 8), "17:00", 12, "2", "1")])
    plan = bikejax.plan(trips, stations, estimator="mean")["plan"]
    assert plan["lost_returns"][1] < 1e-9
    assert bikejax.plan_capacity(trips, stations, dock_cost=0.01)["capacity"]["capacity"][1] == 5
    assert bikejax.backtest(trips, stations, "2025-03-06")["backtest_stations"]["model"][1] == 0
    assert bikejax.sensitivity(trips, stations, estimator="mean", scales=[1], draws=0)["scenarios"]["penalty"][
        1
    ] == pytest.approx(plan["penalty"][1])
    bikejax.sweep(trips, stations, "out", estimator="mean")
    assert pl.read_parquet("out/shards")["penalty"].to_list() == pytest.approx(plan["penalty"].to_list())


@pytest.mark.parametrize("field", [{"vehicle_capacity": {"bike": 12}}, {"vehicle_types_capacity": [{"count": 12}]}])
def test_the_capacity_of_a_virtual_station(feed, field):
    assert feed({"capacity": None, "is_virtual_station": True} | field)["plan"]["capacity"][0] == 12


def test_the_time_of_the_status(feed):
    fresh = feed()
    assert not about_the_input(fresh)
    assert fresh.run["results"]["status_time"][:10] in str(fresh)
    assert str(feed(age=7200)).startswith("WARNING  The status is old")
    assert "had not reported for over a day" in feed(status={"last_reported": 86400}).run["warnings"][0]


def test_of_several_polls_the_latest_counts():
    polls = pl.DataFrame({"station_id": "1", "bikes": [7, 2], "time": ["2025-03-03 10:00", "2025-03-03 09:00"]})
    assert bikejax.plan(DEMAND, STATIONS, status=polls)["plan"]["bikes_now"][0] == 7


def test_a_manifest_is_named_as_one(write):
    versions = {"versions": [{"version": "3.0", "url": "https://bikes.example/gbfs.json"}]}
    for data, name in (({"datasets": [versions]}, "manifest"), (versions, "list of GBFS versions")):
        with pytest.raises(bikejax.InputError, match=f"{name}.*https://bikes.example/gbfs.json"):
            bikejax.plan(DEMAND, write("index.json", json.dumps({"data": data})))


def polls(station, days, **columns):
    times = [f"2025-03-{day:02} {hour:02}:00" for day in days for hour in range(0, 24, 2)]
    return pl.DataFrame({"station_id": station, "time": times, "bikes": 5, "docks": 5, "status": "OPEN"} | columns)


def test_a_history_with_closed_days():
    history = pl.concat([polls("1", [3, 6]), polls("1", [4, 5], status="CLOSED")])
    trips = pl.concat([rides([3, 6], "08:00", 6), rides(range(3, 7), "09:00", 6, "3")])
    assert daily(trips, status_history=history)["1"][0] == pytest.approx(6, rel=0.02)


def test_returns_at_a_full_station_prove_that_it_refuses_none():
    trips = pl.concat([rides(range(3, 8), "08:00", 12), rides(range(3, 8), "17:00", 12, "2", "1")])
    history = pl.concat([polls("1", range(3, 8)), polls("2", range(3, 8), docks=0)])
    assert daily(trips, status_history=history) == {"1": (12, 12), "2": (12, 12)}
    assert (
        bikejax.plan(trips, STATIONS.with_columns(capacity=5), status_history=history)["plan"]["lost_returns"][1] < 1e-9
    )


def test_a_failed_poll_is_passed_over(write):
    status = {"last_updated": 1740988800, "data": {"stations": [{"station_id": "1", "num_bikes_available": 3}]}}
    for name, content in {"a": json.dumps(status), "b": "", "c": "<html>502</html>", "d": '{"error": 1}'}.items():
        write(f"polls/{name}.json", content)
    result = bikejax.estimate_demand(rides([3], "08:00", 6), status_history="polls", timezone="UTC")
    assert sum(count for (what, _), count in left_out(result).items() if what == "files") == 3
