"""Histories, fleets and names as people keep them, and inputs past every limit. All data is synthetic."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax.io.inputs.stations import history as history_reader
from tests.cities import all_day, mean_demand, places, polls_of, random_trips, saved_feed, stocks, warnings_of

TRIPS = random_trips([60] * 7)
POLLS = polls_of(TRIPS, minutes=20)
CITY = all_day(a=(4, 0.3), b=(0.3, 4)), places("ab"), stocks(a=0, b=20)


def written(spelling):
    return pl.col("time").dt.strftime(spelling)


@pytest.mark.parametrize(
    "columns",
    [
        {"Station": "station_id", "Datum": written("%d.%m.%Y"), "Uhrzeit": written("%H:%M"), "Freie Räder": "bikes"},
        {"station_id": "station_id", "date": written("%F"), "time": written("%I:%M %p"), "bikes": "bikes"},
        {"name": "station_id", "scraped": "time", "avl_bikes": "bikes"},
        {"id": pl.int_range(pl.len()), "name": "station_id", "timestamp": "time", "bikes": "bikes"},
        {
            "station": "station_id",
            "date": "time",
            "available_mechanical": pl.col("bikes") - 2,
            "available_electrical": 2,
        },
        {
            "dock_id": "station_id",
            "date": written("%F"),
            "hour": written("%I"),
            "minute": written("%M"),
            "pm": pl.col("time").dt.hour() // 12,
            "avail_bikes": "bikes",
        },
    ],
)
def test_each_layout_of_a_history(columns):
    assert mean_demand(POLLS.select(**columns), date_order="dmy" if "Datum" in columns else None)["demand"].equals(
        mean_demand(POLLS)["demand"]
    )


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (POLLS.drop("time"), "no column for the time of each poll"),
        (POLLS.select(sno="station_id", sbi="bikes", mday="time"), "If it is a status history"),
        (POLLS.with_columns(bikes=None), "no count of bikes that is a number"),
        (POLLS.clear(), "it has no polls"),
    ],
)
def test_a_history_that_cannot_be_read_is_named_as_one(table, cause):
    with pytest.raises(bikejax.InputError, match=cause):
        mean_demand(table)


def test_a_forecast_keeps_only_the_days_that_it_learns_from(monkeypatch):
    polls = polls_of(random_trips([20] * 70, "ab"), minutes=60)
    kept = []
    select = history_reader._on_wanted_days
    monkeypatch.setattr(history_reader, "_on_wanted_days", lambda *given: kept.append(select(*given)) or kept[0])
    weeks = polls.with_columns(week=pl.col("time").dt.week()).partition_by("week")
    result = bikejax.forecast(*CITY, at="2025-05-12 08:00", status_history=weeks, ahead=60)
    assert "learnt from 56 days" in result.run["assumptions"]["Forecast"]
    assert len(kept[0]) == 56 * 24 * 2


def route(**options):
    return bikejax.route(*CITY, **{"depot": "a", "iterations": 10} | options)


@pytest.mark.parametrize(
    "columns",
    [
        {"shift": "21:30-01:00"},
        {"shift": "9:30 pm to 1:00 am"},
        {"leave_at": "21:30 \N{EN DASH} 01:00"},
        {"Shift start": "21:30", "Shift end": "01:00"},
        {"leave_at": "21:30", "shift": "3 h 30"},
        {"leave_at": "21:30", "Shift (hours)": "3,5"},
    ],
)
def test_each_way_to_write_a_shift(columns):
    result = route(fleet=pl.DataFrame({"truck": ["T"], **columns}))
    assert "for 210 minutes from a at 21:30" in result.run["assumptions"]["Trucks"]


def test_a_shift_whose_times_disagree_is_refused_and_unknown_hours_are_named():
    with pytest.raises(bikejax.InputError, match="truck T has times that disagree"):
        route(fleet=pl.DataFrame({"truck": ["T"], "leave_at": "20:00", "shift": "21:30-01:00"}))
    fleet = pl.DataFrame({"truck": ["T"], "start": "a", "load": 0, "capacity": 9, "on": "21:30", "off": "01:00"})
    assert "on, off had no effect" in warnings_of(route(fleet=fleet))


def test_an_interval_written_as_a_range_begins_at_its_first_time():
    demand = pl.DataFrame({"station_id": "a", "start": ["08:00 - 09:00", "09:00 - 10:00"], "rentals": 1, "returns": 2})
    assert bikejax.plan(demand, places("a")).run["assumptions"]["Horizon"].startswith("08:00 to 10:00")


def test_trips_may_use_any_language_of_the_list():
    welsh = {station: f"Cei {station}" for station in "abcd"}
    table = places("abcd").with_columns(name_cy=pl.col("station_id").replace_strict(welsh))
    listed = [
        row | {"name": [{"text": row.pop("name_cy"), "language": "cy"}, {"text": row["name"], "language": "en"}]}
        for row in table.to_dicts()
    ]
    named = TRIPS.with_columns(pl.col("from", "to").replace_strict(welsh))
    for stations in table, saved_feed(station_information=listed):
        assert mean_demand(named, stations)["demand"].equals(mean_demand(TRIPS, stations)["demand"])


def test_an_empty_status_is_named_as_one():
    feed = saved_feed(station_information=places("ab").to_dicts(), station_status=[])
    with pytest.raises(bikejax.InputError, match="is empty: it lists no stations"):
        bikejax.plan(CITY[0], feed, status=feed)


def test_a_gpx_file_is_xml_whatever_a_station_is_called():
    demand, stations, status = CITY
    named = stations.with_columns(name=pl.Series(["\ufffeA\x0b & <B>", "\uffff"]))
    bikejax.route(demand, named, status, 1, depot="a", iterations=10, output="out")
    assert "A  & <B>" in ElementTree.parse("out/truck-1.gpx").findtext("{*}wpt/{*}name")


@pytest.mark.parametrize("names", [["北 1", "南 1"], ["Van-A", "van a"]])
def test_a_drivers_page_has_the_same_name_whichever_trucks_are_sent(names):
    pages = []
    for shifts in [200, 1], [1, 200]:
        result = route(fleet=pl.DataFrame({"truck": names, "shift": shifts}))
        (page,) = (path.name for path in result.write("out") if path.match("truck-*.html"))
        pages.append(page)
    assert pages[0] != pages[1]


def test_a_warning_names_a_station_once():
    status = pl.concat([stocks("2025-06-30 08:00", a=-1, b=3)] * 9)
    assert "were taken as unknown: a has -1." in warnings_of(bikejax.plan(*CITY[:2], status=status))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"trucks": 10**6}, "the limit is 10,000 trucks"),
        ({"fleet": pl.DataFrame({"truck": np.arange(10_001)})}, "the limit is 10,000 trucks"),
        ({"trucks": 1, "truck_capacity": 1e30}, "which no truck holds"),
        ({"trucks": 1, "at": "0001-01-01 00:00"}, "Give a year from 1900"),
        ({"trucks": 1, "for_date": "9999-12-31"}, "Give a year from 1900"),
        ({"trucks": 1, "simulate": 10**30}, "Lower --simulate"),
        ({"trucks": 1, "output": "a\0b"}, "NUL character"),
        ({"trucks": 1, "output": "~nobody-at-all/out"}, "there is no such user"),
    ],
)
def test_input_past_a_limit_is_refused(options, cause):
    with pytest.raises(bikejax.InputError, match=cause):
        bikejax.dispatch(*CITY, **{"at": "2025-06-30 08:00", "depot": "a"} | options)


def test_a_config_may_list_histories_and_lie_in_any_folder(write, cli):
    folder = Path("city[2]")
    folder.mkdir()
    TRIPS.write_csv(folder / "trips.csv")
    for station, polls in zip("abcd", POLLS.partition_by("station_id"), strict=True):
        polls.write_csv(folder / f"{station}.csv")
    text = '```toml\ninputs =\xa0["tr*.csv"]\nstatus_history = ["a.csv", "[b-d].csv"]\noutput = "demand.csv"\n```\n'
    done = cli(f"--config {write('city[2]/city.toml', text, 'utf-16')} demand")
    assert done.exit_code == 0
    assert "covers 100%" in " ".join(done.output.split())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("inputs = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ('inputs = [["a"]]', "within another"),
        ('stations = ["a", "b"]', "must be one path"),
        ('output = "a\\u0000"', "NUL character"),
        ('stations = "data\\new.csv"', "in single quotes"),
        ('stations = "~nobody-at-all/s.csv"', "there is no such user"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_a_config_is_named(write, cli, text, cause):
    done = cli(f"--config {write('city.toml', text)} plan")
    assert done.exit_code == 1
    assert cause in done.output
