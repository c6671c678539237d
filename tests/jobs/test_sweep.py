import os
import signal
import subprocess
import sys
from pathlib import Path

import distributed
import polars as pl
import pytest

import bikejax
from bikejax.jobs.sweep import cluster as cluster_module
from tests import oracle
from tests.samples import STATIONS, steady_demand

DEMAND = steady_demand(["1", "2", "3"], [9.0, 1.0, 4.0])
OPTIONS = {"min_capacity": 2, "max_capacity": 7, "scales": [1.0, 2.0], "draws": 12, "shard_size": 12}


def sweep(folder, **options):
    return bikejax.sweep(DEMAND, STATIONS, folder, **OPTIONS | options)


def rows(folder):
    return pl.read_parquet(f"{folder}/shards").sort("scenario", "station_id", "capacity")


def assert_equals_in_process(folder):
    sweep("reference", shard_size=10_000)
    assert rows(folder).drop("penalty").equals(rows("reference").drop("penalty"))
    assert oracle.error(rows(folder)["penalty"], rows("reference")["penalty"]) < 1e-9


def test_against_scipy():
    sweep("a", draws=0)
    expected = [oracle.penalty([s * r], [s], c).min() for s in (1, 2) for r in (9, 1, 4) for c in range(2, 8)]
    assert oracle.error(rows("a")["penalty"], expected) < 1e-8
    bikejax.sweep(DEMAND, STATIONS, "b")
    assert rows("b")["capacity", "target"].equals(bikejax.plan(DEMAND, STATIONS)["plan"]["capacity", "target"])


def test_a_rerun_resumes_and_refuses_other_inputs(write):
    sweep("out")
    shards = sorted(Path("out/shards").iterdir())
    shards[3].unlink()
    write(shards[5], shards[5].read_bytes()[:50])
    seen = []
    sweep("out", progress=lambda *count: seen.append(count))
    assert seen == [(46, 48), (47, 48), (48, 48)]
    assert_equals_in_process("out")
    with pytest.raises(bikejax.InputError, match="other inputs or options"):
        sweep("out", seed=1)
    with pytest.raises(bikejax.InputError, match="other inputs or options"):
        bikejax.sweep(DEMAND.with_columns(returns=1.5), STATIONS, "out", **OPTIONS)


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes on the loopback address. One that is killed starts again."""
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as local:
        yield local


@pytest.mark.slow
def test_on_dask_when_a_worker_is_killed_midway(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        victim = next(iter(client.run(os.getpid).values()))

    def kill_midway(done, total):
        if done == 10:
            os.kill(victim, signal.SIGKILL)

    sweep("out", scheduler=cluster.scheduler_address, progress=kill_midway)
    assert_equals_in_process("out")


@pytest.mark.slow
def test_on_dask_when_the_run_is_killed_and_resumed(cluster):
    code = f"""
import os
from tests.jobs.test_sweep import sweep
sweep("out", scheduler="{cluster.scheduler_address}", progress=lambda done, _: done == 10 and os.kill(os.getpid(), 9))
"""
    killed = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    )
    assert killed.returncode == -signal.SIGKILL
    assert sweep("out", scheduler=cluster.scheduler_address).run["results"]["resumed"] == 10
    assert_equals_in_process("out")


def test_the_command_on_dask(cluster, cli):
    DEMAND.write_csv("demand.csv")
    STATIONS.write_csv("stations.csv")
    grid = "--min 2 --max 7 --scale 1,2 --draws 12 --shard-size 100"
    done = cli(f"sweep demand.csv --stations stations.csv -o out {grid} --scheduler {cluster.scheduler_address}")
    assert "5/5" in done.stderr
    assert_equals_in_process("out")


def test_a_scheduler_that_is_gone(monkeypatch):
    with distributed.LocalCluster(
        n_workers=0, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        address = local.scheduler_address
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with pytest.raises(bikejax.InputError, match="No Dask scheduler answers"):
        sweep("out", scheduler=address)


def test_a_worker_with_another_version_or_none(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        for change, message in (
            ("b.__version__ = '0.0'", r"has bikejax 0\.0"),
            ("s.modules['bikejax'] = None", "cannot import"),
        ):
            client.run(exec, f"import sys as s, bikejax as b; s.kept = b, b.__version__; {change}", {})
            try:
                with pytest.raises(bikejax.InputError, match=message):
                    sweep("out", scheduler=cluster.scheduler_address)
            finally:
                client.run(exec, "import sys as s; b, b.__version__ = s.kept; s.modules['bikejax'] = b", {})


def test_a_cluster_that_loses_its_last_worker(monkeypatch):
    monkeypatch.setattr(cluster_module, "WORKER_SECONDS", 0.5)
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 2)
    addresses = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **addresses) as local,
        pytest.raises(bikejax.InputError, match="has had no workers"),
    ):
        sweep("out", scheduler=local.scheduler_address, progress=lambda done, _: done == 1 and local.scale(0))
