import json
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax import InputError
from bikejax._ledger import Ledger
from bikejax.city import network_plans as comparing
from bikejax.io.files.workspace import Workspace
from bikejax.jobs.network import steps as job
from bikejax.jobs.network.request import NetworkRequest

STATIONS = pl.DataFrame({"station_id": ["a", "b", "c"], "capacity": [4, 12, 30]})
WALK = "from,a,b,c\na,0,120,3000\nb,120,0,3000\nc,3000,3000,0\n"
FLOWS = "origin,destination,start,trips\na,c,08:00,12\nc,b,09:00,1\n"


def loaded(inputs, stations=STATIONS, **options):
    """The job's first stage, which needs no compiler."""
    with Workspace(ledger := Ledger(), {}, None, None) as space:
        return job.load(NetworkRequest(inputs, stations, **options), space), ledger


def rows(joined):
    return joined.flows.rows.select("day", "interval", "origin", "destination", "trips", "ride_minutes").rows()


@pytest.fixture
def files(write):
    STATIONS.write_csv("stations.csv")
    write("walk.csv", WALK)
    write("flows.csv", FLOWS)


def test_a_quiet_neighbour_stocks_up_for_a_small_busy_station(files, cli):
    done = cli("network flows.csv --stations stations.csv --walk-times walk.csv -o out")
    assert done.exit_code == 0, done.output
    table, plans, spill = (pl.read_csv(f"out/{name}.csv") for name in ("network", "comparison", "spill"))
    assert table.columns[:5] == ["station_id", "name", "capacity", "target", "own_target"]
    assert table["own_target"][:2].to_list() == [4, 2]
    assert table["target"][0] == 4
    assert table["target"][1] >= 10
    assert plans.select("plan", "bikes", "chosen").rows()[::2] == [
        ("half_full", 23, False),
        ("network", table["target"].sum(), True),
    ]
    # Alone, the renters at a find only six bikes.
    assert plans["trips_lost"][1] == pytest.approx(6, abs=2 * plans["trips_lost_margin"][1])
    assert table["minutes_lost"].sum() == pytest.approx(plans["minutes_lost"][2])
    assert spill.row(0)[:3] == ("a", "b", pytest.approx(table["walked"][0]))
    assert json.loads(Path("out/run.json").read_text())["results"]["simulated_days"] == [400]
    assert (
        f"{plans['minutes_lost'][1]:.0f} ± {plans['minutes_lost_margin'][1]:.0f}" in Path("out/report.html").read_text()
    )


def test_targets_that_are_no_better_are_not_given(files, monkeypatch):
    monkeypatch.setattr(comparing, "descend", lambda network, trips, own, *_, **__: (0 * own, 0.0))
    result = bikejax.network("flows.csv", STATIONS, walk_times="walk.csv", simulations=50)
    assert "not clearly better" in result.run["warnings"][0]
    assert result["network"]["target"].equals(result["network"]["own_target"])
    assert result["network"]["minutes_lost"].sum() == pytest.approx(result["comparison"]["minutes_lost"][1])
    assert pickle.loads(pickle.dumps(result)).write("out")


def test_a_fixed_fleet_on_two_kinds_of_day(files, write):
    write(
        "week.csv",
        "origin,destination,start,trips,day\na,c,08:00,12,weekday\nc,b,09:00,1,weekday\nc,a,08:00,9,weekend\n",
    )
    result = bikejax.network("week.csv", STATIONS, walk_times="walk.csv", bikes=10, output="out")
    assert result["comparison"]["bikes"].to_list() == [10] * 6
    weekday, weekend = result["network"]["target"].to_numpy().reshape(2, 3)
    assert (weekday[:2].sum(), weekend[2]) == (10, 10)
    with pytest.raises(InputError, match="47 bikes do not fit"):
        bikejax.network("flows.csv", STATIONS, walk_times="walk.csv", bikes=47)


def test_flows_with_unknown_ends_own_intervals_and_a_cut_horizon(files, write):
    text = "origin,destination,start,trips,minutes\na,x,08:00,6,60\n,b,08:30,2,30\nx,y,08:00,1,60\n"
    text += "c,c,09:00,4,60\na,b,09:00,2,60\n"
    joined, ledger = loaded(write("f.csv", text), walk_times="walk.csv", start="08:20", end="09:30")
    assert joined.city.demand.minutes.tolist() == [10, 30, 30]
    assert [row[1:5] for row in rows(joined)] == [
        (0, 0, -1, 1),
        (1, -1, 1, 2),
        (1, 0, -1, 3),
        (2, 0, 1, 1),
        (2, 2, 2, 2),
    ]
    assert [row[5] for row in rows(joined)[-2:]] == [pytest.approx(0.8), 30]
    assert [entry["ids"] for entry in ledger.left_out.values()] == [["x", "y"]]


def test_a_night_takes_its_morning_from_the_next_day(files, write):
    text = "origin,destination,start,trips,minutes,day\na,b,00:00,24,1440,mon\nb,c,00:00,48,1440,tue\n"
    joined, _ = loaded(write("f.csv", text), walk_times="walk.csv", start="22:00", end="03:00", day="mon")
    assert [row[:5] for row in rows(joined)] == [(0, 0, 0, 1, 2), (0, 1, 1, 2, 6)]


def test_given_ride_times_keep_their_round_trips(files, write):
    write("ride.csv", "from,a,b,c\na,600,60,900\nb,60,,900\nc,960,840,0\n")
    joined, _ = loaded("flows.csv", walk_times="walk.csv", ride_times="ride.csv")
    assert joined.days[0].network.ride_minutes.tolist() == [[10, 1, 15], [1, 30, 15], [16, 14, 0]]
    assert [row[5] for row in rows(joined)] == [15, 14]


def test_walking_times_from_coordinates(files):
    joined, ledger = loaded("flows.csv", STATIONS.with_columns(lat=pl.Series([50.0, 50.009, None]), lon=8.0))
    np.testing.assert_allclose(joined.days[0].network.walk_minutes[0], [0, 15, np.inf], rtol=1e-3)
    assert "no coordinates: c" in ledger.warnings[0]


def test_plain_flows_are_the_counts_and_the_median_times(files):
    day = [
        ("a", "b", "08:10", "08:20"),
        ("a", "b", "08:15", "08:29"),
        ("a", "c", "08:20", "08:50"),
        ("b", "", "09:00", "09:10"),
        ("", "c", "09:40", "10:05"),
    ]
    trips = pl.DataFrame(
        [
            (o, d, f"2025-06-0{n} {start}", f"2025-06-0{n} {end}")
            for n in (2, 3, 7)
            for o, d, start, end in day[: 5 if n < 7 else 1]
        ],
        ["start_station_id", "end_station_id", "started_at", "ended_at"],
        orient="row",
    )
    joined, _ = loaded(trips, walk_times="walk.csv", estimator="mean", days="weekdays")
    expected = [(0, 16, 0, 1, 2, 12), (0, 16, 0, 2, 1, 30), (0, 18, 1, -1, 1, 0), (0, 20, -1, 2, 1, 0)]
    np.testing.assert_allclose(rows(joined), expected)
    # The one ride that is surely direct took 30 minutes for a walk of 50.
    assert joined.days[0].network.ride_minutes[0, 1] == pytest.approx(0.6 * 2)


def test_estimated_flows_follow_the_plans_demand_and_can_be_read_again(town):
    options = {"by_day": "weekend", "censoring": "off"}
    joined, _ = loaded(town.trips, town.stations, **options)
    demand = bikejax.estimate_demand(town.trips, town.stations, **options)["demand"]
    rentals, returns = (demand[side].to_numpy().reshape(2, 12, 48) for side in ("rentals", "returns"))
    np.testing.assert_allclose(joined.city.demand.rates[0], rentals, atol=1e-12)
    np.testing.assert_allclose(joined.city.demand.rates[1].sum(axis=-1), returns.sum(axis=-1), rtol=0.02)
    assert abs((joined.city.demand.rates[1] - returns).cumsum(axis=-1)).max() < 1.5
    job.flows_frame(joined.flows, town.stations["station_id"]).write_parquet("flows.parquet")
    again, _ = loaded("flows.parquet", town.stations)
    np.testing.assert_allclose(again.city.demand.rates, joined.city.demand.rates, atol=1e-12)
    np.testing.assert_allclose(again.days[0].network.ride_minutes, joined.days[0].network.ride_minutes)


@pytest.mark.parametrize(
    ("flows", "walk", "message"),
    [
        (FLOWS, None, "lat and lon, or else --walk-times"),
        (FLOWS, WALK.replace("a,0,120", "a,0,-120"), "from a to b is -120"),
        (FLOWS, WALK.replace("b,120", "b,far"), "from b to a is not a number"),
        (FLOWS, WALK.replace("\nc,", "\nd,"), "no row for c"),
        (FLOWS.replace(",12", ",-12"), WALK, "trips for station a at 08:00 is '-12'"),
        (FLOWS.replace("08:00", ""), WALK, "Give a time as HH:MM"),
        (FLOWS + "a,c,08:00,1\n", WALK, "more than one row from a to c at 08:00"),
        (FLOWS.replace("trips", "count"), WALK, "no column for trips"),
        (FLOWS + ",,08:00,1\n", WALK, "no origin and no destination"),
        ("origin,destination,start,trips\nx,y,08:00,1\n", WALK, "No station in f.csv is in the station list"),
        ("origin,destination,start,trips\n", WALK, "has no trips"),
        ("station_id,start,rentals,returns\na,08:00,1,1\n", WALK, "network needs trips or a flows table"),
    ],
)
def test_bad_input(write, flows, walk, message):
    with pytest.raises(InputError, match=message):
        loaded(write("f.csv", flows), walk_times=walk and write("w.csv", walk))


def test_other_jobs_say_whose_a_flows_table_is(files):
    with pytest.raises(InputError, match="Give it to bikejax network"):
        bikejax.plan("flows.csv", STATIONS)
