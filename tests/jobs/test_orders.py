"""Stops and routes from tables. All data is synthetic."""

import itertools
import json
import types
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st

import bikejax
from bikejax.decisions.stops import best_stops
from tests import oracle
from tests.samples import left_out, steady_demand
from tests.trucks.routing.checker import checked_gain
from tests.trucks.routing.test_routes import small_city

IDS = ["a", "b", "c", "stray", "unseen"]
RENTALS, RETURNS = [9.0, 1.0, 6.0, 0.0], [1.0, 9.0, 1.0, 0.02]
DEMAND = steady_demand(IDS[:4], RENTALS, RETURNS)
STATIONS = pl.DataFrame(
    {"station_id": IDS, "capacity": [12, 12, 12, 69, 69], "lat": [50.0, 50.01, 50.02, 51.0, 52.0], "lon": 10.0}
)
STATUS = pl.DataFrame({"station_id": IDS, "bikes": [0, 12, 0, 68, 1]})
CURVES = np.array([oracle.penalty([a], [b], 12) for a, b in zip(RENTALS[:3], RETURNS, strict=False)])
TIMES = np.array([[0, 100, 200, 300], [110, 0, 150, 250], [210, 160, 0, 120], [310, 260, 130, 0]])
MATRIX = pl.DataFrame({"from": ["depot", *"abc"], **dict(zip(["depot", *"abc"], TIMES.T, strict=True))})


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.floats(0, 1), st.integers(0, 4))
def test_stops_equal_brute_force(seed, price, spare):
    curves, now, _ = small_city(seed, 4)
    stocks = np.array(list(itertools.product(*(np.flatnonzero(np.isfinite(curve)) for curve in curves))))
    stocks = stocks[(now.sum() <= stocks.sum(axis=1)) & (stocks.sum(axis=1) <= now.sum() + spare)]
    found = best_stops(curves, now, price, now.sum(), now.sum() + spare)
    costs = (curves[np.arange(4), some] + price * (some != now) for some in (found[None], stocks))
    assert found.tolist() in stocks.tolist()
    assert next(costs).sum() == pytest.approx(next(costs).sum(axis=1).min(), abs=1e-8)


def test_stops_use_only_the_bikes_that_are_there():
    result = bikejax.plan(DEMAND, STATIONS, status=STATUS)
    stops = result["stops"]
    assert stops.columns == ["station_id", "name", "bikes_now", "leave", "move", "saving"]
    assert stops["saving"].is_sorted(descending=True)
    assert (stops["move"].sum(), sorted(stops["station_id"])) == (0, ["a", "b", "c"])
    after = CURVES[range(3), stops.sort("station_id")["leave"]].sum()
    assert f"after the stops {after:.1f}" in " ".join(str(result).split())
    assert result.run["results"]["lost_before"][0] - after == pytest.approx(stops["saving"].sum())
    assert "and the city has 12" in result.run["warnings"][0]
    assert bikejax.plan(DEMAND, STATIONS, status=STATUS, spare_bikes=3)["stops"]["move"].sum() == 3
    assert bikejax.plan(DEMAND, STATIONS, status=STATUS, bikes=10)["stops"]["move"].sum() == -2
    assert bikejax.plan(DEMAND, STATIONS, status=STATUS, tolerance=50)["stops"].is_empty()


def test_the_comparison_has_the_same_number_of_bikes():
    assert f"spread evenly {CURVES[:, 2].sum():.1f}" in " ".join(str(bikejax.plan(DEMAND, STATIONS, bikes=6)).split())


@pytest.mark.parametrize("bikes", [None, 12])
def test_no_evidence_no_order(bikes):
    plan = bikejax.plan(DEMAND, STATIONS, status=STATUS, bikes=bikes)["plan"]
    assert plan["target", "move", "evidence"][3:].rows() == [(None, None, "thin"), (None, None, "none")]
    for rule in ({"dock_cost": 0.05}, {"move_docks": 20}):
        assert bikejax.plan_capacity(DEMAND, STATIONS, **rule)["capacity"]["capacity"][3:].to_list() == [69, 69]


def test_capacity_with_nothing_to_decide_says_so_first():
    assert str(bikejax.plan_capacity(DEMAND, STATIONS, max_capacity=12)).startswith(
        "WARNING  There is nothing to decide"
    )


def test_a_backtest_does_not_list_its_test_trips_as_left_out(town):
    assert not left_out(bikejax.backtest(town.trips, town.stations, "2025-06-16"))


def route(status=STATUS, stations=STATIONS, **options):
    return bikejax.route(DEMAND, stations, status, 1, **{"iterations": 60} | options)


def test_routes_from_a_matrix_pass_the_checker():
    result = route(travel_times=MATRIX[::-1], spare_bikes=4, shift=40)
    table = result["routes"]
    assert table.columns == ["truck", "stop", "station_id", "name", "arrive", "move", "load", "saving"]
    station = table["station_id"].replace_strict({"depot": -1, "a": 0, "b": 1, "c": 2})
    seconds = (table["arrive"] * 60).round()
    fields = {**table.to_dict(), "truck": table["truck"] - 1, "station": station, "arrive": seconds}
    assert (
        checked_gain(
            types.SimpleNamespace(**fields, **result.run["results"]), CURVES, [0, 12, 0], TIMES, 1, shift=2400, spare=4
        )
        > 10
    )


def test_routes_from_coordinates():
    table = route(depot="49.99,10", speed=20, output="out")["routes"]
    assert table["station_id"][:2].to_list() == ["depot", "b"]
    assert table["arrive"][1] == pytest.approx(0.02 * 111.195 / 20 * 60, abs=0.01)
    line, *points = json.loads(Path("out/routes.geojson").read_text())["features"]
    assert line["geometry"]["coordinates"][:2] == [[10, 49.99], [10, 50.01]]
    assert [point["properties"]["move"] for point in points] == table["move"].to_list()
    assert route(depot="c", travel_times=MATRIX[1:])["routes"]["station_id"][0] == "c"
    assert "most central station, b" in route().run["warnings"][0]


def test_a_station_with_unknown_stock_is_not_visited():
    result = route(STATUS[1:])
    assert "a" not in result["routes"]["station_id"]
    assert left_out(result)["stations", "the stock is unknown, so not visited"] == 1


def test_a_shift_too_short_gives_no_routes_and_the_reason():
    result = route(shift=5, travel_times=MATRIX, output="out")
    assert result["routes"].is_empty()
    assert "too short. Moving one bike takes 14" in result.run["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depot": "yard"}, "no planned station"),
        ({"depot": (95, 10)}, "not on Earth"),
        ({"stations": STATIONS.drop("lat")}, "lat and lon, or else --travel-times"),
        ({"travel_times": MATRIX[1:]}, "no row `depot`"),
        ({"travel_times": MATRIX, "depot": "50,10", "stations": STATIONS, "speed": 0}, "--speed is 0"),
        ({"travel_times": MATRIX.drop("b")}, "no column for b"),
        ({"travel_times": MATRIX.with_columns(b=-pl.col("b"))}, "from depot to b is -200"),
        ({"travel_times": MATRIX.with_columns(c=pl.lit("far"))}, "from depot to c is not a number"),
        ({"status": None}, "Give --status"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        route(**options)
