"""`--for`, `--holidays` and `--rolling`, on synthetic trips."""

import datetime

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.samples import STATIONS, daily, rides

WORKING = [day for day in range(3, 31) if day % 7 not in (1, 2)]


def test_the_rule_for_one_day():
    counts = np.random.default_rng(0).integers(6, 12, (len(WORKING), 2))
    weekends = rides([8, 9, 15, 16, 22, 23], "12:00", 9, "2", "1")
    days = [
        rides([day], "08:00", n, origin)
        for day, row in zip(WORKING, counts, strict=True)
        for origin, n in zip("13", row, strict=True)
    ]
    trips, past = pl.concat([weekends, *days]), np.array(WORKING) < 26
    w, u = (past * 2.0 ** (np.array(WORKING) / half_life) for half_life in (28, 7))
    expected = w @ counts / (w @ counts.sum(axis=1)) * (u @ counts.sum(axis=1)) / u.sum()
    found = daily(trips, for_date="2025-03-26", estimator="adaptive")
    assert (found["1"][0], found["3"][0]) == pytest.approx(expected)
    assert daily(trips, for_date="2025-03-29") == {"1": (0, 9), "2": (9, 0)}


def test_holidays_count_as_days_off():
    # Day 62 is the first of May.
    trips = pl.concat([rides([59, 60, 61, 63], "08:00", 10), rides([57, 58, 62], "13:00", 8, "2", "1")])
    assert daily(trips, for_date="2025-05-01", holidays="no") == daily(trips, days="weekends", holidays="DE-BY")
    assert daily(trips, days="weekdays", holidays="NO")["1"] == (10, 0)
    assert daily(trips, days="weekdays")["1"] == (8, 1.6)


def test_tomorrow_is_by_the_citys_clock_and_old_trips_give_a_warning():
    tomorrow = (datetime.datetime.now(datetime.UTC) + datetime.timedelta(1, hours=14)).date()
    result = bikejax.estimate_demand(
        rides(range(3, 17), "08:00", 6), for_date="tomorrow", timezone="Pacific/Kiritimati"
    )
    assert f"older than {tomorrow}" in " ".join(result.run["warnings"])


def test_pooling_gives_a_warning_only_where_it_costs():
    alike = rides(range(3, 31), "08:00", 6)
    unlike = pl.concat([rides(WORKING, "08:00", 6), rides(sorted({*range(3, 31)} - {*WORKING}), "08:00", 6, "2", "1")])
    stations = STATIONS.with_columns(capacity=8)
    assert not bikejax.plan(alike, stations, censoring="off").run["warnings"]
    assert "--for tomorrow" in bikejax.plan(unlike, stations, censoring="off").run["warnings"][0]


def test_rolling_plans_each_day_as_for_would_and_no_later_day_leaks_in(town):
    def predicted(trips):
        return bikejax.backtest(trips, town.stations, "2025-06-16", rolling=True)["backtest_days"][
            "predicted"
        ].to_list()

    whole = predicted(town.trips)
    for i in (0, 5):
        night = bikejax.plan(town.trips, town.stations, for_date=f"2025-06-{16 + i}", censoring="off")
        assert whole[i] == pytest.approx(night["plan"]["penalty"].sum())
    # From the third test day on, every trip is reversed and doubled.
    later = town.trips.filter(pl.col("started_at") >= "2025-06-18").drop("ride_id")
    reversed_ = later.with_columns(start_station_id="end_station_id", end_station_id="start_station_id")
    changed = predicted(
        pl.concat([town.trips.filter(pl.col("started_at") < "2025-06-18").drop("ride_id"), reversed_, reversed_])
    )
    assert changed[:3] == pytest.approx(whole[:3], abs=1e-7)
    assert changed[3] != pytest.approx(whole[3], rel=0.01)
