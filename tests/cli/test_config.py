"""The config file. All data is synthetic."""

import json
from pathlib import Path

import polars as pl
import pytest

from tests.jobs.test_dispatch import DEMAND, STATIONS, STATUS

CITY = """
inputs = ["demand.csv"]
stations = "stations.csv"
status = "status.csv"
rental-penalty = 2
trucks = 3
output = "out"
report = false
columns = { capacity = "Plätze" }

[route]
fleet = "fleet.csv"
leave = 22:00:00
iterations = 20
broken_value = 1.5
"""


@pytest.fixture
def city(write):
    write("city/city.toml", CITY)
    write("city/fleet.csv", "truck,start\nA,s1\n")
    for name, table in {
        "demand": DEMAND,
        "stations": STATIONS.rename({"capacity": "Plätze"}),
        "status": STATUS,
    }.items():
        table.write_csv(f"city/{name}.csv")


def options_of(folder):
    return json.loads(Path(folder, "run.json").read_text())["options"]


@pytest.mark.parametrize("line", ["--config city/city.toml plan", "plan --config city/city.toml"])
def test_a_file_gives_the_inputs_from_its_own_folder(city, cli, line):
    done = cli(line)
    assert done.exit_code == 0, done.output
    assert options_of("city/out")["rental_penalty"] == 2
    assert Path("city/out/stops.csv").exists()
    assert not Path("city/out/report.html").exists()


def test_a_section_beats_the_top_and_a_flag_beats_both(city, cli):
    assert cli("--config city/city.toml route").exit_code == 0
    assert set(pl.read_csv("city/out/routes.csv")["truck"]) == {"A"}
    assert cli("--config city/city.toml route --trucks 1 --rental-penalty 3 -o mine").exit_code == 0
    options = options_of("mine")
    assert [options[name] for name in ("trucks", "fleet", "rental_penalty", "leave", "broken_value")] == [
        1,
        None,
        3,
        "22:00",
        1.5,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("staton = 'a.csv'", "staton is unknown. Did you mean stations?"),
        ("[rout]\ntrucks = 2", "rout is unknown. Did you mean route?"),
        ("[plan]\ntrucks = 2", "In [plan] of city.toml, trucks is unknown."),
        ("leave = 22:00 tonight", "not valid TOML"),
        ("visits = 'yes'", "Give true or false"),
        (None, "cannot be read"),
    ],
)
def test_a_mistake_is_named(write, cli, text, message):
    if text:
        write("city.toml", text)
    done = cli("--config city.toml plan")
    assert done.exit_code == 1
    assert message in done.output


def test_a_fraction_is_not_taken_for_a_count(city, write, cli):
    write("city/city.toml", CITY.replace("iterations = 20", "iterations = 2.5"))
    done = cli("--config city/city.toml route")
    assert done.exit_code == 2
    assert "--iterations" in done.output
