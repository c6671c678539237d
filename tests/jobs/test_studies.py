"""The jobs beyond a plan: capacity, sensitivity, the backtest and the thesis."""

import datetime

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.samples import HEADER, STATIONS, steady_demand

RENTALS = [9.0, 1.0]
DEMAND = steady_demand(["1", "2"], RENTALS)


def lowest(rentals, docks):
    return oracle.penalty([rentals], [1.0], docks).min()


def test_priced_docks_with_limits_and_prices_by_station():
    stations = STATIONS.with_columns(max_capacity=pl.Series([7, None, None]), dock_cost=pl.Series([None, 0.02, None]))
    result = bikejax.plan_capacity(DEMAND, stations, dock_cost=0.2, max_capacity=12)
    assert result["frontier"].columns == ["station_id", "capacity", "target", "penalty"]
    assert (
        oracle.error(result["frontier"]["penalty"][:24], [lowest(r, c) for r in RENTALS for c in range(1, 13)]) < 1e-8
    )
    second = 1 + np.argmin([lowest(1, c) + 0.02 * c for c in range(1, 13)])
    assert result["capacity"].columns[:6] == ["station_id", "capacity_now", "capacity", "target", "penalty", "evidence"]
    # The third station is not in the demand, so it keeps its docks.
    assert result["capacity"]["capacity"].to_list() == [7, second, 8]
    assert result.run["results"]["on_edge"] == ["1"]


def test_a_cost_table_is_a_step_function():
    steps = pl.DataFrame({"station_id": [None, None, "2"], "capacity": [5, 10, 3], "cost": [1.0, 2.5, 9.0]})
    result = bikejax.plan_capacity(DEMAND, STATIONS, cost_table=steps, bikes=9)["capacity"]
    assert result["capacity"].to_list() == [10, 3, 8]
    assert result["target"].sum() == 9


def test_moving_docks():
    result = bikejax.plan_capacity(DEMAND, STATIONS, move_docks=3, min_capacity=2, max_capacity=9)
    assert result["capacity"]["capacity"].to_list() == [7, 3, 8]
    assert oracle.error(result["moves"]["penalty"], [lowest(9, 4 + n) + lowest(1, 6 - n) for n in range(4)]) < 1e-8
    with pytest.raises(bikejax.InputError, match="allow from 12 to 18 docks, and there are 10"):
        bikejax.plan_capacity(DEMAND, STATIONS, move_docks=3, min_capacity=6, max_capacity=9)


def test_kinds_of_day_are_weighted_by_how_often_they_come():
    def best(first, second, **options):
        week = pl.concat(
            [
                steady_demand(["1"], 1.0).with_columns(day=pl.lit(first)),
                steady_demand(["1"], 9.0).with_columns(day=pl.lit(second)),
            ]
        )
        return bikejax.plan_capacity(week, STATIONS, dock_cost=0.2, max_capacity=15, **options)["capacity"]["capacity"][
            0
        ]

    expected = 1 + np.argmin([(5 * lowest(1, c) + 2 * lowest(9, c)) / 7 + 0.2 * c for c in range(1, 16)])
    assert best("weekday", "weekend") == best("term", "holiday", day_weights={"term": 5, "holiday": 2}) == expected
    with pytest.raises(bikejax.InputError, match="--day-weights"):
        best("term", "holiday")


def test_sensitivity_of_the_thesis_station(peaks):
    starts = [f"{minute // 60:02d}:{minute % 60:02d}" for minute in range(360, 1440, 15)]
    demand = pl.DataFrame({"station_id": "p", "start": starts, "rentals": peaks[0], "returns": peaks[1]})
    result = bikejax.sensitivity(demand, pl.DataFrame({"station_id": ["p"], "capacity": [30]}), scales=[0.8], draws=3)
    slopes = result["sensitivity"]
    assert slopes.columns == ["station_id", "start", "d_rentals", "d_returns"]
    assert slopes.row(8) == ("p", "08:00", pytest.approx(0.782701, abs=1e-6), pytest.approx(-0.728970, abs=1e-6))
    best = slopes.sort("d_rentals").row(0)
    assert result["incentives"].row(0)[2:] == ("rental", best[1], -best[2])
    shrunk = oracle.penalty(0.8 * peaks[0], 0.8 * peaks[1], 30)
    expected = shrunk.argmin(), shrunk.argmin() - 30, shrunk.min(), shrunk[30] - shrunk.min(), np.ptp(shrunk)
    assert result["scenarios"].row(0)[3:] == pytest.approx(expected)
    assert result["scenarios"]["penalty"].n_unique() == 4


def test_backtest_against_a_plain_loop(town):
    options = {"days": "weekdays", "start": "05:00", "end": "02:00"}
    result = bikejax.backtest(town.trips, town.stations, "2025-06-16", **options)
    plan = bikejax.plan(town.trips, town.stations, to_date="2025-06-15", censoring="off", **options)["plan"]
    times = town.trips.with_columns(pl.col("started_at", "ended_at").str.to_datetime())
    events = sorted(
        [(t, 0, s) for t, s in times["ended_at", "end_station_id"].rows()]
        + [(t, 1, s) for t, s in times["started_at", "start_station_id"].rows()]
    )
    totals = np.zeros(4)
    for station, capacity, target in plan["station_id", "capacity", "target"].rows():
        lost = []
        for opens in (datetime.datetime(2025, 6, day, 5) for day in range(16, 21)):
            day = [
                1 - 2 * rents
                for time, rents, at in events
                if at == station and opens <= time < opens + datetime.timedelta(hours=21)
            ]
            lost.append([sum(oracle.replay(day, capacity, stock)) for stock in range(capacity + 1)])
        fixed = np.sum(lost, axis=0)
        totals += fixed[target], fixed[capacity // 2], fixed.min(), np.min(lost, axis=1).sum()
    assert result["backtest"]["policy", "lost"].rows() == list(
        zip(["model", "half_full", "best_fixed", "hindsight"], totals, strict=True)
    )
    assert result["backtest_days"]["predicted"][0] == pytest.approx(plan["penalty"].sum())
    assert "trucks" in str(result)


def test_returns_come_first_within_a_timestamp(write):
    rows = [
        "2024-03-04 08:00,2024-03-04 08:10,1,1",
        "2024-03-05 09:00,2024-03-05 09:10,1,",
        "2024-03-05 08:50,2024-03-05 09:00,,1",
    ]
    stations = pl.DataFrame({"station_id": ["1"], "capacity": [1]})
    result = bikejax.backtest(write("trips.csv", "\n".join([HEADER, *rows])), stations, "2024-03-05")
    assert result["backtest"].filter(policy="half_full")["lost"].item() == 0


@pytest.mark.usefixtures("optimised")
def test_every_table_of_the_thesis_comes_out():
    figures = bikejax.reproduce_thesis()
    assert dict(figures["verdict"].value_counts().rows()) == {
        "agrees": 709,
        "known error": 2,
        "inside": 304,
        "outside": 6,
    }
    assert figures.filter(verdict="known error")["computed"].to_list() == pytest.approx([17.120, 105.72], abs=0.002)
