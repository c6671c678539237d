import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import bikejax
from tests.samples import HEADER, STATIONS, steady_demand


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def plan(rentals=2.0, **options):
    return bikejax.plan(steady_demand(["1", "2"], rentals), STATIONS, output="out", **{"report": False} | options)


def test_a_failed_write_leaves_last_nights_files(monkeypatch):
    plan()
    before, written = contents(), []

    def disk_fills(descriptor):
        written.append(descriptor)
        if len(written) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_fills)
    with pytest.raises(bikejax.InputError, match="No space left"):
        plan(5.0)
    assert contents() == before


def test_a_killed_write_leaves_last_nights_files():
    plan()
    before = contents()
    code = """
import os, pathlib
from bikejax.io.files.writing import replace_files
os.fsync = lambda descriptor: os._exit(9)
replace_files(pathlib.Path("out"), {"plan.csv": b"new", "run.json": b"new"})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert {name: content for name, content in contents().items() if not name.startswith(".")} == before


def test_run_json_vouches_for_inputs_and_outputs(write):
    STATIONS.write_csv("stations.csv")
    bikejax.plan(steady_demand(["1"]), "stations.csv", output="out", report=False, days="all")
    run = json.loads(contents()["run.json"])
    assert (run["format_version"], run["package_version"], run["options"]["tolerance"]) == (1, bikejax.__version__, 0.5)
    hashes = {f"out/{name}": digest for name, digest in run["outputs"].items()} | {
        run["inputs"][0]["name"]: run["inputs"][0]["sha256"]
    }
    assert hashes == {
        name: hashlib.sha256(Path(name).read_bytes()).hexdigest()
        for name in ("out/plan.csv", "out/curves.parquet", "stations.csv")
    }


def test_outputs_of_the_last_run_do_not_linger_unless_edited(write):
    plan(bikes=3, visits=True)
    write("out/visits.csv", "my own notes")
    plan()
    assert set(contents()) == {"plan.csv", "curves.parquet", "run.json", "visits.csv"}


def test_formulas_stay_text_and_ids_survive_a_round_trip(write):
    trips = write("trips.csv", f"{HEADER}\n2024-03-04 08:00,2024-03-04 08:10,=1+1,-7\n")
    stations = pl.DataFrame({"station_id": ["=1+1", "-7"], "name": ["@SUM(A1)", "+cmd"], "capacity": 3})
    bikejax.estimate_demand(trips, output="demand.csv")
    assert bikejax.plan("demand.csv", stations, output="out", report=False)["plan"]["station_id"].to_list() == [
        "=1+1",
        "-7",
    ]
    assert pl.read_csv("out/plan.csv").select("station_id", "name").rows() == [("'=1+1", "'@SUM(A1)"), ("-7", "'+cmd")]


def test_an_input_is_never_overwritten(town_files):
    with pytest.raises(bikejax.InputError, match="one of the inputs"):
        bikejax.estimate_demand("trips.csv", output="./trips.csv")
