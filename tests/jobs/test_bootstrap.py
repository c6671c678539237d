"""How sure a plan is, by redrawn days."""

import numpy as np
import polars as pl
import pytest

import bikejax
from benchmarks.ranges import held, known_city
from bikejax import InputError
from bikejax.demand.redrawing import times_drawn
from tests.cities import all_day, places, random_trips


@pytest.fixture(scope="module")
def city():
    return known_city(np.random.default_rng(1), days=14, weather=0.2, stations=8)


@pytest.mark.parametrize("days", [10, pytest.param(60, marks=pytest.mark.slow)])
def test_nine_ranges_in_ten_hold_the_true_penalty(days):
    random = np.random.default_rng(days)
    by_station = [held(known_city(random, days, weather=0.1))[0] for _ in range(25)]
    assert 0.85 <= np.mean(by_station) <= 0.95


def test_draws_give_the_variance_of_a_mean_and_keep_the_share_of_days_off():
    is_off = np.arange(14) % 7 >= 5
    riders = np.random.default_rng(0).normal(size=14) + 50 * is_off
    times = times_drawn(is_off, 40_000, np.random.default_rng(0))
    np.testing.assert_allclose(times @ is_off, 4)
    variance = sum(len(kind) * kind.var(ddof=1) for kind in (riders[is_off], riders[~is_off]))
    assert (times @ riders).var() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bikes": 40, "start": "12:00", "end": "02:00"},
        {"for_date": "2025-03-17", "contract": pl.DataFrame({"state": ["empty"], "fine": 0.1, "grace": 20})},
        {"by_day": "weekend", "day": "weekday", "estimator": "mean"},
    ],
    ids=["usual", "fixed fleet", "contract", "one kind"],
)
def test_the_plan_stays_as_it_is_and_its_range_is_the_same_in_every_run(city, options):
    plain = bikejax.plan(city.trips, city.stations, **options)["plan"]
    drawn, again = (bikejax.plan(city.trips, city.stations, bootstrap=30, **options)["plan"] for _ in range(2))
    assert drawn.equals(again)
    assert drawn.drop("penalty_low", "penalty_high").equals(plain)
    assert drawn.select(pl.col("penalty").is_between("penalty_low", "penalty_high").all()).item()
    assert 0.1 < (drawn["penalty_high"] - drawn["penalty_low"]).sum() / drawn["penalty"].sum() < 1.5


def test_days_that_are_all_the_same_leave_no_doubt():
    one_day = random_trips([200])
    trips = pl.concat(one_day.with_columns(pl.col("^.*_time$") + pl.duration(days=day)) for day in range(9))
    plan = bikejax.plan(trips, places("abcd", 6), bootstrap=20, estimator="mean")["plan"]
    np.testing.assert_allclose([plan["penalty_low"], plan["penalty_high"]], [plan["penalty"]] * 2)


def test_a_stop_is_within_the_noise_if_it_saves_little(city):
    plan = bikejax.plan(city.trips, city.stations, censoring="off")["plan"]
    half_full = plan["capacity"] // 2
    one_off = plan["target"] + pl.Series(np.where(plan["target"] > half_full, -1, 1))
    far_off = pl.Series(np.where(plan["target"] > half_full, 0, plan["capacity"]))

    def share_within_noise(bikes):
        status = plan.select("station_id", bikes=bikes)
        options = {"status": status, "bikes": plan["target"].sum(), "tolerance": 0, "censoring": "off"}
        result = bikejax.plan(city.trips, city.stations, bootstrap=100, **options)
        return len(result.run["results"]["within_noise"][0]) / len(result["stops"])

    assert share_within_noise(one_off) > 0.5
    assert share_within_noise(far_off) == 0


@pytest.mark.parametrize("way", [{"dock_cost": 0.1}, {"move_docks": 30, "min_capacity": 1, "max_capacity": 70}])
def test_more_docks_pay_surely_where_few_are_and_never_where_many_are(city, way):
    stations = city.stations.with_columns(capacity=pl.Series([2, 70] * 4))
    docks = bikejax.plan_capacity(city.trips, stations, bootstrap=40, censoring="off", **way)["capacity"]
    assert docks.columns[-3:] == ["chance_more", "rentals_served", "returns_served"]
    assert docks["chance_more"][1::2].max() == 0
    assert docks["chance_more"][::2].min() > 0.9


def test_the_chance_of_more_docks_is_in_doubt_at_the_best_capacity(city):
    options = {"dock_cost": 0.1, "censoring": "off"}
    best = bikejax.plan_capacity(city.trips, city.stations, **options)["capacity"]["capacity"]
    rebuilt = city.stations.with_columns(capacity=best)
    chance = bikejax.plan_capacity(city.trips, rebuilt, bootstrap=100, **options)["capacity"]["chance_more"]
    assert 0.15 < chance.mean() < 0.65


def test_what_cannot_be_redrawn_says_why(city):
    with pytest.raises(InputError, match="a demand table has only their means"):
        bikejax.plan(all_day(a=(1, 1)), places("a"), bootstrap=10)
    with pytest.raises(InputError, match=r"at least 5 days .* have 3 days\."):
        bikejax.plan_capacity(city.trips, city.stations, bootstrap=10, to_date="2025-03-05")
    with pytest.raises(InputError, match="4 days of the kind weekend"):
        bikejax.plan(city.trips, city.stations, bootstrap=10, by_day="weekend")
    with pytest.raises(InputError, match="--bootstrap is 1"):
        bikejax.plan(city.trips, city.stations, bootstrap=1)
