import polars as pl
import pytest

import bikejax
from tests.samples import DAYS_BETWEEN, EXPECTED, HEADER, ROWS, STATIONS, demand_of, left_out, trips_text


def renamed(*ids):
    return trips_text(rows=[(*row[:2], *(ids[int(place) - 1] for place in row[2:])) for row in ROWS], separator=";")


@pytest.mark.parametrize(
    ("ids", "key"),
    [
        (["001", "02", "3.0"], "station_id"),
        (["5379.1", "5379.01", "12"], "short_name"),
        (["a", "b", "c"], "legacy_id"),
        (["ÅSEN", "Café,  Nord", "Mühle"], "name"),
        (["0001 Hill", "0002 North", "0003 Mill"], "station_id"),
    ],
)
def test_ids_join_on_whatever_matches(write, ids, key):
    stations = STATIONS.with_columns(
        short_name=pl.Series(["5379.10", "5379.01", "12.00"]), legacy_id=pl.Series(["a", "b", "c"])
    )
    path = write("trips.csv", renamed(*ids))
    assert demand_of(path, stations) == EXPECTED
    assert f"to the stations' {key}." in bikejax.estimate_demand(path, stations).run["notes"][0]


def test_distinct_stations_are_never_merged(write):
    stations = pl.DataFrame({"station_id": ["5379.1", "5379.10", "7"], "capacity": 5})
    demand = demand_of(write("trips.csv", renamed("5379.1", "5379.10", "5379.100")), stations)
    assert {station for station, _ in demand} == {"5379.1", "5379.10"}
    assert demand["5379.10", "17:30"] == (0.5, 0)
    assert len({station for station, _ in demand_of("trips.csv")}) == 3


def test_names_are_used_where_the_ids_belong_to_another_list(write):
    text = "start_time,end_time,start_station_id,end_station_id,start_station_name,end_station_name\n"
    assert demand_of(write("t.csv", text + "2024-03-04 08:00,2024-03-04 08:10,71,73,Åsen,Mühle\n"), STATIONS) == {
        ("1", "08:00"): (1, 0),
        ("3", "08:00"): (0, 1),
    }


def test_every_row_and_end_that_is_left_out_is_counted(write):
    odd = ["08:10,1,", "08:10,99,2", "08:10,1,2,3", "06:00,1,2"]
    path = write(
        "trips.csv", trips_text() + "".join(f"2024-03-04 08:00:00,2024-03-04 {row[:5]}:00{row[5:]}\n" for row in odd)
    )
    assert demand_of(path, STATIONS) == EXPECTED | {("1", "08:00"): (1.5, 0), ("2", "08:00"): (0, 0.5)}
    assert left_out(bikejax.estimate_demand(path, STATIONS)) == {
        **DAYS_BETWEEN,
        ("rows", "more cells than the header"): 1,
        ("rows", "the trip ends over an hour before it starts"): 1,
        ("stations", "in the trips but not in the station list"): 1,
        ("rentals", "at a station that is not in the list"): 1,
        ("returns", "not at a station"): 1,
    }


def test_overlapping_exports_count_once_but_two_riders_count_twice(write):
    whole, first, last = (write(f"{i}.csv", trips_text(rows=rows)) for i, rows in enumerate([ROWS, ROWS[:3], ROWS[1:]]))
    other_layout = write("3.csv", trips_text("{:%d.%m.%Y %H:%M}".format, separator=";"))
    for files in ([whole, whole], [first, last], [last, first], [whole, other_layout]):
        assert demand_of(files) == EXPECTED
    assert left_out(bikejax.estimate_demand([first, last])) == {("rows", "the same trip again"): 2, **DAYS_BETWEEN}


def test_trip_ids_tell_repeats_from_companions(write):
    def export(name, *ids):
        return write(name, f"ride_id,{HEADER}\n" + "".join(f"{i},2024-03-04 08:05,2024-03-04 08:40,1,2\n" for i in ids))

    assert demand_of([export("a.csv", "x", "x", "y"), export("b.csv", "y", "z")])["1", "08:00"] == (3, 0)


def test_a_poor_match_warns_and_no_match_stops(write):
    assert "Only 38%" in bikejax.estimate_demand(write("a.csv", renamed("1", "x", "y")), STATIONS).run["warnings"][0]
    with pytest.raises(bikejax.InputError, match=r"No station in b.csv is in the station list: it has x"):
        bikejax.estimate_demand(write("b.csv", renamed("x", "y", "z")), STATIONS)
