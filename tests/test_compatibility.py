"""What has been released keeps working. `released.json` lists it: add to that file, and never remove."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import polars as pl
import typer

import bikejax
from bikejax.cli import app
from tests import oracle
from tests.samples import daily, rides

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text())
DEMAND_1 = "station_id,start,rentals,returns,minutes,day\n'=a,08:00,6.0,1.0,60,weekday\n'=a,09:00,1.0,4.0,60,weekday\n"
SWEEP_1 = {
    "format_version": 1,
    "fingerprint": "3679fb9a228f5eae1161a5cbae59948de0155de52af363de351ae0169b66e638",
    "shards": 2,
}
STATION = pl.DataFrame({"station_id": ["=a"], "capacity": [10]})


def surface():
    """Arguments in order for functions, members for classes, and flags for commands."""
    found = {}
    for name in bikejax.__all__:
        public = getattr(bikejax, name)
        if inspect.isfunction(public):
            found[name] = list(inspect.signature(public).parameters)
        elif inspect.isclass(public):
            fields = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
            fields = fields or list(inspect.signature(public.__init__).parameters)[1:]
            found[name] = fields + sorted(n for n in vars(public) if not n.startswith("_") and n not in fields)
    for name, command in typer.main.get_command(app).commands.items():
        found[f"bikejax {name}"] = [flag for option in command.params for flag in option.opts if flag.startswith("-")]
    return found


def test_released_names_arguments_and_flags_are_still_there():
    now = surface()
    for name, released in RELEASED.items():
        kept = [part for part in now[name] if part in released.split()]
        if name.startswith("bikejax "):
            # Flags are given by name, so their order is free.
            assert set(kept) == set(released.split()), name
        else:
            assert kept == released.split(), name


def test_all_that_is_public_is_recorded_as_released():
    for name, parts in surface().items():
        assert set(parts) <= set(RELEASED[name].split()), name


def test_a_recorded_history_of_format_1_is_read_and_goes_on():
    """Commit 7bca8ba recorded two polls of a synthetic status."""
    shutil.copytree(Path(__file__).parent / "io/recorded_v1", "history")
    earlier = pl.read_parquet("history")
    status = pl.DataFrame({"station_id": ["1", "2"], "bikes": [1, 2], "docks": [3, 4]})
    for time in "08:05", "08:10":
        status.with_columns(time=pl.lit(f"2025-03-03 {time}")).write_csv("status.csv")
        bikejax.record("status.csv", "history", timezone="Europe/Oslo")
    history = pl.read_parquet("history")
    assert history[:4].equals(earlier)
    assert history["time"].dt.strftime("%H:%M").to_list() == ["08:00"] * 2 + ["08:05"] * 2 + ["08:10"] * 2

    def rentals(**options):
        return daily(rides([3], "08:06", 3), timezone="Europe/Oslo", censoring="off", **options)["1"][0]

    # The first station was empty from 08:00 to 08:05, so some of its riders were not seen.
    assert rentals(status_history="history") > rentals() == 3


def test_a_demand_table_and_a_half_finished_sweep_of_format_1(write):
    write("demand.csv", DEMAND_1)
    write("out/sweep.json", json.dumps(SWEEP_1))
    Path("out/shards").mkdir()
    stored = {
        "station_id": ["=a"],
        "scenario": [0],
        "capacity": [10],
        "target": [8],
        "penalty": [0.48],
        "day": ["weekday"],
    }
    pl.DataFrame(stored).write_parquet("out/shards/part-000000.parquet")
    assert bikejax.sweep("demand.csv", STATION, "out", scales=[1, 2], shard_size=1).run["results"]["resumed"] == 1
    expected = [0.48, oracle.penalty([12, 2], [2, 8], 10).min()]
    assert oracle.error(pl.read_parquet("out/shards")["penalty"], expected) < 1e-8
