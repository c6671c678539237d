"""Budgets, modules and fleets, against a search through every plan."""

import functools
import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax import InputError
from tests import oracle
from tests.cities import places, warnings_of

IDS = "abcd"
TODAY = np.array([3, 6, 2, 5])
STATIONS = places(IDS, capacity=TODAY)
SHARES = {"weekday": 5 / 7, "weekend": 2 / 7}
LIMITS = {"min_capacity": 1, "max_capacity": 9}


@functools.cache
def rates(seed):
    """By side, kind of day, station and interval."""
    return np.random.default_rng(seed).gamma(0.7, 4, (2, 2, 4, 3))


def demand(seed):
    rows = [
        (IDS[station], f"{8 + hour:02d}:00", *rates(seed)[:, day, station, hour], kind)
        for (day, kind), station, hour in itertools.product(enumerate(SHARES), range(4), range(3))
    ]
    return pl.DataFrame(rows, ["station_id", "start", "rentals", "returns", "day"], orient="row")


@functools.cache
def curve(seed, day, station, docks):
    return oracle.penalty(*rates(seed)[:, day, station], docks)


def lost(seed, docks, bikes=None):
    total = 0
    for day, share in enumerate(SHARES.values()):
        curves = [curve(seed, day, station, size) for station, size in enumerate(docks)]
        by_stocks = functools.reduce(np.add.outer, curves)
        is_allowed = bikes is None or np.indices(by_stocks.shape).sum(axis=0) == bikes
        total += share * by_stocks.min(where=is_allowed, initial=np.inf)
    return total


def every_plan(module):
    sizes = [[size for size in range(1, 10) if (size - today) % module == 0] for today in TODAY]
    return map(np.array, itertools.product(*sizes))


def best_works(seed, added, moved, module, bikes):
    return min(
        lost(seed, docks, bikes)
        for docks in every_plan(module)
        if (docks - TODAY).sum() == added and (TODAY - docks).clip(0).sum() <= moved
    )


def as_planned(seed, result):
    """The docks, and what the written docks and stocks lose."""
    total = 0
    for station, kind, docks, target in result["capacity"]["station_id", "day", "capacity", "target"].rows():
        total += SHARES[kind] * curve(seed, list(SHARES).index(kind), IDS.index(station), docks)[target]
    return result["capacity"]["capacity"].to_numpy()[:4], total


@pytest.mark.parametrize("bikes", [None, 4, 13])
@pytest.mark.parametrize(
    ("seed", "added", "moved", "module"),
    [(0, 5, None, 1), (1, 6, None, 2), (2, 3, 2, 1), (3, 2, 4, 2), (4, None, 3, 1), (5, None, 3, 3), (6, 0, None, 1)],
)
def test_works_are_the_best_of_all_plans(seed, added, moved, module, bikes):
    works = {"add_docks": added, "move_docks": moved, "module": module, "bikes": bikes}
    result = bikejax.plan_capacity(demand(seed), STATIONS, **works, **LIMITS)
    docks, total = as_planned(seed, result)
    assert (docks - TODAY).sum() == (added or 0)
    assert (TODAY - docks).clip(0).sum() <= (moved or 0)
    assert not ((docks - TODAY) % module).any()
    assert total == pytest.approx(best_works(seed, added or 0, moved or 0, module, bikes), abs=1e-8)
    assert result.run["results"]["penalty"] == pytest.approx(total, abs=1e-8)
    if bikes is not None:
        assert result["capacity"].group_by("day").agg(pl.col("target").sum())["target"].to_list() == [bikes] * 2
    if added is not None:
        budgets = list(range(0, added + 1, module))
        expected = np.minimum.accumulate([best_works(seed, budget, moved or 0, module, bikes) for budget in budgets])
        assert result["budget"].columns == ["docks_added", "penalty"]
        assert result["budget"]["docks_added"].to_list() == budgets
        assert oracle.error(result["budget"]["penalty"], expected) < (1e-8 if bikes is None else 1e-4)


@pytest.mark.parametrize(("seed", "bikes"), [(7, 3), (8, 15), (9, None)])
def test_priced_modules_with_one_fleet_for_all_days(seed, bikes):
    result = bikejax.plan_capacity(demand(seed), STATIONS, dock_cost=0.4, module=2, bikes=bikes, **LIMITS)
    docks, total = as_planned(seed, result)
    expected = min(lost(seed, plan, bikes) + 0.4 * plan.sum() for plan in every_plan(2))
    assert total + 0.4 * docks.sum() == pytest.approx(expected, abs=1e-7)


def test_a_budget_keeps_each_stations_limits_and_takes_no_dock_away():
    stations = STATIONS.with_columns(max_capacity=pl.Series([4, 2, None, None]))
    docks, _ = as_planned(0, bikejax.plan_capacity(demand(0), stations, add_docks=8, module=2))
    assert docks[:2].tolist() == [3, 6]
    assert (docks - TODAY).sum() == 8


def test_what_is_left_of_a_budget_is_named():
    result = bikejax.plan_capacity(demand(0), STATIONS, add_docks=7, module=3)
    assert "only 6 make whole modules of 3" in warnings_of(result)
    assert result["budget"]["docks_added"].to_list() == [0, 3, 6]


def test_growth_is_the_same_as_more_demand():
    grown = demand(0).with_columns(pl.col("rentals", "returns") * 1.5)
    scaled = bikejax.plan_capacity(demand(0), STATIONS, add_docks=6, scale=1.5)
    assert oracle.error(scaled["budget"], bikejax.plan_capacity(grown, STATIONS, add_docks=6)["budget"]) < 1e-9


def test_the_council_gets_riders_money_and_a_map():
    result = bikejax.plan_capacity(demand(0), STATIONS, add_docks=5, trip_value=3, output="out", **LIMITS)
    docks, total = as_planned(0, result)
    helped = lost(0, TODAY) - total
    stations = [feature["properties"] for feature in json.loads(Path("out/docks.geojson").read_text())["features"]]
    assert [station["change"] for station in stations] == (docks - TODAY).tolist()
    assert sum(station["riders_helped"] for station in stations) == pytest.approx(helped, abs=1e-4)
    page = Path("out/council.html").read_text()
    assert f"About {helped:.1f} fewer riders a day" in page
    assert f"worth about {round(365 * 3 * helped, -1):,.0f} a year" in page
    assert not any(word in page.lower() for word in ("penalty", "markov", "poisson", "stock", "frontier"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"add_docks": 21, "max_capacity": 9}, "room for 20 more docks, and the budget is 21"),
        ({"add_docks": 20, "max_capacity": 9, "module": 4}, "room for 12 more docks in modules of 4"),
        ({"add_docks": 2, "min_capacity": 5}, "5 docks below their lower limits"),
        ({"add_docks": 2, "module": 3}, "less than one --module"),
        ({"add_docks": 2, "dock_cost": 1}, "Give only one"),
        ({"add_docks": 2, "bikes": 19}, "19"),
        ({"dock_cost": 1, "module": 5, "min_capacity": 4, "max_capacity": 6}, "no number of modules of 5"),
        ({"service": 95}, "a share above 0 and below 1"),
        ({"service": 0.9, "add_docks": 4}, "each station alone"),
        ({"scale": 0}, "--scale"),
        ({"season": "summer=06-01:08-31"}, "a demand table"),
    ],
)
def test_what_cannot_be_done_says_why(options, message):
    with pytest.raises(InputError, match=message):
        bikejax.plan_capacity(demand(0), STATIONS, **options)
