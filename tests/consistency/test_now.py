"""A status and travel times against the rest of the city, and what a station can do. All data is synthetic."""

import datetime

import numpy as np
import polars as pl
import pytest
from scipy.stats import poisson

import bikejax
from tests.cities import all_day, places, saved_feed, stocks, warnings_of

STATIONS = places("abcd", metres=1200)
DEMAND = all_day(a=(3, 0.3), b=(0.3, 3), c=(2, 1), d=(1, 2))
TYPED = DEMAND.with_columns(rentals_electric=pl.col("rentals") / 2, returns_electric=pl.col("returns") / 2)
STATUS = stocks(a=3, b=17, c=6, d=12)
SECONDS = 300.0 * abs(np.arange(4)[:, None] - np.arange(4))
AT = "2025-06-30 09:00"
VEHICLES = [
    {"vehicle_type_id": "1", "form_factor": "bicycle", "propulsion_type": "human"},
    {"vehicle_type_id": "2", "form_factor": "bicycle", "propulsion_type": "electric_assist"},
    {"vehicle_type_id": "3", "form_factor": "moped", "propulsion_type": "electric"},
]


def plan(status, demand=DEMAND, **options):
    return bikejax.plan(demand, STATIONS, status=status, **options)


def from_feed(listed=(), counted=(), demand=DEMAND, **options):
    """With changes to the first station."""
    information = STATIONS.to_dicts()
    status = [{"station_id": i, "num_bikes_available": 8, "num_docks_available": 12} for i in "abcd"]
    information[0] |= dict(listed)
    status[0] |= dict(counted)
    feed = saved_feed(station_information=information, station_status=status, vehicle_types=VEHICLES)
    return bikejax.plan(demand, feed, status=feed, **options)


def first_station(result, *columns):
    return result["plan"].filter(station_id="a").select(columns).rows()


def by_type(*counts):
    return [{"vehicle_type_id": str(number), "count": count} for number, count in enumerate(counts, start=1)]


def test_a_feed_that_does_not_count_its_docks_keeps_its_capacities():
    result = plan(STATUS.with_columns(docks=0))
    assert "taken not to count its docks" in warnings_of(result)
    assert result["stops"].equals(plan(STATUS)["stops"])


def test_a_city_that_really_is_full_gets_no_such_warning():
    assert "count its docks" not in warnings_of(plan(STATUS.with_columns(bikes=20, docks=0)))


def test_a_status_of_zeros_is_unknown():
    result = plan(STATUS.with_columns(bikes=0, docks=0))
    assert "source is down" in warnings_of(result)
    assert result["plan"]["bikes_now"].is_null().all()


def test_a_status_of_far_larger_stations_is_questioned():
    assert "far more than the listed capacity" in warnings_of(plan(STATUS.with_columns(docks=40)))


@pytest.mark.parametrize(
    ("classic", "electric", "words"),
    [(0, 0, "none of any type: a"), (1, 1, "do not add up to the bikes at 1 station: a"), (5, 3, "")],
)
def test_counts_by_type_must_add_up(classic, electric, words):
    status = stocks(a=8, b=8, c=8, d=8).with_columns(
        **{"num_bikes_available_types.mechanical": pl.Series([classic, 4, 4, 4])},
        **{"num_bikes_available_types.ebike": pl.Series([electric, 4, 4, 4])},
    )
    result = plan(status, TYPED, ebikes=True)
    assert words in warnings_of(result)
    assert ("type" in warnings_of(result)) == bool(words)
    assert first_station(result, "ebikes_now") == [(electric or None,)]


def test_a_status_with_no_e_bike_is_questioned_where_many_ride_them():
    assert "no e-bike at any station" in warnings_of(plan(STATUS.with_columns(ebikes=0), TYPED, ebikes=True))


def test_other_vehicles_are_no_bikes_and_take_docks():
    result = from_feed(counted={"vehicle_types_available": by_type(2, 1, 5)})
    assert first_station(result, "bikes_now", "capacity") == [(3, 15)]


def test_docks_for_other_vehicles_are_no_room():
    free = [{"vehicle_type_ids": ["1", "2"], "count": 3}, {"vehicle_type_ids": ["3"], "count": 9}]
    assert first_station(from_feed(counted={"vehicle_docks_available": free}), "capacity") == [(11,)]


def test_a_station_for_other_vehicles_alone_is_not_planned():
    assert first_station(from_feed(listed={"vehicle_type_capacity": {"3": 20}}), "capacity") == []


def test_a_virtual_station_is_not_full_for_having_no_docks():
    result = from_feed(listed={"is_virtual_station": True}, counted={"num_docks_available": 0})
    assert first_station(result, "capacity") == [(20,)]


def test_a_station_that_takes_no_returns_loses_them_all_and_gets_no_stop():
    status = STATUS.with_columns(is_renting=True, is_returning=pl.col("station_id") != "c")
    result = bikejax.forecast(DEMAND, STATIONS, status, at=AT, ahead=180)
    row = result["forecast"].filter(station_id="c").row(0, named=True)
    assert (row["lost_returns"], row["full"], row["empty"]) == pytest.approx((3, 1, poisson.sf(5, 6)))
    orders = bikejax.dispatch(DEMAND, STATIONS, status, 1, at=AT, depot="b", stops=4)["dispatch"]
    routes = bikejax.route(DEMAND, STATIONS, status, 1, leave="09:00", depot="b", iterations=20)["routes"]
    for table in orders, routes, plan(status)["stops"]:
        assert len(table) > 0
        assert "c" not in table["station_id"]


def test_the_riders_of_a_closed_station_walk_on_in_a_network():
    flows = pl.DataFrame(
        {"origin": ["a", "b"], "destination": "d", "start": "07:00", "trips": [12.0, 2], "minutes": 60}
    )
    near = places("abcd", metres=150)

    def lost(stations):
        return bikejax.network(flows, stations, simulations=30)["comparison"]

    is_first = pl.col("station_id") == "a"
    assert lost(near.with_columns(is_installed=~is_first)).equals(lost(near.with_columns(capacity=20 * ~is_first)))


def stamped(minutes, spelling="%Y-%m-%dT%H:%M:%SZ"):
    time = datetime.datetime.now(datetime.UTC) + datetime.timedelta(minutes=minutes)
    return STATUS.with_columns(time=pl.lit(time.strftime(spelling)))


def test_a_status_from_the_future_is_taken_to_be_of_now():
    result = bikejax.forecast(DEMAND, STATIONS, stamped(180), timezone="UTC")
    assert "from the future" in warnings_of(result)
    start = datetime.datetime.fromisoformat(result.run["results"]["time"]).replace(tzinfo=datetime.UTC)
    assert start <= datetime.datetime.now(datetime.UTC)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_a_date_that_can_be_todays_is(spelling):
    assert "status" not in warnings_of(bikejax.forecast(DEMAND, STATIONS, stamped(0, spelling), timezone="UTC"))


def test_an_old_status_is_old_however_its_date_is_read():
    assert "The status is old, however" in warnings_of(plan(STATUS.with_columns(time=pl.lit("04/05/2024 06:00"))))


def route(times):
    return bikejax.route(DEMAND, STATIONS, STATUS, 1, depot="a", travel_times=times, iterations=20)


def square(seconds):
    return pl.DataFrame({"from": list("abcd"), **dict(zip("abcd", np.transpose(seconds), strict=True))})


def pairs(**columns):
    here, there = np.indices((4, 4)).reshape(2, -1)
    ids = np.array(list("abcd"))
    return pl.DataFrame({"from": ids[here], "to": ids[there], **{name: x.ravel() for name, x in columns.items()}})


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (square(np.triu(SECONDS)), "half of the times are 0 or blank"),
        (square(np.where(np.tri(4), SECONDS, np.nan)), "half of the times are 0 or blank"),
        (square(np.where(SECONDS == 900, 0, SECONDS)), "2 times between places that are apart were 0"),
        (pairs(seconds=SECONDS), ""),
        (pairs(distance_m=5 * SECONDS, duration_min=SECONDS / 60), ""),
    ],
)
def test_travel_times_with_one_sensible_reading_get_it(times, words):
    result = route(times)
    assert words in warnings_of(result)
    arrivals = route(square(SECONDS))["routes"]["arrive"].to_list()
    assert result["routes"]["arrive"].to_list() == pytest.approx(arrivals, abs=0.01)


def test_metres_in_place_of_seconds_are_questioned():
    assert "may be metres" in warnings_of(route(square(5 * SECONDS)))
    assert "metres" not in warnings_of(route(square(2 * SECONDS)))
