"""Damaged files give a result or an `InputError`. `FUZZ_EXAMPLES=5000` runs longer, with new seeds."""

import contextlib
import gzip
import io
import json
import os
import re
import zipfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import Phase, given, settings, strategies as st

import bikejax
from bikejax._ledger import Ledger
from bikejax.io.files.workspace import Workspace
from bikejax.jobs.network import steps as network
from bikejax.jobs.network.request import NetworkRequest
from bikejax.jobs.plan import steps as plan
from bikejax.jobs.plan.request import PlanRequest
from tests.samples import STATIONS, trips_text

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "0"))
PLACES = [{"lat": 59.9 + i / 100, "lon": 10.7, **row} for i, row in enumerate(STATIONS.to_dicts())]
COUNTS = [{"station_id": i, "num_bikes_available": 1, "num_docks_available": 3, "is_renting": 1} for i in "123"]
HISTORY = "".join(f"{i},2024-03-04 {hour}:00,{i - 1},2\n" for i in (1, 2) for hour in (10, 11))


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("trips.csv"), text, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


# The option that takes each file, and its content.
FILES = {
    "trips.csv": ("inputs", trips_text()),
    "american.csv": ("inputs", trips_text(lambda time: f"{time:%m/%d/%Y %I:%M %p}", separator=";")),
    "offsets.csv": ("inputs", trips_text(lambda time: f"{time:%Y-%m-%dT%H:%M:%S}.5+01:00")),
    "trips.zip": ("inputs", zipped(trips_text())),
    "trips.csv.gz": ("inputs", gzip.compress(trips_text().encode(), mtime=0)),
    "demand.csv": (
        "inputs",
        "station_id,start,rentals,returns,minutes,day\n1,08:00,2.5,1,60,mon\n2,09:00,3,4,60,mon\n",
    ),
    "flows.csv": (
        "inputs",
        "origin,destination,start,trips,minutes,day,ride_minutes\n1,2,08:00,2.5,60,mon,7\n3,,09:00,3,30,mon,\n",
    ),
    "walk.csv": ("walk_times", "from,1,2,3\n1,0,60,90\n2,70,0,80\n3,95,85,0\n"),
    "stations.csv": ("stations", STATIONS.with_columns(lat=59.9, lon=10.7).write_csv()),
    "information.json": ("stations", json.dumps({"data": {"stations": PLACES}})),
    "status.json": ("status", json.dumps({"last_updated": 1710400000, "data": {"stations": COUNTS}})),
    "history.csv": ("status_history", "station_id,time,bikes,docks\n" + HISTORY),
}
ODD = (
    *[
        "0",
        "-1",
        "00",
        "13",
        "24",
        "31",
        "60",
        "99",
        "0001",
        "9999",
        "1e999",
        "1e18",
        "NaN",
        "inf",
        "1,5",
        "null",
        "true",
        "[]",
        "{}",
        "[[1]]",
        "[{}]",
        '""',
        '"x"',
        '"',
        ",",
        ";",
        ":",
        ".",
        "-",
        "Z",
    ],
    *("", " ", "\n", "\r", "\t", "\0", "\x1b[2J", "\ufeff", "\u0663", "\u00b2", "9" * 25, "9" * 5000, "[" * 2000),
    *('"\\ud800"', '{"text": 1}', '[{"count": 1e999}]', "station_id", "capacity", "^.*$", "*"),
)
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.one_of(st.sampled_from(ODD).map(str.encode), st.binary(max_size=3))),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=EXAMPLES or 20, derandomize=not EXAMPLES, phases=[Phase.generate])
@given(edits=EDITS, everywhere=st.booleans())
def test_a_damaged_file(name, edits, everywhere):
    option, content = FILES[name]
    tokens = re.findall(rb'(?s)"\w*"|\w+|.', content if isinstance(content, bytes) else content.encode())
    for place, new in edits:
        place, old = place % len(tokens), tokens[place % len(tokens)]
        tokens = [new if i == place or (everywhere and token == old) else token for i, token in enumerate(tokens)]
    Path(name).write_bytes(b"".join(tokens))
    Path("good.csv").write_text(trips_text())
    files = {"inputs": "good.csv", "stations": STATIONS, option: name}
    job, request = plan, PlanRequest
    if name in ("flows.csv", "walk.csv"):
        job, request, files = network, NetworkRequest, files | {"stations": pl.DataFrame(PLACES)}
    with contextlib.suppress(bikejax.InputError), Workspace(Ledger(), {}, None) as space:
        assert job.load(request(**files, estimator="mean", timezone="Europe/Oslo"), space)
