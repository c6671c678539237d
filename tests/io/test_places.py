"""Ids, checked against names and coordinates. All data is synthetic."""

import json

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.samples import daily, left_out, rides

FIRST, SECOND = range(3, 8), range(10, 15)
LIST = pl.DataFrame(
    {"station_id": ["1", "2"], "name": ["Rope Walk", "Salt Yard"], "capacity": 20, "lat": [50.0, 50.01], "lon": 10.0}
)
ONE_WAY = {"1": (6, 0), "2": (0, 6)}


def named(days, origin, destination):
    (start, start_name), (end, end_name) = (place.split(" ", 1) for place in (origin, destination))
    return rides(days, "08:00", 6, start, end, start_station_name=start_name, end_station_name=end_name)


def located(trips, start, end):
    return trips.with_columns(start_lat=start, start_lng=10.0, end_lat=end, end_lng=10.0)


def warnings(trips, stations=LIST):
    return " ".join(bikejax.estimate_demand(trips, stations).run["warnings"])


@pytest.mark.parametrize("stations", [LIST, None], ids=["listed", "unlisted"])
@pytest.mark.parametrize("old", [("2", "1"), ("71", "72"), ("2", "3")])
def test_renumbered_stations(stations, old):
    files = [named(FIRST, f"{old[0]} Rope Walk", f"{old[1]} Salt Yard"), named(SECOND, "1 Rope Walk", "2 Salt Yard")]
    assert daily(files, stations) == daily(pl.concat(files), stations) == ONE_WAY


def test_renumbered_stations_with_coordinates_and_no_names():
    old, new = rides(FIRST, "08:00", 6, "2", "1"), rides(SECOND, "08:00", 6)
    assert daily(located(pl.concat([old, new]), 50.0, 50.01), LIST) == ONE_WAY


@pytest.mark.parametrize("seed", range(3))
def test_renumbering_a_city_changes_no_rate(town, seed):
    names = dict(town.stations["station_id", "name"].rows())
    trips = town.trips.with_columns(
        pl.col(f"{s}_station_id").replace(names).alias(f"{s}_station_name") for s in ("start", "end")
    )
    shuffled = dict(zip(names, np.random.default_rng(seed).permutation(list(names)), strict=True))
    old = trips[:4000].with_columns(pl.col("start_station_id", "end_station_id").replace(shuffled))
    changed, clean = (bikejax.estimate_demand(t, town.stations, estimator="mean") for t in ([old, trips[4000:]], trips))
    assert changed["demand"].equals(clean["demand"])


def test_a_reused_id():
    trips = pl.concat([named(FIRST, "1 Old Kiln", "2 Salt Yard"), named(SECOND, "2 Salt Yard", "1 Rope Walk")])
    assert daily(trips, LIST)["1"] == daily(trips)["1"] == (0, 6)
    assert "1 (Old Kiln, not Rope Walk)" in warnings(trips)


def test_coordinates_tell_a_new_name_from_a_new_place():
    trips = named(FIRST, "1 Old Kiln", "2 Salt Yard")
    assert daily(trips, LIST) == daily(located(trips, 50.0005, 50.01), LIST) == ONE_WAY
    assert "Check that it is the same place: 1 (Old Kiln" in warnings(trips)
    assert not warnings(located(trips, 50.0005, 50.01)) + warnings(named(FIRST, "1 Rope Walk (north)", "2 salt yard"))
    assert daily(located(trips, 50.05, 50.01), LIST) == {"2": (0, 6)}


def test_old_names_in_the_list():
    stations = pl.concat([LIST[0].with_columns(name=pl.lit("Old Kiln")), LIST])
    trips = pl.concat(
        [rides(FIRST, "08:00", 6, "Old Kiln", "Salt Yard"), rides(SECOND, "08:00", 6, "Rope Walk", "Salt Yard")]
    )
    assert daily(trips, stations) == ONE_WAY


def test_several_places_under_one_id(write):
    stations = LIST.with_columns(station_id=pl.lit("5"))
    write("feed/station_information.json", json.dumps({"data": {"stations": stations.to_dicts()}}))
    trips = named(FIRST, "5 Rope Walk", "5 Salt Yard")
    assert daily(trips, "feed") == daily(trips, stations) == {"5 (Rope Walk)": (6, 0), "5 (Salt Yard)": (0, 6)}
    assert "Different places share an id" in warnings(trips, "feed")


def test_a_docks_number_is_not_the_station():
    trips = pl.concat([rides(FIRST, "08:00", 6), rides(FIRST, "09:00", 1, "8", "9")]).with_columns(
        dock_out=2, dock_lock=1
    )
    assert daily(trips, LIST) == ONE_WAY


def test_trips_with_only_coordinates():
    bare = rides(FIRST, "08:00", 6).drop("start_station_id", "end_station_id")
    trips = pl.concat([located(bare, 50.0003, 50.0098), located(bare[:2], 50.005, 0.0)])
    assert daily(trips, LIST) == ONE_WAY
    result = bikejax.estimate_demand(trips, LIST)
    assert left_out(result)["rentals", "not at a station"] == 2
    assert "within 100 m" in result.run["notes"][0]
    for stations in (None, LIST.drop("lat")):
        with pytest.raises(bikejax.InputError, match=r"has coordinates and no stations.*lat and lon"):
            daily(trips, stations)
