"""Inputs that cannot be true as they stand, and ordinary ones in unusual forms. All data is synthetic."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.samples import steady_demand

IDS = list("abcd")
STATIONS = pl.DataFrame(
    {
        "station_id": IDS,
        "name": ["Mill", "Quay", "Park", "Fort"],
        "capacity": 20,
        "lat": [48.0003, 48.0304, 48.0598, 48.0937],
        "lon": 11.0,
    }
)
DEMAND = steady_demand(IDS, [15.0, 2, 5, 5], [2.0, 15, 5, 5])
STATUS = pl.DataFrame({"station_id": IDS, "bikes": [0, 20, 10, 10]})
SECONDS = 600 * abs(np.arange(4)[:, None] - np.arange(4))


def trips(days=30, a_day=40, first="2025-06-01"):
    rng = np.random.default_rng(0)
    seconds = 86_400 * np.arange(days).repeat(a_day) + rng.integers(7 * 3600, 21 * 3600, days * a_day)
    start = np.datetime64(first, "ms") + seconds.astype("timedelta64[s]")
    origin, destination = rng.choice(IDS, (2, len(start)))
    return pl.DataFrame({"started_at": start, "ended_at": start + 600_000, "from": origin, "to": destination})


def estimate(rides, stations=None):
    return bikejax.estimate_demand(rides, stations, estimator="mean")


def matrix(times):
    return pl.DataFrame({"from": IDS, **dict(zip(IDS, np.transpose(times), strict=True))}, nan_to_null=True)


def route(stations=STATIONS, status=STATUS, **options):
    return bikejax.route(DEMAND, stations, status, 1, **{"depot": "d", "iterations": 30} | options)


def said(result):
    return " ".join(result.run["warnings"])


def gbfs(write, information, status=None):
    write("feed/station_information.json", json.dumps({"data": {"stations": information}}))
    if status:
        write("feed/station_status.json", json.dumps({"data": {"stations": status}}))
    return "feed"


@pytest.mark.parametrize("copied", ["twice", "three times", "one week twice"])
def test_copied_rows_count_once(copied):
    rides = trips()
    copies = {"twice": [rides], "three times": [rides, rides], "one week twice": [rides[:280]]}[copied]
    result = estimate(pl.concat([rides, *copies]))
    assert result["demand"].equals(estimate(rides)["demand"])
    assert "nearly every row is repeated" in said(result)


def test_riders_in_pairs_are_no_copies():
    rides = trips()
    result = estimate(pl.concat([rides, rides.gather_every(2)]))
    assert result["demand"]["rentals"].sum() == pytest.approx(60)
    assert not said(result)


@pytest.mark.parametrize(("first", "days"), [("2025-06-01", 30), ("2025-01-01", 90)])
def test_day_and_month_swapped_where_a_spreadsheet_could(first, days):
    rides = trips(days, first=first)
    times = pl.col("started_at", "ended_at")
    swapped = times.dt.strftime("%Y-%d-%m %H:%M:%S")
    result = estimate(
        rides.with_columns(pl.when(times.dt.day() <= 12).then(swapped).otherwise(times.dt.strftime("%F %T")))
    )
    assert result.run["assumptions"]["Demand"] == estimate(rides).run["assumptions"]["Demand"]
    assert "day and month seem to be swapped" in said(result)


def test_one_day_of_each_month_is_not_taken_for_swapped_dates():
    rides = trips(365, 12, "2025-01-01").filter(pl.col("started_at").dt.day() == 1)
    assert "swapped" not in said(estimate(rides))


def test_a_capacity_that_stands_for_no_limit():
    result = bikejax.plan(DEMAND, STATIONS.with_columns(capacity=pl.Series([20, 999, 20, 20])))
    assert result["plan"]["capacity"][1] == 20
    assert result["plan"]["lost_returns"][1] == pytest.approx(0, abs=1e-9)
    assert "b has 999" in said(result)


@pytest.mark.parametrize("count", [-3, 9999])
def test_an_impossible_count_of_bikes_is_unknown(count):
    result = bikejax.plan(DEMAND, STATIONS, status=STATUS.with_columns(bikes=pl.Series([count, 20, 10, 10])))
    assert result["plan"]["bikes_now"][0] is None
    assert "a" not in result["stops"]["station_id"]
    assert f"a has {count}" in said(result)


@pytest.mark.parametrize("longitude", [11.0, 139.0])
def test_swapped_coordinates_are_turned_back(longitude):
    right = STATIONS.with_columns(lon=longitude)
    result = route(pl.concat([right[:1].with_columns(lat="lon", lon="lat"), right[1:]]))
    assert result["routes"].equals(route(right)["routes"])
    assert "turned back: a" in said(result)


def test_a_station_far_from_the_rest_is_named():
    assert "check their coordinates: c" in said(
        bikejax.plan(DEMAND, STATIONS.with_columns(lon=pl.Series([11, 11, -11, 11])))
    )


def test_times_in_minutes_are_read_as_minutes():
    result = route(travel_times=matrix(SECONDS / 60))
    assert result["routes"].equals(route(travel_times=matrix(SECONDS))["routes"])
    assert "read as minutes" in said(result)
    assert "not minutes" in said(route(STATIONS.drop("lat", "lon"), travel_times=matrix(SECONDS / 60)))


def test_points_that_group_thousands_of_seconds_are_not_decimal():
    grouped = [[f"{seconds:,}".replace(",", ".") for seconds in row] for row in SECONDS]
    result = route(travel_times=matrix(grouped))
    assert result["routes"].equals(route(travel_times=matrix(SECONDS))["routes"])
    assert "1.800 was taken to mark thousands" in said(result)


@pytest.mark.parametrize("no_road", [np.nan, np.inf, 99_999, 1e9])
def test_a_pair_with_no_road_is_driven_round(no_road):
    times = SECONDS.astype(float)
    times[3, 1] = times[0, 3] = no_road
    result = route(travel_times=matrix(times))
    assert result["routes"].equals(route(travel_times=matrix(SECONDS))["routes"])
    assert "d to b, a to d" in said(result)


def test_times_with_no_ids_in_their_rows_are_refused():
    whole = matrix(SECONDS)
    for times in (whole.clear(), whole.with_columns(pl.lit("").alias("from"))):
        with pytest.raises(bikejax.InputError, match="has no row with an id in its column from"):
            route(travel_times=times)


def test_a_station_that_no_road_reaches_is_not_visited():
    times = SECONDS.astype(float)
    times[:, 2] = np.nan
    result = route(travel_times=matrix(times))
    assert result["routes"]["station_id"].to_list() == ["d", "b", "a", "d"]
    assert "not visited: c" in said(result)


def test_a_station_out_of_service_is_sent_no_bikes():
    status = STATUS.with_columns(is_renting=pl.col("station_id") != "a")
    plan = bikejax.plan(DEMAND, STATIONS, status=status)
    assert plan["plan"]["move"][0] is None
    assert "a" not in plan["stops"]["station_id"]
    assert "a" not in route(status=status)["routes"]["station_id"]
    assert "get no stop: a" in said(plan)


@pytest.mark.parametrize("renting", [False, True], ids=["flagged", "only disabled"])
def test_bikes_that_are_disabled_for_the_night_stay_bikes(renting):
    status = STATUS.with_columns(bikes=0, bikes_disabled="bikes", docks=20 - pl.col("bikes"), is_renting=renting)
    result = bikejax.plan(DEMAND, STATIONS, status=status)
    assert result["stops"].equals(bikejax.plan(DEMAND, STATIONS, status=STATUS)["stops"])
    assert result["plan"]["capacity"].to_list() == [20] * 4
    assert "40 bikes shown as disabled" in said(result)


def test_filtered_trips_are_not_compared_with_all_bikes_in_silence():
    rides = trips().with_columns(kind=pl.int_range(pl.len()) % 2)
    options = {"where": "kind=1", "estimator": "mean"}
    assert "all the bikes" in said(bikejax.plan(rides, STATIONS, status=STATUS, **options))
    assert "all the bikes" not in said(bikejax.plan(rides, STATIONS, **options))


def test_capacities_by_type_may_share_their_docks(write):
    information = [{"station_id": each, "vehicle_type_capacity": {"x": 20, "y": 20}} for each in IDS]
    assert "share their docks" in said(bikejax.plan(DEMAND, gbfs(write, information)))
    status = [{"station_id": each, "num_bikes_available": 8, "num_docks_available": 12} for each in IDS]
    assert bikejax.plan(DEMAND, gbfs(write, information, status))["plan"]["capacity"].to_list() == [20] * 4


def test_counts_that_are_nested_under_the_stands(write):
    def stands(bikes, capacity):
        return {
            "availabilities": {"electricalBikes": 1, "bikes": bikes, "stands": capacity - bikes},
            "capacity": capacity,
        }

    records = [{"number": each, "totalStands": stands(7, 25), "mainStands": stands(5, 20)} for each in IDS]
    path = write("stations.json", json.dumps(records))
    assert bikejax.plan(DEMAND, path, status=path)["plan"]["capacity", "bikes_now"].unique().rows() == [(25, 7)]


def test_a_list_with_counts_and_no_capacity():
    listed = STATUS.with_columns(free_docks=pl.Series([16, 5, 1, 0]))
    assert bikejax.plan(DEMAND, listed)["plan"]["capacity"].to_list() == [16, 25, 11, 10]


def test_a_status_with_names_only():
    status = pl.DataFrame({"Name": ["Fort", "Mill"], "Bikes": [3, 4]})
    assert bikejax.plan(DEMAND, STATIONS, status=status)["plan"]["bikes_now"].to_list() == [4, None, None, 3]


@pytest.mark.parametrize("header", ["Identyfikator stacji", "Номер станции", "ID aikštelės", "borneId"])
def test_an_id_in_another_language(header):
    listed = STATIONS.rename({"station_id": header}).with_columns(region_id=1)
    assert bikejax.plan(DEMAND, listed)["plan"]["station_id"].to_list() == IDS


def test_no_column_is_proposed_that_cannot_be_right():
    listed = STATIONS.drop("capacity", "name").with_columns(region_id=3, lon=pl.Series([1, 2, 3, 4]))
    with pytest.raises(bikejax.InputError, match="--columns capacity=HEADER"):
        bikejax.plan(DEMAND, listed)
    with pytest.raises(bikejax.InputError, match="--columns station_id=HEADER"):
        bikejax.plan(DEMAND, STATIONS.select("lat", "lon", "capacity"))


def rounded_trips(stations):
    latitude = dict(stations["station_id", "lat"].rows())
    ends = {
        f"{side}_lat": pl.col(end).replace_strict(latitude).round(2) for side, end in (("start", "from"), ("end", "to"))
    }
    return trips().with_columns(**ends, start_lon=11.0, end_lon=11.0)


def test_rounded_coordinates_find_the_only_station_that_they_can_be():
    expected = estimate(trips(), STATIONS)["demand"]
    assert estimate(rounded_trips(STATIONS).drop("from", "to"), STATIONS)["demand"].equals(expected)
    assert estimate(rounded_trips(STATIONS), STATIONS)["demand"].equals(expected)


def test_rounded_coordinates_that_could_be_two_stations_are_not_guessed():
    crowded = STATIONS.with_columns(lat=pl.Series([48.0003, 48.0031, 48.0598, 48.0937]))
    result = estimate(rounded_trips(crowded).drop("from", "to"), crowded)
    assert set(result["demand"]["station_id"]) == {"c", "d"}
    assert "rounded to 0.01 degrees" in said(result)


def test_control_characters_in_names_reach_no_page():
    result = route(STATIONS.with_columns(name=pl.col("name") + "\x1b[2J\u202eX"), output="out")
    for text in (Path("out/report.html").read_text(), Path("out/routes.geojson").read_text(), result._repr_html_()):
        assert "\u202eX" not in text
        assert "u202eX" not in text
    assert "Mill [2J X" in Path("out/report.html").read_text()


@pytest.mark.parametrize("docks", [{}, {"docks": ""}, {"docks": "n/a"}], ids=["missing", "blank", "words"])
def test_a_history_with_no_count_of_docks_says_so(town, docks):
    times = town.trips["started_at"].gather_every(100).alias("time")
    history = town.stations.select("station_id").join(times.to_frame(), how="cross")
    history = history.with_columns(bikes=3, **{name: pl.lit(text) for name, text in docks.items()})
    result = bikejax.estimate_demand(town.trips, town.stations, status_history=history)
    assert "no count of free docks, so returns were not corrected" in said(result)
