"""Closed is not empty, and quiet is not missing. All data is synthetic."""

import datetime

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax.time.instants import Instant

MONDAY = np.datetime64("2025-03-03", "ms")
IDS = list("abcde")
STATIONS = pl.DataFrame({"station_id": IDS, "capacity": 60})


def trips(per_day, hours=(7, 21), at=IDS, first=MONDAY, seed=0):
    """Exactly so many trips on each day. A station gets back each day what it lent."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(len(per_day)), per_day)
    seconds = 86_400 * day + rng.integers(3600 * hours[0], 3600 * hours[1] - 600, len(day))
    start = np.datetime64(first, "ms") + seconds.astype("timedelta64[s]")
    origin = rng.choice(at, len(day))
    destination = origin[np.lexsort((rng.random(len(day)), day))]
    return pl.DataFrame({"started_at": start, "ended_at": start + 600_000, "from": origin, "to": destination})


def polls(rides, days):
    """The true status every half hour, from 30 bikes in 60 docks."""
    times = MONDAY + np.arange(48 * days) * 1_800_000
    rows = []
    for station in IDS:
        lent = np.searchsorted(np.sort(rides.filter(pl.col("from") == station)["started_at"]), times)
        back = np.searchsorted(np.sort(rides.filter(pl.col("to") == station)["ended_at"]), times)
        rows.append(pl.DataFrame({"station_id": station, "time": times, "bikes": 30 - lent + back}))
    return pl.concat(rows).with_columns(docks=60 - pl.col("bikes"))


def estimate(rides, stations=None, **options):
    return bikejax.estimate_demand(rides, stations, estimator="mean", **options)


def rentals(result, **where):
    return result["demand"].filter(pl.lit(True), **where)["rentals"].sum()


def warnings_of(result):
    return " ".join(result.run["warnings"])


@pytest.mark.parametrize("mean", [2, 5, 10, 20])
@pytest.mark.parametrize("weather", [4, 1000], ids=["uneven days", "even days"])
def test_a_small_system_keeps_its_quiet_days(mean, weather):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        per_day = rng.poisson(mean * np.tile([1] * 5 + [0.6] * 2, 26) * rng.gamma(weather, 1 / weather, 182))
        assert rentals(estimate(trips(per_day, seed=seed))) == pytest.approx(per_day.mean(), rel=0.02), seed


def test_the_chosen_days_may_begin_and_end_with_quiet_ones():
    result = estimate(trips([0, 2, 1, 3, 2, 2, 0]), from_date="2025-03-03", to_date="2025-03-09")
    assert rentals(result) == pytest.approx(10 / 7)


@pytest.mark.parametrize("length", [1, 3, 10])
def test_a_festival_does_not_make_the_ordinary_days_look_missing(length):
    per_day = np.array([15] * 30 + [2000] * length + [15] * 30)
    assert rentals(estimate(trips(per_day))) == pytest.approx(per_day.mean())


@pytest.mark.parametrize(("mean", "length"), [(3, 14), (20, 1), (500, 2)])
def test_missing_days_are_left_out_and_listed(mean, length):
    per_day = np.array([mean] * 30 + [0] * length + [mean] * 30)
    result = estimate(trips(per_day))
    assert rentals(result) == pytest.approx(mean)
    (entry,) = result.run["left_out"]
    assert (entry["count"], entry["ids"][0]) == (length, "2025-04-02")


@pytest.mark.parametrize("mean", [10, 200, 3000])
def test_short_sundays_are_opening_hours_and_no_outage(mean):
    rides = pl.concat([trips(([mean] * 6 + [0]) * 4), trips(([0] * 6 + [mean // 3]) * 4, hours=(12, 16), seed=1)])
    result = estimate(rides)
    assert rentals(result) == pytest.approx(len(rides) / 28)
    assert not result.run["left_out"]


def test_short_sundays_add_no_riders_turned_away():
    rides = pl.concat([trips(([400] * 6 + [0]) * 4), trips(([0] * 6 + [120]) * 4, hours=(12, 16), seed=1)])
    assert rentals(estimate(rides, STATIONS, censoring="auto")) == pytest.approx(len(rides) / 28, rel=0.01)


def test_a_day_that_is_closed_every_week_has_no_demand():
    rides = trips(([70] * 6 + [0]) * 4 + [70])
    result = estimate(rides)
    assert rentals(result) == pytest.approx(len(rides) / 29)
    assert "no trips on Sundays" in result.run["assumptions"]["Closed"]
    assert rentals(estimate(rides, for_date="2025-04-05")) == pytest.approx(70)


@pytest.mark.parametrize("closed", ["flags", "no bikes"])
def test_a_history_of_closed_nights_adds_no_riders(closed):
    rides = trips([100] * 14)
    is_open = pl.col("time").dt.hour().is_between(7, 20)
    shown = {
        "flags": {"is_renting": is_open, "is_returning": is_open},
        "no bikes": {"bikes": pl.col("bikes") * is_open},
    }
    result = estimate(rides, STATIONS, status_history=polls(rides, 14).with_columns(**shown[closed]))
    assert rentals(result) == pytest.approx(100, rel=0.001)
    assert result["censoring"]["time_empty"].max() == pytest.approx(0, abs=1e-6)


def test_one_station_with_its_own_opening_hours_turns_nobody_away():
    rides = pl.concat([trips([100] * 14, at=IDS[1:]), trips([20] * 14, hours=(10, 16), at=["a"])])
    is_open = (pl.col("station_id") != "a") | pl.col("time").dt.hour().is_between(10, 15)
    result = estimate(rides, STATIONS, status_history=polls(rides, 14).with_columns(is_renting=is_open))
    assert rentals(result, station_id="a") == pytest.approx(20)


@pytest.mark.parametrize(("frozen", "word"), [(IDS, "frozen"), (["a"], "stuck")], ids=["the feed", "one station"])
def test_a_frozen_status_is_unobserved_time(frozen, word):
    rides = trips([100] * 21)
    is_frozen = pl.col("station_id").is_in(frozen) & (pl.col("time") >= datetime.datetime(2025, 3, 10))
    if len(frozen) == 1:
        # Trucks keep a busy one-way station stocked.
        rides = rides.with_columns(to=pl.col("to").replace("a", "b"))
    history = polls(trips([100] * 21), 21).with_columns(bikes=pl.when(is_frozen).then(0).otherwise("bikes"))
    result = estimate(rides, STATIONS, status_history=history)
    assert rentals(result) == pytest.approx(100, rel=0.01)
    assert word in warnings_of(result)


def test_a_frozen_history_as_the_input_does_not_lower_demand():
    history = polls(trips([100] * 21), 21)
    is_frozen = pl.col("time") >= datetime.datetime(2025, 3, 17)
    frozen = history.with_columns(bikes=pl.when(is_frozen).then(30).otherwise("bikes"))
    assert rentals(estimate(frozen)) == pytest.approx(rentals(estimate(history.filter(~is_frozen))), rel=0.01)


@pytest.mark.parametrize(
    ("per_day", "evidence"),
    [
        ([20] * 20 + [0] * 22, "stopped"),
        (([0] * 9 + [150] + [0] * 4) * 3, "events"),
        ([0] * 38 + [20] * 4, "enough"),
        ([20] * 37 + [0] * 5, "enough"),
    ],
    ids=["stopped", "events", "new", "a short closure"],
)
def test_a_dormant_station_gets_no_order_from_trips_or_from_their_demand_table(per_day, evidence):
    own = trips(per_day, at=["a"]).with_columns(to=pl.lit("b"))
    rides = pl.concat([trips([150] * 42, at=IDS[1:]), own])
    status = pl.DataFrame({"station_id": IDS, "bikes": [0, 60, 30, 30, 30]})
    estimate(rides, output="demand.csv")
    for source in (rides, "demand.csv"):
        result = bikejax.plan(source, STATIONS, status=status, estimator="mean")
        assert result["plan"]["evidence"][0] == evidence
        assert ("a" in result["stops"]["station_id"]) == (evidence == "enough")
        assert ("get no order: a" in warnings_of(result)) == (evidence != "enough")


def test_the_weekend_is_the_countrys():
    rides = trips([90, 90, 90, 90, 20, 20, 90] * 4, first="2025-01-06")
    assert rentals(estimate(rides, holidays="il", for_date="2025-02-09")) == pytest.approx(90)
    assert rentals(estimate(rides, holidays="IL", days="weekends")) == pytest.approx(20)
    assert rentals(estimate(rides, holidays="IL", by_day="weekend"), day="weekday") == pytest.approx(90)
    assert rentals(estimate(rides, holidays="IL", days="fri")) == pytest.approx(20)


def test_a_make_up_day_is_a_working_day():
    # China worked on Saturday 11 October 2025.
    rides = trips([90, 90, 90, 20, 90, 90, 90, 90, 90, 20, 20], first="2025-10-09")
    assert rentals(estimate(rides, holidays="CN", days="weekends")) == pytest.approx(20)


@pytest.mark.parametrize("code", ["DE-Augsburg", "de-AUGSBURG"])
def test_a_region_in_any_letter_case(code):
    rides = trips([90] * 4 + [20] * 3, first="2025-08-04")
    assert rentals(estimate(rides, holidays=code, days="weekdays")) == pytest.approx(90)


def test_today_is_that_of_the_statuss_feed_and_the_small_hours_name_their_tomorrow(monkeypatch, write):
    zones = []
    now = Instant(datetime.datetime(2025, 3, 17, 1, 30))
    monkeypatch.setattr(Instant, "now", lambda zone: zones.append(zone) or now)
    write("feed/system_information.json", '{"data": {"timezone": "Asia/Tokyo"}}')
    write("feed/station_status.json", '{"data": {"stations": [{"station_id": "a", "num_bikes_available": 3}]}}')
    result = bikejax.plan(trips([30] * 14), STATIONS, status="feed", for_date="tomorrow", estimator="mean")
    assert zones == ["Asia/Tokyo"]
    assert "plans Tuesday 2025-03-18" in warnings_of(result)
