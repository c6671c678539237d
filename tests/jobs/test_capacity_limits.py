"""Which limit on a station's docks wins, and docks that stay where nothing is gained. All data is synthetic."""

import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.cities import places, warnings_of
from tests.samples import steady_demand

DEMAND = steady_demand(list("abc"), [45.0, 2, 1], [0.0, 2, 1])
STATIONS = places("abc", capacity=12)


def docks(result):
    return result["capacity"].unique("station_id", maintain_order=True)["capacity"].to_list()


@pytest.mark.parametrize("own_limit", [70, 999])
def test_a_stations_own_limit_beats_the_default_and_not_a_flag(own_limit):
    listed = STATIONS.with_columns(max_capacity=pl.Series([own_limit, None, None]))
    best = min(range(1, 71), key=lambda size: oracle.penalty([45], [0], size).min() + 0.25 * size)
    result = bikejax.plan_capacity(DEMAND, listed, dock_cost=0.25)
    assert docks(result)[0] == best > 24
    assert "--max" not in warnings_of(result)
    assert docks(bikejax.plan_capacity(DEMAND, listed, dock_cost=0.25, max_capacity=30))[0] == 30


def test_docks_move_within_the_stations_own_limits():
    listed = STATIONS.with_columns(min_capacity=5, max_capacity=40)
    assert docks(bikejax.plan_capacity(DEMAND, listed, move_docks=30)) == [26, 5, 5]


def test_two_limits_that_bind_only_together_are_named():
    assert "--min 12 with --max 12 holds back" in warnings_of(bikejax.plan_capacity(DEMAND, STATIONS, move_docks=9))


@pytest.mark.parametrize("bikes", [None, 9])
def test_no_dock_is_removed_for_no_gain(bikes):
    quiet = steady_demand(["a"], 0.01, 0.01)
    assert docks(bikejax.plan_capacity(quiet, places("a", 30), dock_cost=0, bikes=bikes)) == [30]


def test_a_station_whose_demand_is_unknown_in_one_season_loses_no_docks():
    seasons = {"warm": steady_demand(["a", "b"], 3.0, 0.0), "cold": steady_demand(["a"], 3.0, 0.0)}
    demand = pl.concat(table.with_columns(day=pl.lit(name)) for name, table in seasons.items())
    result = bikejax.plan_capacity(demand, places("ab", 12), dock_cost=0.3, day_weights={"warm": 1, "cold": 1})
    assert docks(result) == [4, 12]
    assert "b on cold" in warnings_of(result)
