import math

import jax
import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.samples import STATIONS, steady_demand

ONE = pl.DataFrame({"station_id": ["a"], "capacity": [6]})
RENTALS, RETURNS = np.array([1.0, 5.0, 2.0, 3.0]), np.array([2.0, 0.5, 6.0, 1.0])
DAY = pl.DataFrame(
    {"station_id": "a", "start": ["00:00", "06:00", "12:00", "18:00"], "rentals": RENTALS, "returns": RETURNS}
)


def curve(demand=DAY, **options):
    return bikejax.plan(demand, ONE, **options)["curves"]["penalty"].to_numpy()


def test_tables_against_scipy():
    with jax.enable_x64(False):
        result = bikejax.plan(DAY, ONE, return_penalty=2, tolerance=0.7)
    lost = oracle.losses(RENTALS, RETURNS, 6)
    penalty = [1, 2] @ lost
    target, fine = penalty.argmin(), np.flatnonzero(penalty <= penalty.min() + 0.7)
    assert result["plan"].columns == [
        "station_id",
        "name",
        "capacity",
        "target",
        "low",
        "high",
        "lost_rentals",
        "lost_returns",
        "penalty",
        "evidence",
        "minutes_empty",
        "minutes_full",
    ]
    assert result["plan"].row(0)[2:-3] == pytest.approx(
        (6, target, fine[0], fine[-1], *lost[:, target], penalty.min()), abs=1e-8
    )
    assert result["curves"].columns == ["station_id", "stock", "lost_rentals", "lost_returns", "penalty"]
    assert oracle.error(result["curves"].drop("station_id").to_numpy().T, [range(7), *lost, penalty]) < 1e-8


@pytest.mark.parametrize(
    ("horizon", "intervals", "shares"),
    [
        ({"start": "06:00"}, [1, 2, 3], 1),
        ({"end": "09:00"}, [0, 1], [1, 0.5]),
        ({"start": "21:00", "end": "06:00"}, [3, 0], [0.5, 1]),
        ({"start": "12:00", "end": "12:00"}, [2, 3, 0, 1], 1),
        ({"start": "00:00", "end": "24:00"}, [0, 1, 2, 3], 1),
    ],
)
def test_horizons(horizon, intervals, shares):
    assert (
        oracle.error(curve(**horizon), oracle.penalty(RENTALS[intervals] * shares, RETURNS[intervals] * shares, 6))
        < 1e-8
    )


def test_tables_that_are_shuffled_or_cross_midnight():
    night = DAY.with_columns(start=pl.Series(["22:00", "23:00", "00:00", "01:00"]))
    for table in (DAY[[2, 0, 3, 1]], night, night[[2, 0, 3, 1]]):
        assert oracle.error(curve(table), oracle.penalty(RENTALS, RETURNS, 6)) < 1e-8
    assert oracle.error(curve(night, start="00:00"), oracle.penalty(RENTALS[2:], RETURNS[2:], 6)) < 1e-8
    with pytest.raises(bikejax.InputError, match="leave no interval"):
        curve(night, start="09:00", end="10:00")


def test_each_kind_of_day_gets_a_target_and_runs_into_the_next_morning():
    week = pl.concat([DAY.with_columns(day=pl.lit("fri")), DAY.with_columns(rentals=0.0, day=pl.lit("sat"))])
    result = bikejax.plan(week, ONE, start="18:00", end="06:00")
    assert result["plan"]["day"].to_list() == ["fri", "sat"]
    assert oracle.error(result["curves"].filter(day="fri")["penalty"], oracle.penalty([3, 0], [1, 2], 6)) < 1e-8
    assert oracle.error(curve(week, day="Saturday"), oracle.penalty(np.zeros(4), RETURNS, 6)) < 1e-8


def test_patience():
    result = bikejax.plan(DAY, ONE, patience=120, rental_wait_penalty=0.01, return_wait_penalty=0.02, visits=True)
    expected = oracle.waiting(RENTALS, RETURNS, 6, 360, oracle.exponential(120, 120))
    assert oracle.error(result["curves"]["penalty"], [1, 1, 0.01, 0.02] @ expected) < 1e-8
    assert oracle.error(result["curves"].select("rental_wait", "return_wait").to_numpy().T, expected[2:]) < 1e-8
    assert bikejax.plan(DAY, ONE, patience=math.inf)["plan"]["lost_rentals"].item() < 1e-8


def test_trips_and_their_demand_table_give_one_plan(town):
    bikejax.estimate_demand(town.trips, town.stations, by_day="weekend", output="demand.csv")
    direct, stored = (
        bikejax.plan(town.trips, town.stations, by_day="weekend"),
        bikejax.plan("demand.csv", town.stations),
    )
    assert oracle.error(direct["curves"]["penalty"], stored["curves"]["penalty"]) < 1e-12


def test_a_limited_fleet_is_not_parked_where_nobody_rides():
    demand = steady_demand(["1", "2"], [0.5, 1.0], 3.0)
    result = bikejax.plan(demand, STATIONS, bikes=8)
    plan = result["plan"]
    assert (plan["target"].sum(), plan["target"][2]) == (8, 0)
    assert plan["target"].is_between(plan["low"], plan["high"]).all()
    assert result["fleet"]["penalty"][8] == pytest.approx(plan["penalty"].sum())
    assert result.run["results"]["bike_value"] == pytest.approx([-result["fleet"]["penalty"].diff()[9]])
    assert result.run["left_out"][0]["ids"] == ["3"]
    assert bikejax.plan(demand, STATIONS, bikes=13)["plan"]["target"].to_list() == [4, 6, 3]
    with pytest.raises(bikejax.InputError, match="from 0 to 18"):
        bikejax.plan(demand, STATIONS, bikes=19)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,08:00,-1,1", "rentals for station a at 08:00 is '-1'"),
        ("a,08:00,1,NaN", "returns for station a at 08:00 is missing or not a number"),
        ("a,08:00,inf,1", "is 'inf'"),
        ("a,08:00,100001,1", "from 0 to 100,000"),
        ("a,8h,1,1", "Give a time as HH:MM"),
        ("a,07:00,1,1", "more than one row for station a at 07:00"),
    ],
)
def test_bad_demand_tables(write, row, message):
    with pytest.raises(bikejax.InputError, match=f"demand.csv.*{message}"):
        curve(write("demand.csv", f"station_id,start,rentals,returns\na,07:00,1,1\n{row}\n"))
