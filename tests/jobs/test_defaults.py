"""Where a default would mislead, the job says so. All data is synthetic."""

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax.trucks.routing import solving
from tests import oracle
from tests.samples import rides, steady_demand

WORKING_DAYS = [day for day in range(3, 31) if day % 7 not in (1, 2)]
DAYS_OFF = [day for day in range(3, 31) if day % 7 in (1, 2)]
PAIR = pl.DataFrame({"station_id": ["1", "2"], "capacity": 16})


def said(result):
    return " ".join(result.run["warnings"])


@pytest.mark.parametrize(
    ("on_days_off", "warns"),
    [(("08:00", 50, "2", "1"), True), (("08:00", 2), True), (("08:00", 20), False)],
    ids=["the flows turn round", "only the volume differs", "all days alike"],
)
def test_capacity_warns_where_pooling_the_days_changes_the_docks(on_days_off, warns):
    trips = pl.concat([rides(WORKING_DAYS, "08:00", 20), rides(DAYS_OFF, *on_days_off)])
    options = {"dock_cost": 0.2, "max_capacity": 60, "estimator": "mean"}
    assert ("--by-day weekend" in said(bikejax.plan_capacity(trips, PAIR, **options))) == warns
    assert "pooled" not in said(bikejax.plan_capacity(trips, PAIR, by_day="weekend", **options))


def test_a_limit_on_moved_docks_is_named_with_its_cost():
    demand = steady_demand(list("abc"), [60.0, 0.5, 0.5], [0.0, 0.5, 0.5])
    stations = pl.DataFrame({"station_id": list("abc"), "capacity": [16, 20, 20]})
    held = bikejax.plan_capacity(demand, stations, move_docks=12, min_capacity=5)
    free = bikejax.plan_capacity(demand, stations, move_docks=12, min_capacity=5, max_capacity=100)
    cost = held["moves"]["penalty"].min() - free["moves"]["penalty"].min()
    assert cost == pytest.approx(8, abs=0.01)
    assert f"--max 20 holds back 1 station, and costs {cost:.1f} lost trips a day: a" in said(held)
    assert "holds back" not in said(free)


def test_a_limit_on_bought_docks_is_named_with_its_cost():
    totals = [oracle.penalty([30], [0], docks).min() + 0.2 * docks for docks in range(20, 41)]
    result = bikejax.plan_capacity(steady_demand(["1"], 30.0, 0.0), PAIR[:1], dock_cost=0.2, max_capacity=20)
    assert f"--max 20 holds back 1 station, and costs {totals[0] - min(totals):.1f}" in said(result)


def test_the_default_depot_is_where_the_work_is():
    ids = list("abcdefg")
    kilometres = np.array([0, 1, 2, 3, 4, 80, 81])
    stations = pl.DataFrame({"station_id": ids, "capacity": 20, "lat": 48 + kilometres / 111.2, "lon": 11.0})
    demand = steady_demand(ids, [1.0] * 5 + [25, 0], [1.0] * 5 + [0, 25])
    status = pl.DataFrame({"station_id": ids, "bikes": [10] * 5 + [0, 20]})
    result = bikejax.route(demand, stations, status, 1, iterations=20)
    assert set(result["routes"]["station_id"]) == {"f", "g"}
    assert "5 stations cannot be reached" in said(result)


def test_the_seconds_cover_the_bound_too(monkeypatch):
    given = []
    monkeypatch.setattr(solving, "program_bound", lambda problem, seconds: given.append(seconds) or np.inf)
    curves = bikejax.penalty_curves([[6.0], [1.0]], [[1.0], [6.0]], capacity=10)
    bikejax.route_trucks(curves, [0, 10], 1 - np.eye(3), 1, seconds=0.25)
    assert given[0] <= 0.25
