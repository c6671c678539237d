"""Operators' own files, which are not part of the project. These tests skip where they are absent."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from benchmarks import (
    clock as benchmark_clock,
    dispatch as benchmark_dispatch,
    routes as benchmark_routes,
    simulation as benchmark_simulation,
    sites as benchmark_sites,
)
from benchmarks.censoring import in_hoboken, in_world, published
from benchmarks.ebikes import by_type, hoboken
from bikejax.examples.censored import WORLDS
from tests import oracle
from tests.ebikes.two_stocks import exact_losses, judged
from tests.samples import steady_demand
from tests.trucks.routing.checker import checked_gain

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]


def rates(folder):
    return folder / "demand.csv", folder / "stations.csv"


@pytest.mark.parametrize(("city", "count", "total"), [("boston", 131, 844.503678), ("washington", 232, 1101.376233)])
def test_published_targets(real_data, city, count, total):
    result = bikejax.plan(*rates(real_data / city))
    published = pl.read_csv(real_data / city / "published_targets.csv", schema_overrides={"station_id": pl.String})
    theirs = result["curves"].join(published, left_on=["station_id", "stock"], right_on=["station_id", "target"])
    both = theirs.join(result["plan"], "station_id")
    assert len(both) == count
    assert (both["penalty"] - both["penalty_right"]).abs().max() < 1e-8
    assert result["plan"]["penalty"].sum() == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize(("bikes", "total"), [(600, 970.337668), (900, 855.045494), (1500, 862.918098)])
def test_bostons_fleet(real_data, bikes, total):
    assert bikejax.plan(*rates(real_data / "boston"), bikes=bikes)["plan"]["penalty"].sum() == pytest.approx(
        total, abs=1e-6
    )


@pytest.mark.parametrize(("moves", "total"), [(100, 681.745079), (10_000, 550.928556)])
def test_bostons_docks(real_data, moves, total):
    result = bikejax.plan_capacity(
        *rates(real_data / "boston"), min_capacity=11, max_capacity=47, bikes=900, move_docks=moves
    )
    assert result["capacity"]["penalty"].sum() == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("city", ["boston", "bay_area"])
def test_budgets_equal_a_plain_dynamic_program(real_data, city):
    demand, stations = rates(real_data / city)
    if city == "bay_area":
        trips = real_data / city / "trips_2014.csv.gz"
        demand = bikejax.estimate_demand(trips, stations, from_date="2014-08-04", censoring="off")["demand"]
    for module in (1, 4):
        result = bikejax.plan_capacity(demand, stations, add_docks=300, module=module, max_capacity=60)
        sizes = result["frontier"].join(result["capacity"]["station_id", "capacity_now"], "station_id")
        added = pl.col("capacity") - pl.col("capacity_now")
        by_station = sizes.filter(added >= 0, added % module == 0).sort("capacity").partition_by("station_id")
        expected = oracle.best_by_budget([station["penalty"].to_list() for station in by_station], 300 // module)
        assert oracle.error(result["budget"]["penalty"], expected) < 1e-8
        assert result["capacity"]["penalty"].sum() == pytest.approx(expected[-1], abs=1e-6)


def test_sites_size_hidden_stations_better_than_a_plain_mean(real_data):
    shares = benchmark_sites.hidden_in_turn(real_data / "washington", with_volumes=False, every=8)
    assert shares["sites"][0] > shares["plain"][0]


def test_a_night_in_the_bay_area(real_data, cli):
    folder = real_data / "bay_area"
    days = "--from 2014-08-04 --to 2014-09-28 --days weekdays --interval 30 --estimator mean"
    run = cli(f"plan {folder}/trips_2014.csv.gz --stations {folder}/stations.csv {days} -o out")
    plan = pl.read_csv("out/plan.csv")
    assert (len(plan), round(plan["penalty"].sum(), 4), plan.filter(station_id=70)["target"].item()) == (
        70,
        182.7131,
        18,
    )
    assert "uniformization, exact" in run.stdout


def test_bay_area_backtest(real_data):
    def lost(**options):
        files = real_data / "bay_area/trips_2014.csv.gz", real_data / "bay_area/stations.csv"
        result = bikejax.backtest(
            *files, "2014-09-29", from_date="2014-08-04", to_date="2014-10-26", days="weekdays", **options
        )
        return [*result["backtest"]["lost"], round(result.run["results"]["predicted"]["model"])]

    assert lost(estimator="mean", interval=30) == [4100, 5336, 3843, 2915, 3654]
    assert lost()[0] <= 4100


@pytest.mark.parametrize(
    ("trips", "stations", "count"),
    [
        ("bay_area/*.gz", "bay_area/stations_with_repeats.csv", 70),
        ("jersey_city", "jersey_city/station_information.json", 935),
        ("oslo/*_20??_??.csv", "oslo", 243),
        ("pittsburgh/*rentals*", "pittsburgh/healthyridestations2016Q3.csv", 50),
        ("pittsburgh/september-2023.xlsx", "pittsburgh/pogoh-station-locations-february-2023.xlsx", 37),
        ("layouts/helsinki_2021_handcut.csv", "layouts/stations_helsinki.csv", 457),
        ("layouts/divvy_2016.csv", "layouts/stations_divvy_2016.csv", 581),
        ("layouts/citibike_2024.csv", "gbfs/citibike_nyc_2024_lyft_v1.1", 2226),
    ],
)
def test_each_city_plans(real_data, trips, stations, count):
    zone = "Europe/Oslo" if "oslo" in trips else None
    result = bikejax.plan(real_data / trips, real_data / stations, timezone=zone)
    assert len(result["plan"]) == count
    warnings = [warning for warning in result.run["warnings"] if "are pooled" not in warning]
    if "oslo" in trips:
        # Two of its stations close for the winter.
        assert "436 (last used 2023-01-11), 470 (last used 2022-12-21)" in warnings.pop()
    if "xlsx" in trips:
        # Its station list is seven months older than its trips.
        assert "Only 78% of the station ids" in warnings.pop()
    assert warnings == []


@pytest.mark.parametrize(("city", "most"), [("washington", 365), ("boston", 265)])
def test_trucks_by_day(real_data, city, most):
    assert benchmark_dispatch.by_another_simulator(real_data, city, days=40).mean() <= most


@pytest.mark.parametrize(
    ("city", "fullness", "most"),
    [("washington", 0.5, 575), ("washington", 0.3, 1130), ("boston", 0.5, 355), ("boston", 0.3, 720)],
)
def test_dispatch_where_days_follow_one_another(real_data, city, fullness, most):
    arguments = benchmark_simulation.arguments(real_data, city, benchmark_dispatch.TRUCKS[city], fullness)
    assert benchmark_simulation.Bench(**arguments).outcome("dispatch").failed <= most


def test_dispatch_with_three_times_the_riders(real_data):
    """The greedy rule has the setting that the benchmark finds best for this case."""
    bench = benchmark_simulation.Bench(**benchmark_simulation.arguments(real_data, "boston", 2, scale=3), length=20)
    ours, *others = (bench.outcome(policy).failed for policy in ("dispatch", "thresholds", bench.greedy(2, 2, 1)))
    assert ours < min(others)


@pytest.mark.parametrize("city", ["boston", "washington"])
def test_routes_on_the_clock(real_data, city):
    by_time = benchmark_clock.compared(real_data, city, ["05:00", "16:00"], days=200, iterations=5000)
    assert len(by_time) == 2
    for stated, simulated, still_nights in by_time.values():
        assert simulated == pytest.approx(stated, rel=0.05)
        assert simulated >= 1.1 * max(np.mean(still_nights), 0)
        assert simulated > max(still_nights)


def test_the_forecast_an_hour_ahead_in_hoboken(real_data):
    trips, stations, history = (
        real_data / "hoboken" / name for name in ("trips.csv.gz", "stations.csv", "history.csv.gz")
    )
    result = bikejax.forecast(trips, stations, history, status_history=history, test_from="2024-03-18", ahead=60)
    assert result["scores"]["event"].to_list() == ["empty", "full"]
    for score in result["scores"].iter_rows(named=True):
        assert score["forecast"] <= min(0.65 * score["nothing_changes"], score["usual"], score["chain"])


def test_rolling_backtest_of_the_bay_area(real_data):
    files = real_data / "bay_area/trips_2014.csv.gz", real_data / "bay_area/stations.csv"
    model, half_full = bikejax.backtest(*files, "2014-03-01", rolling=True)["backtest"]["lost"][:2]
    assert model <= 29_950
    assert half_full == 43_987


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("city", ["boston", "washington"])
def test_inference_in_simulated_worlds(real_data, city, world):
    gain, size, demand = in_world(*published(real_data / city), WORLDS[world])
    assert gain >= 0.975
    assert abs(size - 1) <= 0.075
    assert abs(demand - 1) <= 0.025


def test_inference_against_hobokens_history(real_data):
    _, gain, empty, _, full, _ = in_hoboken(real_data / "hoboken")
    assert (gain, empty, full) == pytest.approx((0.93, 0.96, 0.90), abs=0.01)


def test_bostons_stops(real_data):
    result = bikejax.plan(*rates(real_data / "boston"), status=real_data / "routes/boston/status.csv")
    assert result["stops"]["saving"].sum() - 0.5 * len(result["stops"]) == pytest.approx(394.5984, abs=1e-4)


def test_oslos_stops_use_only_its_own_bikes(real_data):
    oslo = real_data / "oslo"
    result = bikejax.plan(oslo / "trips_2023*", oslo, status=oslo, timezone="Europe/Oslo", censoring="off")
    assert result["stops"]["move"].sum() == 0 < len(result["stops"])
    assert "Follow stops.csv" in result.run["warnings"][-1]


@pytest.mark.parametrize(
    ("name", "trucks", "shift", "least"),
    [
        ("boston12", 1, 5400, 25.5936),
        ("boston12", 2, 3600, 28.0668),
        ("washington12", 1, 7200, 24.9363),
        ("boston", 2, 18_000, 306),
    ],
)
def test_routes_reach_the_proven_optima(real_data, name, trucks, shift, least):
    case = benchmark_routes.instance(real_data / "routes" / name)
    routes = bikejax.route_trucks(*case, trucks, shift_seconds=shift, iterations=1500)
    assert checked_gain(routes, *case, trucks, shift=shift) >= least - 1e-4


@pytest.mark.parametrize(("name", "optimum"), [("Bari10", 20_600), ("Parma20", 29_000), ("Treviso10", 31_443)])
def test_published_routing_instances(real_data, name, optimum):
    assert benchmark_routes.published(real_data / f"routes/dellamico/{name}.json", iterations=1000) == pytest.approx(
        optimum
    )


@pytest.mark.parametrize(
    ("city", "half_full", "gain", "too_low"), [("boston", 16_503, 0.033, 0.10), ("washington", 24_629, 0.045, 0.19)]
)
def test_the_networks_targets(real_data, city, half_full, gain, too_low):
    """The gain and the mean field's error are those that the docs state. Half full is from another simulator."""
    folder = real_data / city
    times = {f"{way}_times": folder / f"{way}_seconds.csv" for way in ("walk", "ride")}
    result = bikejax.network(folder / "flows.csv.gz", folder / "stations.csv", **times)
    even, alone, together = result["comparison"]["minutes_lost"]
    assert even == pytest.approx(half_full, rel=0.02)
    assert 1 - together / alone == pytest.approx(gain, abs=0.002)
    assert result.run["results"]["mean_field_minutes"][0] / together == pytest.approx(1 - too_low, abs=0.01)


def test_oslos_status_history(real_data):
    def demand(**options):
        trips = real_data / "oslo/trips_2022_12.csv"
        result = bikejax.estimate_demand(
            trips, to_date="2022-12-01", timezone="Europe/Oslo", estimator="mean", **options
        )
        return result["demand"]["rentals"].sum()

    # That morning 57% of the snapshots show an empty station.
    assert 1.1 < demand(status_history=real_data / "oslo/status_*.gz") / demand() < 1 / (1 - 0.57)


@pytest.mark.parametrize("switch", [0.2, 0.4, 0.8])
def test_hobokens_targets_by_type_against_the_exact_chain(real_data, switch):
    demand, stations = hoboken(real_data)
    table = bikejax.plan(demand, stations, ebikes=True, switch=switch)["plan"]
    table = stations.select("station_id").join(table, "station_id", maintain_order="left").fill_null(0)
    capacity = stations["capacity"].to_numpy()
    exact = exact_losses(by_type(demand, "rentals"), by_type(demand, "returns"), capacity, switch)
    electric = table["target_electric"].to_numpy()
    lost, gain = judged(exact, capacity, table["target"].to_numpy() - electric, electric)
    assert gain >= 0.97
    assert table["penalty"].sum() == pytest.approx(lost, rel=0.05)


def test_hoboken_by_type_from_its_files_to_a_drivers_page(real_data):
    folder = real_data / "hoboken_types"
    files = folder / "trips.csv.gz", real_data / "hoboken/stations.csv", folder / "status.csv"
    options = {"days": "weekdays", "status_history": folder / "history.csv.gz", "leave": "04:00", "iterations": 500}
    routes = bikejax.route(*files, 1, ebikes=True, output="out", **options)["routes"]
    ebikes = -routes["move_electric"].cum_sum()
    assert ((ebikes >= 0) & (ebikes <= routes["load"])).all()
    assert (ebikes[-1], routes["load"][-1]) == (0, 0)
    assert ebikes.max() > 0
    assert "electric in all" in Path("out/truck-1.html").read_text()


def test_each_layout(real_data):
    paths = sorted((real_data / "layouts").glob("[!s]*.csv"))
    assert paths
    for path in paths:
        options = {"estimator": "mean", "interval": 1440}
        if "vancouver" in path.name:
            with pytest.raises(bikejax.InputError, match="--date-order"):
                bikejax.estimate_demand(path)
            options["date_order"] = "mdy"
        rows = len(path.read_text(encoding="utf-8").strip().splitlines()) - 1
        run = bikejax.estimate_demand(path, **options).run
        false_starts = sum(entry["count"] for entry in run["left_out"] if "under a minute" in entry["reason"])
        assert run["assumptions"]["Demand"].startswith(f"{rows - false_starts} rentals"), path.name


def test_each_feed(real_data):
    folders = sorted((real_data / "gbfs").iterdir())
    assert folders
    for folder in folders:
        listed = json.loads((folder / "station_information.json").read_bytes())["data"]["stations"]
        demand = steady_demand([str(station["station_id"]) for station in listed])
        # The two files of the specification's example describe different stations.
        result = bikejax.plan(demand, folder, status=None if "spec_example" in folder.name else folder)
        omitted = sum(entry["count"] for entry in result.run["left_out"] if entry["what"] == "stations")
        assert len(result["plan"]) + omitted == len(listed), folder.name
