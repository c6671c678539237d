"""`--precision single` against double. All data is synthetic."""

import numpy as np
import polars as pl
import pytest

import bikejax
from benchmarks import workloads
from tests import oracle

CITY = bikejax.synthetic_city(12, 14, 6000)
CONTRACT = pl.DataFrame({"state": ["empty", "full"], "fine": [0.05, 0.02], "grace": [30, 0]})
JOBS = {
    "plan": {"status": CITY.status, "visits": True, "bootstrap": 10, "contract": CONTRACT, "bikes": 80},
    "plan_capacity": {"dock_cost": 0.1, "max_capacity": 30},
    "sensitivity": {"draws": 3},
}


@pytest.mark.parametrize("job", JOBS)
def test_a_job_gives_the_same_tables_and_states_its_error(job):
    double, single = (
        getattr(bikejax, job)(CITY.trips, CITY.stations, precision=precision, **JOBS[job])
        for precision in ("double", "single")
    )
    assert "float32" in single.run["assumptions"]["Method"]
    assert "0.01%" in single.run["assumptions"]["Precision"]
    assert "Precision" not in double.run["assumptions"]
    for name, table in double.tables.items():
        assert single.tables[name].schema == table.schema
        if "penalty" in table.columns:
            assert 0 < oracle.error(single.tables[name]["penalty"].to_numpy(), table["penalty"].to_numpy()) < 1e-4


def test_a_sweep_keeps_its_draws_and_never_mixes_precisions(tmp_path):
    def sweep(folder, precision):
        bikejax.sweep(
            CITY.trips, CITY.stations, draws=3, max_capacity=20, precision=precision, output=tmp_path / folder
        )
        return pl.read_parquet(tmp_path / folder / "shards")

    double, single = sweep("double", "double"), sweep("single", "single")
    assert single.schema == double.schema
    assert 0 < oracle.error(single["penalty"].to_numpy(), double["penalty"].to_numpy()) < 1e-4
    with pytest.raises(bikejax.InputError, match="other inputs or options"):
        sweep("double", "single")


@pytest.mark.parametrize("volume", [0.1, 1, 20])
def test_its_error_is_as_stated_and_its_choices_lose_next_to_nothing(either_path, volume):
    rentals, returns, capacity = workloads.city(300)
    rates = volume * np.stack([rentals, returns])
    capacity = np.minimum(capacity, 32)
    double = np.asarray(bikejax.penalty_curves(*rates, capacity).penalty)
    single = bikejax.penalty_curves(*rates.astype(np.float32), capacity)
    fits = np.isfinite(double)
    assert oracle.error(np.asarray(single.penalty)[fits], double[fits]) < 1e-4
    chosen = np.take_along_axis(double, np.asarray(single.target)[:, None], axis=-1)
    assert chosen.sum() < (1 + 1e-6) * double.min(axis=-1).sum()


def test_another_precision_is_refused():
    with pytest.raises(bikejax.InputError, match="--precision"):
        bikejax.plan(CITY.trips, CITY.stations, precision="half")
