"""What a sweep concludes, against a plain count over its rows."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.samples import STATIONS, steady_demand

WEEKDAY = steady_demand(["1", "2", "3"], [9.0, 1.0, 4.0]).with_columns(day=pl.lit("weekday"))
DEMAND = pl.concat([WEEKDAY, WEEKDAY.with_columns(rentals=1.0, returns=6.0, day=pl.lit("weekend"))])
LIMITED = STATIONS.with_columns(max_capacity=pl.Series([7, None, None]))
GRID = {"min_capacity": 2, "max_capacity": 13, "scales": [0.5, 1.0, 2.0], "draws": 3, "error": 0.4}
DOCK_COST = 0.3


def sweep(folder, stations=STATIONS, **options):
    return bikejax.sweep(DEMAND, stations, folder, **GRID | {"dock_cost": DOCK_COST} | options)


@pytest.mark.parametrize("shard_size", [20, 100, 10_000])
def test_regrets_equal_a_plain_count(shard_size, monkeypatch):
    # Some shards are then kept and some read again, and the best capacities take several files.
    monkeypatch.setattr("bikejax.city.docks.regrets._BYTES_KEPT", 1000)
    monkeypatch.setattr("bikejax.io.stored.sweeps._ROWS_A_PART", 10)
    conclusion = sweep("out", LIMITED, shard_size=shard_size)["conclusion"]
    rows = pl.read_parquet("out/shards").sort("scenario", "capacity", "day")
    best = pl.read_parquet("out/best").sort("scenario")
    for found in conclusion.rows(named=True):
        station = pl.col("station_id") == found["station_id"]
        sizes = np.arange(2, 8 if found["station_id"] == "1" else 14)
        penalty = rows.filter(station)["penalty"].to_numpy().reshape(9, len(sizes), 2) @ [5 / 7, 2 / 7]
        total = penalty + DOCK_COST * sizes
        regret = total - total.min(axis=1, keepdims=True)
        best_sizes = sizes[total.argmin(axis=1)]
        assert best.filter(station)["capacity"].to_list() == best_sizes.tolist()
        assert (found["lowest_best"], found["highest_best"]) == (best_sizes.min(), best_sizes.max())
        assert found["capacity"] == sizes[regret.mean(axis=0).argmin()]
        assert found["safest_capacity"] == sizes[regret.max(axis=0).argmin()]
        assert found["expected_regret"] == pytest.approx(regret.mean(axis=0).min())
        assert found["worst_regret"] == pytest.approx(regret.max(axis=0).min())
        assert found["regret_now"] == pytest.approx(regret.mean(axis=0)[found["capacity_now"] - 2])
    assert Path("out/report.html").exists()


def test_with_no_cost_the_city_keeps_about_its_docks():
    conclusion = sweep("out", dock_cost=None)["conclusion"]
    assert conclusion["capacity"].sum() == STATIONS["capacity"].sum()
    assert not conclusion["capacity"].equals(conclusion["capacity_now"])


def as_version_1(folder):
    """Such a folder has no conclusion, and rows above a station's limit."""
    sweep(folder, shard_size=100)
    shutil.rmtree(f"{folder}/best")
    for name in ("conclusion.csv", "regret.parquet", "report.html"):
        Path(folder, name).unlink()
    return {path: path.read_bytes() for path in Path(folder, "shards").iterdir()}


def test_an_old_folder_concludes_by_a_rerun_or_alone():
    expected = sweep("new", LIMITED)["conclusion"].drop("station_id", "name")
    shards = as_version_1("rerun") | as_version_1("alone")
    for result in (
        sweep("rerun", LIMITED, shard_size=100),
        bikejax.sweep("alone", LIMITED, "alone", dock_cost=DOCK_COST),
    ):
        assert oracle.error(result["conclusion"].drop("station_id", "name"), expected) < 1e-9
    assert all(path.read_bytes() == content for path, content in shards.items())
    assert len(pl.read_csv("alone/scenarios.csv")) == 9


def test_a_folder_that_cannot_conclude_says_why():
    first_shard, *_ = as_version_1("out")
    with pytest.raises(bikejax.InputError, match="of other stations"):
        bikejax.sweep("out", STATIONS.with_columns(station_id="x" + pl.col("station_id")), "out")
    first_shard.unlink()
    with pytest.raises(bikejax.InputError, match="shards"):
        bikejax.sweep("out", STATIONS, "out")
