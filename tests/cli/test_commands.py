import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import typer

import bikejax
from bikejax.cli import app
from tests.samples import STATIONS, steady_demand

CITY = "trips.csv --stations stations.csv -o out"


def run(*arguments, **environment):
    return subprocess.run([sys.executable, *arguments], env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["plan", "--help"]])
def test_help_and_version_do_not_import_jax(arguments):
    done = run("-X", "importtime", "-m", "bikejax", *arguments)
    assert done.returncode == 0
    assert "bikejax" in done.stdout
    assert not {"jax", "polars", "numpy"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_no_help_shows_a_python_type(cli):
    for command in ["", *typer.main.get_command(app).commands]:
        shown = cli(f"{command} --help").stdout
        assert "--help" in shown
        assert re.findall(r"<[a-z]\S*>", shown) == [], command


def test_the_compilation_cache():
    steady_demand(["1"]).write_csv("demand.csv")
    STATIONS.write_csv("stations.csv")
    plan = "plan", "demand.csv", "--stations", "stations.csv", "-o", "out", "--no-report"
    assert run("-m", "bikejax", "--no-cache", *plan, BIKEJAX_CACHE="cache").returncode == 0
    assert not Path("cache").exists()
    first, second = (run("-m", "bikejax", *plan, BIKEJAX_CACHE="cache") for _ in range(2))
    assert any(Path("cache").iterdir())
    assert (second.stdout, second.stderr) == (first.stdout, "")


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "plan --status status.csv --bikes 90 --visits --by-day weekend",
            "censoring.csv curves.parquet fleet.csv plan.csv stops.csv visits.csv",
        ),
        (
            "route --status status.csv --trucks 1 --iterations 20 --depot S1",
            "routes.csv routes.geojson truck-1.html truck-1.gpx",
        ),
        ("capacity --move-docks 5 --bikes 90", "capacity.csv frontier.parquet moves.csv council.html docks.geojson"),
        (
            "capacity --dock-cost 0.1 --max 30 --by-day weekend --day-weights weekday=1,weekend=1",
            "capacity.csv frontier.parquet council.html docks.geojson",
        ),
        ("sensitivity --scale 1.5 --draws 2", "incentives.csv robustness.csv scenarios.parquet sensitivity.parquet"),
        ("backtest --test-from 2025-06-16 --by-day weekend", "backtest.csv backtest_days.csv backtest_stations.csv"),
    ],
)
def test_each_command_writes_its_files(town_files, cli, line, files):
    done = cli(f"{line} {CITY}")
    assert done.exit_code == 0, done.output
    assert "{" not in done.stdout
    assert {path.name for path in Path("out").iterdir()} == {*files.split(), "report.html", "run.json"}


def test_the_command_is_the_function(town_files, cli):
    assert cli("demand trips.csv --days weekdays --interval 60 -o demand.parquet").exit_code == 0
    done = cli("plan demand.parquet --stations stations.csv --start 05:00 --rental-penalty 2 -o out --no-report")
    result = bikejax.plan("trips.csv", "stations.csv", days="weekdays", interval=60, start="05:00", rental_penalty=2)
    assert pl.read_csv("out/plan.csv")["target"].to_list() == result["plan"]["target"].to_list()
    assert all(text in done.stdout for text in ("half full", "Stations that lose most", "05:00 to 24:00"))
    assert not Path("out/report.html").exists()


def test_names_cannot_style_or_control_the_terminal(town, town_files, cli):
    town.stations.with_columns(name=pl.lit("[/x]\x1b[2J")).write_csv("stations.csv")
    assert "[/x] [2J" in cli(f"plan {CITY} --no-report").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan absent.csv --stations stations.csv -o out", "absent.csv does not exist"),
        ("plan stations.csv --stations stations.csv -o out", "stations.csv has no column for start_time"),
        ("plan trips.csv --stations trips.csv -o out", "trips.csv has no column for capacity"),
        ("plan trips.csv --stations stations.csv -o status.csv --no-report", "Cannot write to status.csv"),
        (f"plan {CITY} --from 2030-01-01", "no trips on the chosen days"),
        (f"plan {CITY} --from 01/02/2025", "YYYY-MM-DD"),
        (f"plan {CITY} --days sometimes", "Give weekdays"),
        (f"plan {CITY} --for someday", "YYYY-MM-DD"),
        (f"plan {CITY} --for 2020-01-01", "No trips are from before 2020-01-01"),
        (f"plan {CITY} --for today --by-day week", "only one of"),
        (f"plan {CITY} --holidays US-XX", "The regions of US are AK"),
        (f"backtest {CITY} --test-from 2025-06-16 --rolling --by-day week", "Drop --for"),
        (f"plan {CITY} --interval 7", "divide a day"),
        (f"plan {CITY} --estimator magic", "Choose from adaptive, mean"),
        (f"plan {CITY} --timezone Mars/Olympus", "is unknown"),
        (f"plan {CITY} --start 25:00", "HH:MM"),
        (f"plan {CITY} --patience -1", "--patience is -1"),
        (f"plan {CITY} --tolerance nan", "--tolerance is nan"),
        (f"plan {CITY} --bikes 9999", "can hold from 0 to"),
        (f"plan {CITY} --columns docks", "NAME=VALUE"),
        (f"plan {CITY} --columns size=docks", "no role"),
        (f"capacity {CITY} --min 9 --max 5", "run from 9 to 5"),
        (f"capacity {CITY} --max 1001", "up to 1,000"),
        (f"capacity {CITY} --dock-cost 1 --move-docks 1", "only one of"),
        (f"sensitivity {CITY} --error 2", "from 0 to 1"),
        (f"backtest {CITY} --test-from 2031-01-01", "no trips on the chosen days"),
    ],
)
def test_bad_input_exits_with_its_cause(town_files, cli, line, message):
    done = cli(line)
    assert done.exit_code == 1
    assert message in done.stderr
    assert not Path("out").exists()
