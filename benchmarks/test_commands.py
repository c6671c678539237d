"""Whole commands, each in a new process. The first run fills the compilation cache and is not timed."""

import json
import shutil
from pathlib import Path

import jax
import polars as pl
import pytest

import bikejax
from benchmarks import results, workloads


@pytest.fixture
def command(process):
    def prepare(name, *arguments, **options):
        code = f"import sys; from bikejax.cli import main; sys.argv[1:] = {list(map(str, arguments))!r}; main()"
        return lambda: process(name, code, **options)

    return prepare


def write_trips(path, months):
    """Three million synthetic trips a month between 2,200 stations, in the columns of a large operator's export."""
    city = bikejax.synthetic_city(2200, 28, 3_000_000)
    city.stations.write_csv("stations.csv")
    trips = city.trips.lazy().with_columns(rideable_type=pl.lit("classic_bike"), member_casual=pl.lit("member"))
    for side in ("start", "end"):
        own = city.stations.select(
            pl.col("station_id", "lat", "lon").name.prefix(f"{side}_"), pl.col("name").alias(f"{side}_station_name")
        )
        trips = trips.join(own.lazy(), f"{side}_station_id", maintain_order="left")
    with Path(path).open("wb") as stream:
        for month in range(months):
            later = pl.col("started_at", "ended_at").str.to_datetime() + pl.duration(days=28 * month)
            rows = trips.with_columns(later, ride_id=pl.format("{}-{}", "ride_id", pl.lit(month))).collect()
            rows.write_csv(stream, include_header=not month, datetime_format="%Y-%m-%d %H:%M:%S")


def plan_of(trips, *more):
    return "plan", trips, "--stations", "stations.csv", "-o", "out", *more


def test_boston(race, command, process, real_data):
    boston = real_data / "boston"
    race(
        5,
        boston=command(
            "boston", "plan", boston / "demand.csv", "--stations", boston / "stations.csv", "-o", "out", "--no-report"
        ),
        imports=lambda: process("imports", "import jax, polars"),
    )
    assert pl.read_csv("out/plan.csv")["penalty"].sum() == pytest.approx(844.503678)


def test_hoboken(race, command, process, real_data):
    folder = real_data / "hoboken"
    plan = "plan", folder / "trips.csv.gz", "--stations", folder / "stations.csv", "-o", "out"
    answers = race(
        5,
        hoboken=command("hoboken", *plan),
        hoboken_cold=command("hoboken_cold", *plan, cache="off"),
        hoboken_imports=lambda: process("hoboken_imports", "import jax, polars"),
    )
    assert answers["hoboken"] == answers["hoboken_cold"]


def test_bootstrap(race, real_data):
    """In one process, so that starting it does not hide the cost."""
    files = real_data / "bay_area/trips_2014.csv.gz", real_data / "bay_area/stations.csv"
    answers = race(
        3,
        bay_area=lambda: bikejax.plan(*files)["plan"],
        bay_area_bootstrap=lambda: bikejax.plan(*files, bootstrap=200)["plan"],
    )
    assert answers["bay_area_bootstrap"].drop("penalty_low", "penalty_high").equals(answers["bay_area"])


def test_three_million_trips(race, command, process, both_paths):
    write_trips("trips.csv", 1)
    answers = race(
        1 if results.is_jax_alone() else 4,
        trips=command("trips", *plan_of("trips.csv", "--no-report", "--censoring", "off")),
        inferred=command("inferred", *plan_of("trips.csv", "--no-report")),
        trips_read=lambda: process("trips_read", "import jax, polars; polars.read_csv('trips.csv')"),
    )
    Path("trips.csv").unlink()
    assert "3,000,000 rentals" in answers["trips"]


def test_thirty_million_trips(race, command):
    """It needs 6 GB of disk."""
    write_trips("few.csv", 1)
    write_trips("many.csv", 10)
    answers = race(
        1,
        many_trips=command("many_trips", *plan_of("many.csv", "--no-report")),
        many_trips_base=command("many_trips_base", *plan_of("few.csv", "--no-report")),
    )
    for name in ("few.csv", "many.csv"):
        Path(name).unlink()
    assert "30,000,000 rentals" in answers["many_trips"]


def test_a_large_network(race, command):
    write_trips("trips.csv", 1)
    network = "network", *plan_of("trips.csv")[1:]
    race(
        1,
        network_plan=command("network_plan", *plan_of("trips.csv"), cache="off"),
        large_network=command("large_network", *network, cache="off"),
    )
    Path("trips.csv").unlink()
    assert pl.read_csv("out/comparison.csv")["chosen"].to_list() == [False, False, True]


def test_rolling_backtest(race, command, process, real_data):
    files = real_data / "bay_area/trips_2014.csv.gz", "--stations", real_data / "bay_area/stations.csv"
    rolling = command("rolling", "backtest", *files, "--test-from", "2014-03-01", "--rolling", "-o", "out", cache="off")
    answers = race(1, rolling=rolling, rolling_imports=lambda: process("rolling_imports", "import jax, polars"))
    assert "43,987" in answers["rolling"]


def test_report(race, command):
    workloads.write_city()
    race(
        3,
        no_report=command("no_report", *plan_of("demand.parquet", "--no-report")),
        report=command("report", *plan_of("demand.parquet")),
    )
    assert Path("out/report.html").stat().st_size < 15e6


def test_sweep(race, command):
    workloads.write_city()
    sweep = command("sweep", "sweep", *plan_of("demand.parquet", "--draws", 455)[1:])
    single = command("sweep_single", "sweep", *plan_of("demand.parquet", "--draws", 455, "--precision", "single")[1:])
    *rates, capacity = workloads.city()
    rates = jax.device_put(rates)
    penalty = jax.jit(lambda *rates: bikejax.penalty_curves(*rates, capacity).penalty)
    race(
        2,
        sweep=lambda: (shutil.rmtree("out", ignore_errors=True), sweep()),
        sweep_single=lambda: (shutil.rmtree("out"), single()),
        sweep_kernel=lambda: [penalty(*rates).block_until_ready().shape for _ in range(455)],
    )
    assert json.loads(Path("out/run.json").read_text())["results"]["resumed"] == 0
    assert pl.scan_parquet("out/shards").select(pl.len()).collect().item() == 455 * 2200


def test_cold_start(race, command):
    answers = race(
        2,
        demo_cold=command("demo_cold", "demo", cache="off"),
        demo_warm=command("demo_warm", "demo"),
    )
    assert answers["demo_cold"] == answers["demo_warm"]
