"""A station's weight counts in every job, and its other rules wherever trucks are sent. All data is synthetic."""

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.jobs.test_dispatch import STATIONS as TOWN, dispatch, fleet
from tests.samples import steady_demand

# Two stations that are alike, but for the weight of the second, and a third that has bikes to spare.
DEMAND = steady_demand(["a", "b", "c"], [8.0, 8, 0.1], [1.0, 1, 0.1])
STATIONS = pl.DataFrame(
    {"station_id": ["a", "b", "c"], "capacity": 6, "weight": [None, 4, 1], "lat": [60.0, 60.01, 60.02], "lon": 10}
)
STATUS = pl.DataFrame({"station_id": ["a", "b", "c"], "bikes": [0, 0, 4]})
BEST = oracle.penalty([8], [1], 6).min()


def test_a_plan_gives_scarce_bikes_to_the_weighted_station():
    plan = bikejax.plan(DEMAND, STATIONS)["plan"]
    assert plan["penalty"][:2].to_list() == pytest.approx([BEST, 4 * BEST])
    assert plan["lost_rentals"][0] == plan["lost_rentals"][1]
    assert bikejax.plan(DEMAND, STATIONS, bikes=6)["plan"]["target"].to_list() == [0, 6, 0]


def test_trucks_serve_it_first():
    routes = bikejax.route(DEMAND, STATIONS, STATUS, 1, depot="c", iterations=100)
    assert routes["routes"]["station_id", "move"].rows()[1:-1] == [("c", -4), ("b", 4)]
    curve = oracle.penalty([8], [1], 6)
    assert routes["routes"]["saving"][2] == pytest.approx(4 * (curve[0] - curve[4]))
    results = routes.run["results"]
    assert results["lost_before"] - results["lost_after"] == pytest.approx(curve[0] - curve[4], abs=0.1)
    truck = pl.DataFrame({"truck": ["A"], "start": "a", "load": 3})
    assert (
        bikejax.dispatch(DEMAND, STATIONS, STATUS, fleet=truck, at="2025-06-30 08:00")["dispatch"]["station_id"][0]
        == "b"
    )


@pytest.mark.parametrize("options", [{"dock_cost": 0.6}, {"move_docks": 3}, {"dock_cost": 0.6, "bikes": 14}])
def test_it_gets_more_docks(options):
    plain, weighted, _ = bikejax.plan_capacity(DEMAND, STATIONS, min_capacity=1, max_capacity=20, **options)[
        "capacity"
    ]["capacity"]
    assert weighted > plain


def test_studies_weigh_it_and_a_sweep_does_not_resume_under_other_weights():
    slopes = bikejax.sensitivity(DEMAND, STATIONS, draws=1)["sensitivity"]["d_rentals"]
    assert slopes[1] == pytest.approx(4 * slopes[0])
    bikejax.sweep(DEMAND, STATIONS, "out", scales=[1])
    assert pl.read_parquet("out/shards")["penalty"][:2].to_list() == pytest.approx([BEST, 4 * BEST])
    with pytest.raises(bikejax.InputError, match="other inputs"):
        bikejax.sweep(DEMAND, STATIONS.drop("weight"), "out", scales=[1])


def test_the_network_favours_its_riders():
    flows = pl.DataFrame({"origin": ["a", "b"], "destination": "c", "start": "08:00", "trips": 8.0, "minutes": 60})
    table = bikejax.network(flows, STATIONS.with_columns(capacity=pl.Series([6, 6, 30])), bikes=6, simulations=50)[
        "network"
    ]
    assert table["target"].to_list() == [0, 6, 0]


def test_no_truck_is_sent_where_it_may_not_stop():
    stations = STATIONS.with_columns(no_stop=pl.Series(["", "yes", "no"]))
    assert set(bikejax.plan(DEMAND, stations, status=STATUS)["stops"]["station_id"]) == {"a", "c"}
    assert "b" not in bikejax.route(DEMAND, stations, STATUS, 1, depot="c", iterations=100)["routes"]["station_id"]


def test_dispatch_keeps_to_the_rules():
    first, second, *_ = dispatch(fleet=fleet(load=10))["dispatch"]["station_id"]
    is_second = pl.col("station_id") == second
    stations = TOWN.with_columns(
        no_stop=pl.col("station_id") == first,
        stop_from=pl.when(is_second).then(pl.lit("08:30")),
        stop_to=pl.when(is_second).then(pl.lit("07:00")),
    )
    orders = dispatch(stations=stations, fleet=fleet(load=10), stops=7)["dispatch"]
    assert first not in orders["station_id"]
    assert np.all(orders.filter(is_second)["time"].to_numpy() >= "08:30")
    assert len(orders) > 8
