"""Routes on the clock, for mixed fleets, with rules for stations and broken bikes. All data is synthetic."""

import pickle
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.jobs.test_dispatch import CAPACITY, DEMAND, IDS, MATRIX, RENTALS, RETURNS, STATIONS, TRAVEL, minute_of, said
from tests.trucks.routing.driver import trips_saved

STOCK = np.random.default_rng(0).integers(CAPACITY + 1)
STATUS = pl.DataFrame({"station_id": IDS, "bikes": STOCK})


def route(status=STATUS, stations=STATIONS, demand=DEMAND, **options):
    usual = {"trucks": None if "fleet" in options else 2, "travel_times": MATRIX, "iterations": 300}
    return bikejax.route(demand, stations, status, **usual | options)


def taken_at(time):
    return STATUS.with_columns(time=pl.lit(f"2025-06-29 {time}"))


@pytest.mark.parametrize(
    ("status", "leave", "until"),
    [(None, "05:00", 1440), ("15:00", "16:00", 1440), ("21:00", "22:00", 2880)],
    ids=["morning", "afternoon", "evening"],
)
def test_the_stated_saving_is_that_of_drivers_who_follow_the_sheets(status, leave, until):
    result = route(taken_at(status) if status else STATUS, leave=leave, shift=120)
    results = result.run["results"]
    since = minute_of(status or leave)
    intervals = np.arange(since // 30, until // 30) % 48
    stations = zip(RENTALS[:, intervals], RETURNS[:, intervals], CAPACITY, STOCK, strict=True)
    assert results["lost_before"] == pytest.approx(sum(oracle.penalty(*day)[stock] for *day, stock in stations))
    city = RENTALS, RETURNS, CAPACITY, STOCK, MATRIX
    simulated = trips_saved(result["routes"], *city, minute_of(leave), until, days=3000, status=since)
    assert results["lost_before"] - results["lost_after"] == pytest.approx(simulated, rel=0.03)
    assert result["routes"].columns[-3:] == ["saving", "time", "leave"]


def random_case(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 4))
    capacity = rng.integers(3, 21, count)
    places = ["depot", "depot", *IDS[:4]]
    fleet = pl.DataFrame(
        {
            "truck": list("ABC"[:count]),
            "capacity": capacity,
            "start": rng.choice(places, count),
            "end": rng.choice(places, count),
            "load": rng.integers(capacity + 1) * rng.integers(2, size=count),
            # The first truck sets the shape of the tables, so that they are compiled once.
            "leave_at": ["23:00", *rng.choice(["23:20", "00:10"], count - 1)],
            "shift": [180, *rng.integers(20, 100, count - 1)],
        }
    )
    opens = rng.integers(22 * 60, 26 * 60, len(IDS))
    has_hours = rng.random(len(IDS)) < 0.4

    def clock(minutes):
        return [
            f"{minute // 60 % 24:02d}:{minute % 60:02d}" if has else None
            for minute, has in zip(minutes, has_hours, strict=True)
        ]

    stations = STATIONS.with_columns(
        no_stop=rng.random(len(IDS)) < 0.15,
        weight=rng.choice([1, 1, 3], len(IDS)),
        stop_from=pl.Series(clock(opens), dtype=pl.String),
        stop_to=pl.Series(clock(opens + rng.choice([20, 90, 1380], len(IDS))), dtype=pl.String),
    )
    broken = rng.integers(5, size=len(IDS))
    status = pl.DataFrame({"station_id": IDS, "bikes": rng.integers(CAPACITY - broken + 1), "bikes_disabled": broken})
    return fleet, stations, status


def check_sheets(routes, fleet, stations, status, spare):
    """Drives each sheet by the rules, from the tables alone."""
    rules = {row["station_id"]: row for row in stations.join(status, "station_id").iter_rows(named=True)}
    place = ["depot", *IDS].index
    visited = []
    for (name,), sheet in routes.group_by("truck"):
        truck = fleet.filter(truck=pl.lit(name)).row(0, named=True)
        first, *stops, last = sheet.rows(named=True)
        assert (first["station_id"], last["station_id"]) == (truck["start"], truck["end"])
        assert first["move"] == 0 or truck["start"] == "depot"
        spare += first["move"]
        load = truck["load"] - first["move"]
        room = truck["capacity"]
        ebikes = 0
        free_at = -first["move"]
        here = first
        for stop in stops:
            rule = rules[stop["station_id"]]
            arrive = free_at + TRAVEL[place(here["station_id"]), place(stop["station_id"])] / 60
            begin = minute_of(truck["leave_at"]) + stop["arrive"]
            electric = stop.get("move_electric", 0)
            length = 2 + abs(stop["move"] - electric) + abs(electric) + stop["broken"]
            assert stop["arrive"] >= arrive - 0.02
            assert abs((minute_of(stop["time"]) - begin + 1) % 1440 - 1) <= 0.51
            if rule["stop_from"]:
                opens, closes = minute_of(rule["stop_from"]), minute_of(rule["stop_to"])
                assert (begin - opens + 0.01) % 1440 + length <= (closes - opens) % 1440 + 0.02
            else:
                assert stop["arrive"] <= arrive + 0.02
            load -= stop["move"]
            room -= stop["broken"]
            assert 0 <= stop["load"] == load <= room
            ebikes -= electric
            assert 0 <= ebikes <= load
            assert 0 <= stop.get("leave_electric", 0) <= stop["leave"]
            assert 0 <= stop.get("leave_electric", 0) - electric <= stop["leave"] - stop["move"]
            assert not rule["no_stop"]
            assert stop["broken"] <= rule["bikes_disabled"]
            assert 0 <= stop["leave"] <= rule["capacity"] - rule["bikes_disabled"] + stop["broken"]
            assert 0 <= stop["leave"] - stop["move"] <= rule["capacity"] - rule["bikes_disabled"]
            free_at = stop["arrive"] + length
            here = stop
            visited.append(stop["station_id"])
        assert free_at + TRAVEL[place(here["station_id"]), place(truck["end"])] / 60 <= truck["shift"] + 0.02
        assert last["load"] == load <= truck["load"]
        assert ebikes == 0
    assert spare >= 0
    assert len(set(visited)) == len(visited)
    return len(visited)


@pytest.mark.parametrize("cases", [10, pytest.param(80, marks=pytest.mark.slow)])
def test_random_fleets_keep_every_rule(cases):
    stops = 0
    for seed in range(cases):
        fleet, stations, status = random_case(seed)
        result = route(status, stations, fleet=fleet, broken_value=seed % 3, spare_bikes=seed % 5, iterations=100)
        stops += check_sheets(result["routes"], fleet, stations, status, spare=seed % 5)
    assert stops > 5 * cases


def test_broken_bikes_are_worth_their_value_and_their_docks():
    status = STATUS.with_columns(bikes=pl.Series(CAPACITY // 2), bikes_disabled=3)
    table = route(status, broken_value=2)["routes"].drop_nulls("leave")
    assert table["broken"].sum() > 30
    for stop in table.iter_rows(named=True):
        station = IDS.index(stop["station_id"])
        day = RENTALS[station], RETURNS[station]
        before = oracle.penalty(*day, CAPACITY[station] - 3)[CAPACITY[station] // 2]
        after = oracle.penalty(*day, CAPACITY[station] - 3 + stop["broken"])[stop["leave"]]
        assert stop["saving"] == pytest.approx(before - after + 2 * stop["broken"])
    assert "does not count disabled bikes" in said(route(broken_value=2))


def test_a_still_night_warns_of_traffic_and_of_hours():
    assert "From the status's 06:30, the shift meets" in said(route(taken_at("06:30")))
    assert "meets" not in said(route(taken_at("00:30"))) + said(route())
    assert "Even at the quietest time" in said(route(shift=900))
    assert "hours had no effect" in said(
        route(stations=STATIONS.with_columns(stop_from=pl.lit("6:00"), stop_to=pl.lit("9:00")))
    )


def test_an_evening_shift_takes_the_next_days_kind_and_each_driver_gets_files():
    # The status is from a Sunday.
    kinds = pl.concat(
        [
            DEMAND.with_columns(day=pl.lit("weekday")),
            DEMAND.with_columns(rentals=0.0, returns=0.0, day=pl.lit("weekend")),
        ]
    )
    fleet = pl.DataFrame({"truck": ["Å/1", "a1", "<&>"], "leave_at": ["22:00", "00:30", None], "shift": 45})
    result = route(taken_at("21:50"), demand=kinds, fleet=fleet, depot="s1")
    assert "Truck <&> has no leave_at" in said(result)
    written = {path.name for path in pickle.loads(pickle.dumps(result)).write("out")}
    assert {name for name in written if name.endswith(".gpx")} == {
        "truck-a1.gpx",
        "truck-a1-59cdb0.gpx",
        "truck--6b23c9.gpx",
    }
    assert "Sunday 2025-06-29" in Path("out/truck-a1-59cdb0.html").read_text()
    assert "Monday 2025-06-30" in Path("out/truck-a1.html").read_text()
    points = ElementTree.parse("out/truck--6b23c9.gpx").findall("{*}rte/{*}rtept")
    calls = result["routes"].filter(truck=pl.lit("<&>")).join(STATIONS, "station_id", maintain_order="left")
    assert [(float(point.get("lat")), float(point.get("lon"))) for point in points] == calls["lat", "lon"].rows()

    route(trucks=1, output="out")
    assert [path.name for path in Path("out").glob("truck*.html")] == ["truck-1.html"]


@pytest.mark.parametrize(
    ("options", "span"),
    [
        ({"leave": "02:00", "start": "05:00", "end": "05:00", "shift": 120}, "from 02:00 until 05:00 the next day"),
        ({"leave": "22:00", "start": "12:00", "end": "12:00"}, "from 22:00 until 12:00 the next day"),
        ({"leave": "04:00", "start": "07:00", "end": "10:00"}, "from 04:00 until 10:00"),
        ({"leave": "22:00", "start": "07:00", "end": "10:00"}, "from 22:00 until 10:00 the next day"),
        ({"leave": "05:30", "start": "05:00"}, "from 05:30 until 24:00"),
        ({"leave": "08:00", "start": "07:00", "end": "10:00"}, "from 08:00 until 10:00"),
        ({"leave": "22:00", "status": taken_at("22:10")}, "from 22:00 until 24:00 the next day"),
    ],
)
def test_the_day_that_a_shift_is_for(options, span):
    assert route(**options, iterations=20).run["assumptions"]["Horizon"] == f"Losses count {span}"


def with_hours(first, last):
    return STATIONS.with_columns(stop_from=pl.lit(first), stop_to=pl.lit(last))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": with_hours("08:00", "08:00")}, "station s0 has the hours .* no time at all"),
        ({"stations": with_hours("08:00", None)}, "stop_to blank. Give both"),
        ({"stations": with_hours("08:00", "25:00")}, "Give both as HH:MM"),
        (
            {"stations": pl.concat([with_hours("08:00", "12:00"), with_hours("11:00", "14:00")[:1]])},
            "s0 is listed .* overlapping",
        ),
        ({"stations": STATIONS.with_columns(weight=-1)}, "weight for station s0 is '-1'"),
        (
            {"fleet": pl.DataFrame({"truck": ["A"], "start": "s1", "end": "s2", "shift": 0.1})},
            "A cannot reach its end in time",
        ),
        ({"fleet": pl.DataFrame({"truck": ["A"], "start": "Mill"})}, "start of truck A is 'Mill', which is unknown"),
        ({"fleet": pl.DataFrame({"truck": ["A"]}), "trucks": 1}, "and not both"),
        ({"trucks": None}, "Give either --trucks"),
        ({"leave": "late"}, "--leave is 'late'"),
        ({"leave": "22:00", "shift": 2000}, "at most 1,440 minutes"),
        ({"osrm": "http://127.0.0.1:1"}, "only one of them"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        route(**options)
