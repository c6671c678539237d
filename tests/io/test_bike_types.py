"""Types of bike in trips, statuses, feeds and histories. All data is synthetic."""

import datetime
import json

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax.io.inputs.bike_types import BikeType, type_named
from tests.samples import STATIONS, left_out, rides, steady_demand

DEMAND = steady_demand(["1", "2", "3"]).with_columns(rentals_electric=1.0, returns_electric=0.5)
VEHICLES = [
    {"vehicle_type_id": "a", "form_factor": "bicycle", "propulsion_type": "human"},
    {"vehicle_type_id": "b", "form_factor": "bicycle", "propulsion_type": "electric_assist"},
    {"vehicle_type_id": "c", "form_factor": "scooter_standing", "propulsion_type": "electric"},
]


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (BikeType.CLASSIC, "classic_bike,Mechanical,mécanique,standard,ICONIC,non-electric,Bike,acoustic"),
        (BikeType.ELECTRIC, "electric_bike,ebike,E-Bike,électrique,Eléctrica,PBSC_EBIKE,EFIT,pedelec,electric_assist"),
        (BikeType.NO_BIKE, "electric_scooter,e-scooter,trottinette,moped"),
        (BikeType.DOCKED, "docked_bike"),
        (BikeType.UNKNOWN, "tandem,17,"),
    ],
)
def test_names(kind, names):
    assert {type_named(name) for name in names.split(",")} == {kind}


def trips(**counts):
    parts = [
        rides(range(3, 10), f"{8 + hour}:00", count, rideable_type=name)
        for hour, (name, count) in enumerate(counts.items())
    ]
    return pl.concat(parts)


def totals(table):
    return table.select(pl.col("rentals", "rentals_electric", "returns_electric").sum()).row(0)


def test_a_demand_table_has_the_e_bikes_part_and_the_same_totals():
    typed = trips(classic_bike=4, electric_bike=6)
    table = bikejax.estimate_demand(typed, estimator="mean")["demand"]
    assert totals(table) == pytest.approx((10, 6, 6))
    assert table.filter(station_id="1", start="09:00")["rentals_electric"].item() == pytest.approx(6)
    plain = bikejax.estimate_demand(typed.drop("rideable_type"), estimator="mean")["demand"]
    assert table.drop("rentals_electric", "returns_electric").equals(plain)


def test_scooters_are_left_out_and_an_unknown_type_is_named():
    typed = trips(classic_bike=4, electric_bike=6, electric_scooter=3, tandem=1)
    result = bikejax.estimate_demand(typed, estimator="mean", ebikes=True)
    assert totals(result["demand"]) == pytest.approx((11, 6, 6))
    assert left_out(result)["rows", "a scooter or another vehicle that is no bike"] == 21
    assert "7 trips of an unknown type were counted as classic: tandem" in result.run["warnings"][0]


@pytest.mark.parametrize(
    ("typed", "message"),
    [(trips(docked_bike=5), "has only docked_bike"), (trips(any=5).drop("rideable_type"), "no column such as")],
)
def test_trips_that_do_not_tell_are_refused(typed, message):
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.plan(typed, STATIONS, ebikes=True)


def feed(write, fields, vehicles=VEHICLES):
    stations = [{"station_id": name, "num_bikes_available": 3, **fields} for name in "123"]
    if vehicles:
        write("feed/vehicle_types.json", json.dumps({"data": {"vehicle_types": vehicles}}))
    return write("feed/station_status.json", json.dumps({"data": {"stations": stations}}))


def by_id(**counts):
    return {"vehicle_types_available": [{"vehicle_type_id": name, "count": count} for name, count in counts.items()]}


@pytest.mark.parametrize(
    ("fields", "stock"),
    [
        ({"num_ebikes_available": 2}, (3, 2)),
        ({"num_bikes_available_types": {"electric": 2, "smart": 0, "classic": 1}}, (3, 2)),
        ({"num_bikes_available_types": [{"mechanical": 1}, {"ebike": 2}]}, (3, 2)),
        (by_id(a=1, b=2), (3, 2)),
        (by_id(a=1, b=1, c=1), (2, 1)),
        (by_id(a=1, b=2, c=1), (3, 2)),
    ],
    ids=["a count", "an object", "a list", "ids", "a scooter in the total", "a scooter beside the total"],
)
def test_each_shape_of_feed(write, fields, stock):
    table = bikejax.plan(DEMAND, STATIONS, status=feed(write, fields), ebikes=True)["plan"]
    assert table["bikes_now", "ebikes_now"].rows() == [stock] * 3


def test_ids_with_no_list_of_vehicles_are_named(write):
    with pytest.raises(bikejax.InputError, match=r"unknown type: x.*vehicle_types\.json"):
        bikejax.plan(DEMAND, STATIONS, status=feed(write, by_id(x=1, y=2), vehicles=None), ebikes=True)


def test_a_history_restores_the_riders_whose_type_was_out():
    """Of 6 riders an hour, 4 want an e-bike. There is none every other hour, and 40% then take a classic bike."""
    rng = np.random.default_rng(0)
    hours = [datetime.datetime(2025, 3, 3) + datetime.timedelta(hours=hour) for hour in range(24 * 28)]
    rows = []
    polls = []
    for hour in hours:
        has_ebikes = (hour.hour + hour.timetuple().tm_yday) % 2
        rates = {"classic": 2, "electric": 4} if has_ebikes else {"classic": 2 + 0.4 * 4}
        for name, rate in rates.items():
            for share in rng.random(rng.poisson(rate)):
                start = hour + datetime.timedelta(hours=share)
                rows.append((start, start + datetime.timedelta(minutes=9), "1", "2", name))
        for minute in range(0, 60, 5):
            bikes = int(rng.integers(2, 4))
            polls.append(("1", hour + datetime.timedelta(minutes=minute), bikes, has_ebikes, 4 - bikes))
    columns = ["started_at", "ended_at", "start_station_id", "end_station_id", "rideable_type"]
    typed = pl.DataFrame(rows, columns, orient="row")
    history = pl.DataFrame(polls, ["station_id", "time", "bikes", "ebikes", "docks"], orient="row")

    def an_hour(**options):
        result = bikejax.estimate_demand(typed, STATIONS, estimator="mean", ebikes=True, **options)
        rentals, electric, _ = totals(result["demand"].filter(station_id="1"))
        return rentals / 24, electric / 24

    assert an_hour(status_history=history) == pytest.approx((6, 4), rel=0.07)
    assert an_hour(censoring="off") == pytest.approx((4.8, 2), rel=0.07)
