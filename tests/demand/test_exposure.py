"""Only time that was observed counts. All data is synthetic."""

import datetime

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.samples import STATIONS, daily, left_out, rides

WEEK = range(3, 8)
HOURS = np.arange(48) / 2
PROFILE = 0.01 + np.exp(-((HOURS - 8) ** 2) / 2) + np.exp(-((HOURS - 17.5) ** 2) / 4) + 0.4 * (abs(HOURS - 14) < 7)
MONDAY = datetime.datetime(2025, 3, 3)


def commuters(days):
    return pl.concat([rides(days, "08:00", 6), rides(days, "17:00", 6, "2", "1")])


def poisson(trips_a_day, seed, volume=(1,) * 14, stations=8):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(trips_a_day * np.outer(volume, PROFILE / PROFILE.sum())).ravel()
    seconds = 1800 * np.arange(counts.size).repeat(counts) + rng.integers(1800, size=counts.sum())
    start = np.datetime64(MONDAY, "ms") + seconds.astype("timedelta64[s]")
    ends = rng.integers(stations, size=(2, len(start))).astype(str)
    times = {"started_at": start, "ended_at": start + rng.integers(120, 1500, len(start)).astype("timedelta64[s]")}
    return pl.DataFrame({**times, "start_station_id": ends[0], "end_station_id": ends[1]})


def at(day, hour=0):
    return MONDAY + datetime.timedelta(day, hours=hour)


def estimate(trips, **options):
    return bikejax.estimate_demand(trips, estimator="mean", **options)


def rates(trips, **options):
    return estimate(trips, **options)["demand"]["rentals", "returns"].to_numpy()


@pytest.mark.parametrize("estimator", ["mean", "adaptive"])
def test_long_rentals_make_no_days(estimator):
    trips = pl.concat([rides(range(10, 15), "08:00", 12), rides(WEEK, "09:00", 1, "3", "3", minutes=7 * 1440)])
    assert daily(trips, estimator=estimator) == {"1": (12, 0), "2": (0, 12), "3": (0, 1)}
    assert estimate(trips).run["left_out"][0]["ids"] == [f"2025-03-0{day}" for day in WEEK]


def test_an_export_cut_at_both_ends():
    trips = pl.concat([commuters(range(3, 7)), rides([7], "00:00", 1, "3", "3")]).filter(
        pl.col("started_at") >= at(0, 17)
    )
    assert daily(trips) == daily(trips, interval=1440) == {"1": (6, 6), "2": (6, 6), "3": (0.25, 0.25)}
    assert all(text in str(estimate(trips)) for text in ("2025-03-03 00:00-17:00", "2025-03-07 00:30-24:00"))


def test_days_of_outage_with_a_trip_each():
    totals = daily(pl.concat([commuters([3, 4, 7]), rides([5, 6], "00:00", 1, "3", "3")]))
    assert totals["1"] == totals["2"] == (6, 6)


def test_one_day_in_utc_is_one_day():
    start = [f"2023-01-10 {hour:02}:10:00+00:00" for hour in range(24)]
    trips = pl.DataFrame({"started_at": start, "ended_at": start, "from": "a", "to": "a"})
    assert daily(trips, timezone="Europe/Oslo")["a"] == (24, 24)


@pytest.mark.parametrize("estimator", ["mean", "adaptive"])
def test_a_closure_in_mid_period(estimator):
    trips = pl.concat([rides([3, 4, 13, 14], "08:00", 12), rides([*WEEK, *range(10, 15)], "09:00", 6, "3")])
    assert daily(trips, estimator=estimator)["1"] == (12, 0)
    assert "1 from 2025-03-05 to 2025-03-12" in str(estimate(trips))


def test_a_station_used_only_at_weekends_is_not_closed_in_between():
    trips = pl.concat([rides(range(3, 31), "09:00", 6, "3"), rides([8, 9, 15, 16, 22, 23, 29, 30], "12:00", 14)])
    assert daily(trips)["1"] == (4, 0)


def test_skipped_dates(cli):
    pl.concat([rides([3, 4, 6, 7], "08:00", 10), rides([5], "13:00", 5, "2", "1")]).write_csv("trips.csv")
    assert daily("trips.csv")["1"] == (8, 1)
    for skipped in ("2025-03-05", [datetime.date(2025, 3, 5), "2025-03-06..2025-03-09"]):
        assert daily("trips.csv", skip_dates=skipped)["1"] == (10, 0)
    assert "on 2 days" in cli("demand trips.csv --skip-dates 2025-03-03,2025-03-05..2025-03-06 -o d.csv").stdout
    with pytest.raises(bikejax.InputError, match="runs backward"):
        daily("trips.csv", skip_dates="2025-03-06..2025-03-05")


def test_times_rounded_to_the_hour_are_spread_over_it():
    result = estimate(pl.concat([rides(range(3, 7), f"0{hour}:00", 1, minutes=0) for hour in (7, 8, 9) * 4]))
    assert result["demand"].filter(station_id="1")["rentals"][13:21].to_list() == [0, 2, 2, 2, 2, 2, 2, 0]
    assert "rounded to 60 minutes" in str(result)


@pytest.mark.parametrize("trips_a_day", [30, 100, 1000, 30_000])
def test_clean_data_loses_no_day_whatever_the_weather(trips_a_day):
    for seed in range(1 if trips_a_day > 1000 else 8):
        weather = np.where(np.arange(14) == seed, max(0.08, 10 / trips_a_day), 1)
        trips = poisson(trips_a_day, seed, weather)
        result = estimate(trips)
        assert result["demand"]["rentals"].sum() == pytest.approx(len(trips) / 14), seed
        assert not result.run["warnings"] + result.run["left_out"], seed


def test_winter_is_not_judged_by_summer():
    trips = poisson(2000, 0, np.geomspace(1, 0.005, 90))
    assert estimate(trips)["demand"]["rentals"].sum() == pytest.approx(len(trips) / 90)


@pytest.mark.parametrize("trips_a_day", [30, 300, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_stray_rows_change_no_rate(trips_a_day, seed):
    trips = poisson(trips_a_day, seed)
    some = trips.filter(pl.col("started_at").dt.hour().is_between(9, 20)).sample(5, seed=seed)
    moved = [
        some[i].with_columns(pl.col(pl.Datetime).dt.offset_by(by))
        for i, by in enumerate(["-10y", "1y", "-125y", "-17d", "-40d"])
    ]
    np.testing.assert_allclose(rates(pl.concat([trips, *moved])), rates(trips))


@pytest.mark.parametrize("trips_a_day", [100, 1000, 10_000])
@pytest.mark.parametrize("seed", range(3))
def test_cutting_the_first_and_last_day_changes_rates_only_by_noise(trips_a_day, seed):
    trips, (first, last) = poisson(trips_a_day, seed, [1] * 5), np.random.default_rng(seed).uniform([10, 2], [23, 16])
    cut = trips.filter(pl.col("started_at").is_between(at(0, first), at(4, last)))
    whole, part = (rates(some, interval=360)[:, 0].reshape(-1, 4).sum(axis=0) for some in (trips, cut))
    # The mean of three of five days differs from that of all five by this standard deviation.
    assert (abs(part - whole) <= 4 * np.sqrt(whole * (1 / 3 - 1 / 5)) + 0.5).all()


def test_an_outage_of_some_hours():
    trips = poisson(3000, 1, [1] * 4)
    cut = trips.filter(~pl.col("started_at").is_between(at(1, 7.2), at(1, 19.1)))
    assert rates(cut)[:, 0].sum() == pytest.approx(len(trips) / 4, rel=0.015)
    assert "2025-03-04 07:00-19:" in str(estimate(cut))


def test_separate_daily_exports_by_end_time():
    trips = poisson(8000, 2).filter(pl.col("ended_at").dt.day().is_in([4, 7, 11, 14]))
    assert rates(trips)[:, 0].sum() == pytest.approx(8000, rel=0.015)


def test_a_backtest_counts_no_stray_day_and_predicts_nothing_for_a_closed_station():
    others = rides(range(3, 17), "09:00", 9, "3")
    trips = pl.concat([others, rides(range(3, 10), "08:00", 12), rides([25], "12:00", 1, "3")])
    result = bikejax.backtest(trips, STATIONS, "2025-03-10")
    assert len(result["backtest_days"]) == 7
    assert result["backtest_stations"]["predicted"][0] == 0
    assert left_out(result)["test days", "too few trips for the system to have been recording"] == 1
