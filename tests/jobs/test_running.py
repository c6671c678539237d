"""Runs that meet each other, are killed, or ask for too much."""

import hashlib
import json
import os
import pickle
import random
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import polars as pl
import pytest

import bikejax
from bikejax import _memory
from bikejax.io.files import writing
from tests.samples import STATIONS, steady_demand, trips_text

DEMAND = steady_demand(["1", "2"])


def assert_one_whole_set(folder):
    files = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in Path(folder).iterdir()}
    del files["run.json"]
    assert files == json.loads(Path(folder, "run.json").read_text())["outputs"]


@pytest.fixture(scope="module")
def two_plans():
    return bikejax.plan(DEMAND, STATIONS, bikes=3), bikejax.plan(steady_demand(["1", "2"], 7.0), STATIONS)


def test_sixty_pairs_of_runs_each_leave_one_whole_set(two_plans):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(60):
            list(pool.map(lambda result: result.write("out", report=False), two_plans))
            assert_one_whole_set("out")


def test_forty_kills_tear_no_file_and_leave_no_lock_or_draft(two_plans):
    code = """
import itertools, os, pathlib, sys
from bikejax.io.files.writing import replace_files, sole_writer
folder = pathlib.Path("out")
for line in sys.stdin:
    if not (child := os.fork()):
        print(os.getpid(), flush=True)
        for digit in itertools.cycle(b"01"):
            with sole_writer(folder):
                replace_files(folder, dict.fromkeys(["plan.csv", "curves.parquet", "run.json"], bytes([digit]) * 99999))
    print(os.waitpid(child, 0)[1], flush=True)
"""
    rng, drafts = random.Random(0), 0
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writers:
        for _ in range(40):
            two_plans[1].write("out", report=False)
            assert_one_whole_set("out")
            whole = {path.read_bytes() for path in Path("out").iterdir()} | {b"0" * 99999, b"1" * 99999}
            print(file=writers.stdin, flush=True)
            writer = int(writers.stdout.readline())
            time.sleep(rng.uniform(0, 0.04))
            os.kill(writer, 9)
            assert int(writers.stdout.readline()) == 9
            assert {path.read_bytes() for path in Path("out").glob("[!.]*")} <= whole
            drafts += any(Path("out").glob(".*"))
    assert drafts


def test_a_second_sweep_is_refused_and_a_plan_gives_up(monkeypatch, two_plans):
    monkeypatch.setattr(writing, "WAIT_SECONDS", 0.05)

    def intrude(done, total):
        for other in lambda: bikejax.sweep(DEMAND, STATIONS, "out", scales=[3]), lambda: two_plans[0].write("out"):
            with pytest.raises(bikejax.InputError, match="Another run is writing to out"):
                other()

    bikejax.sweep(DEMAND, STATIONS, "out", progress=intrude)
    assert (
        pl.read_parquet("out/shards")["target"].head(2).equals(bikejax.plan(DEMAND, STATIONS)["plan"]["target"].head(2))
    )


def test_a_sweep_stored_with_no_word_of_censoring_resumes_without_it(town):
    bikejax.sweep(town.trips, town.stations, "out", censoring="off")
    manifest = json.loads(Path("out/sweep.json").read_text())
    del manifest["infers"]
    Path("out/sweep.json").write_text(json.dumps(manifest))
    for _ in range(2):
        run = bikejax.sweep(town.trips, town.stations, "out").run
        assert (run["results"]["resumed"], run["options"]["censoring"]) == (1, "off")


def test_draws_do_not_depend_on_jaxs_settings():
    bikejax.sweep(DEMAND, STATIONS, "usual", draws=2, seed=2**40)
    with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
        bikejax.sweep(DEMAND, STATIONS, "other", draws=2, seed=2**40)
    assert pl.read_parquet("usual/shards").equals(pl.read_parquet("other/shards"))
    rates = bikejax.noisy_demand([[2.0]] * 2, [[1.0]] * 2, 1, seed=jax.random.fold_in(jax.random.key(2**40), 0))
    expected = bikejax.penalty_curves(*rates, 4).penalty[0, 0].min()
    assert pl.read_parquet("usual/shards")["penalty"][0] == pytest.approx(expected)


def test_work_that_cannot_fit_is_refused_at_once(monkeypatch):
    for job in bikejax.sweep, bikejax.sensitivity:
        with pytest.raises(bikejax.InputError, match="the limit is 1,000,000"):
            job(DEMAND, STATIONS, output="out", draws=10**9)
    monkeypatch.setattr(_memory, "memory_limit", lambda: 3e8)
    ids = [str(i) for i in range(6000)]
    minutes = steady_demand(ids).with_columns(
        start=pl.Series([f"{i % 1440 // 60}:{i % 60:02}" for i in range(6000)]), minutes=1
    )
    for work in (
        lambda: bikejax.sensitivity(DEMAND, STATIONS, draws=900_000),
        lambda: bikejax.plan(minutes, pl.DataFrame({"station_id": ids, "capacity": 5})),
        lambda: bikejax.noisy_demand([1.0], [1.0], 10**9),
        lambda: bikejax.simulate([1.0], [1.0], 5, replications=10**9),
    ):
        with pytest.raises(bikejax.InputError, match=r"the limit here is 0\.3 GB"):
            work()


def test_a_full_temporary_folder(monkeypatch, write):
    trips = write("trips.csv", trips_text(), "utf-16")
    if Path("/dev/full").exists():
        monkeypatch.setattr("bikejax.io.files.workspace.Workspace.scratch", lambda _: Path("/dev/full"))
        with pytest.raises(bikejax.InputError, match=r"No space left.*TMPDIR"):
            bikejax.estimate_demand(trips)
    monkeypatch.setattr(tempfile, "tempdir", trips)
    with pytest.raises(bikejax.InputError, match="TMPDIR"):
        bikejax.estimate_demand(trips)


def test_a_damaged_cache_entry_is_replaced():
    code = """
import jax, pathlib
from bikejax.cli.cache import compilation_cache
with compilation_cache():
    jax.jit(lambda x: x + 1)(1)
print(min(entry.stat().st_size for entry in pathlib.Path("cache").iterdir()))
"""
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-c", code], env=os.environ | {"BIKEJAX_CACHE": "cache"}, capture_output=True
        )
        assert (done.stderr, int(done.stdout) > 200) == (b"", True)
        for entry in Path("cache").iterdir():
            os.truncate(entry, 200)


def test_control_characters_reach_neither_a_csv_file_nor_the_terminal(write):
    odd = "a\x1b[2J\x07\u202eb"
    stations = pl.DataFrame({"station_id": [odd], "name": [f"\t={odd}\n"], "capacity": 4})
    trips = pl.read_csv(trips_text().encode()).with_columns(start_station_id=pl.lit(odd), end_station_id=pl.lit(odd))
    bikejax.estimate_demand(trips, output="demand.csv")
    result = bikejax.plan("demand.csv", stations, output="out", report=False)
    assert result["plan"]["station_id"].to_list() == [odd]
    for text in repr(result), Path("out/plan.csv").read_text(), Path("demand.csv").read_text():
        assert text.replace("\n", "").isprintable()


def test_a_result_pickles_with_its_report(two_plans):
    copy = pickle.loads(pickle.dumps(two_plans[0]))
    assert copy["plan"].equals(two_plans[0]["plan"])
    assert Path("out/report.html") in copy.write("out")
