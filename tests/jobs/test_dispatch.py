"""Orders for trucks by day, and what trucks are worth. All data is synthetic."""

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.samples import left_out
from tests.trucks.dispatch import simulator
from tests.trucks.dispatch.test_policy import commuter_town

RENTALS, RETURNS, CAPACITY, TRAVEL = commuter_town()
IDS = [f"s{number}" for number in range(len(CAPACITY))]
STARTS = [f"{interval // 2:02d}:{interval % 2 * 30:02d}" for interval in range(48)]
DEMAND = pl.DataFrame(
    {
        "station_id": np.repeat(IDS, 48),
        "start": STARTS * len(IDS),
        "rentals": RENTALS.ravel(),
        "returns": RETURNS.ravel(),
    }
)
STATIONS = pl.DataFrame(
    {"station_id": IDS, "name": [f"Place {name}" for name in IDS], "capacity": CAPACITY}
).with_columns(lat=60 + pl.int_range(pl.len()) % 4 / 200, lon=10 + pl.int_range(pl.len()) // 4 / 100)
STATUS = pl.DataFrame({"station_id": IDS, "bikes": CAPACITY // 2})
MATRIX = pl.DataFrame({"from": ["depot", *IDS], **dict(zip(["depot", *IDS], TRAVEL.T, strict=True))})
AT = "2025-06-30 07:30"


def dispatch(status=STATUS, stations=STATIONS, demand=DEMAND, **options):
    return bikejax.dispatch(demand, stations, status, **{"at": AT, "depot": "s0"} | options)


def fleet(**columns):
    return pl.DataFrame({"truck": ["A", "B"], **columns})


def said(result):
    return " ".join(result.run["warnings"])


def minute_of(clock):
    hours, minutes = clock.split(":")
    return 60 * int(hours) + int(minutes)


def test_the_orders_can_be_carried_out():
    trucks = fleet(capacity=[6, 20], start=["s3", "depot"], load=[5, 0])
    table = dispatch(fleet=trucks, stops=4, travel_times=MATRIX, depot=None)["dispatch"]
    assert table.columns == ["truck", "stop", "station_id", "name", "time", "leave", "move", "load", "saving"]
    assert table["stop"].to_list() == [1, 2, 3, 4] * 2
    assert table["station_id"].is_unique().all()
    for truck, size, place, load in trucks.rows():
        free = minute_of("07:30")
        for stop in table.filter(truck=truck).iter_rows(named=True):
            arrive = free + MATRIX.filter(pl.col("from") == place)[stop["station_id"]].item() / 60
            assert abs(minute_of(stop["time"]) - arrive) <= 0.5
            place = stop["station_id"]
            free = arrive + 2 + abs(stop["move"])
            load -= stop["move"]
            assert 0 <= stop["load"] == load <= size
            assert min(stop["leave"], stop["leave"] - stop["move"]) >= 0
            assert max(stop["leave"], stop["leave"] - stop["move"]) <= CAPACITY[IDS.index(place)]
            assert stop["saving"] >= 0.05


def test_the_first_stop_is_that_of_the_policy_for_a_repeating_day():
    """The two expect slightly different stocks on arrival: one by the chain, and one by the mean flow of riders."""
    first = dispatch(trucks=1, travel_times=MATRIX, depot=None)["dispatch"].row(0, named=True)
    on_the_road = RENTALS[:, 14].sum() / 2
    bikes = round((CAPACITY // 2).sum() + on_the_road)
    policy = bikejax.dispatch_policy(RENTALS, RETURNS, CAPACITY, TRAVEL, 1, cyclic=True, bikes=bikes)
    stop = policy.next_stop(450, CAPACITY // 2, -1, 0)
    assert (first["station_id"], first["leave"]) == (IDS[stop.station], stop.leave)
    assert first["saving"] == pytest.approx(stop.saving, rel=0.1)


def test_a_station_with_an_unknown_stock_or_out_of_service_is_not_visited():
    first, second, *_ = dispatch(trucks=2)["dispatch"]["station_id"]
    status = STATUS.filter(pl.col("station_id") != first).with_columns(is_renting=pl.col("station_id") != second)
    result = dispatch(status, trucks=2, stops=10)
    assert not {first, second} & set(result["dispatch"]["station_id"])
    assert left_out(result) == {("stations", "the stock is unknown, so not visited"): 1}


def test_each_truck_keeps_to_its_shift_and_gets_to_its_end():
    trucks = fleet(leave_at=["9:00 AM", "22:00"], shift=["0:45", "600"], end=[None, "s13"], load=10)
    table = dispatch(fleet=trucks, stops=20, travel_times=MATRIX)["dispatch"]
    morning = table.filter(truck="A")["time"]
    assert "09:00" <= morning.min() <= morning.max() <= "09:45"
    last = table.filter(truck="B").row(-1, named=True)
    home = MATRIX.filter(pl.col("from") == last["station_id"])["s13"].item() / 60
    assert minute_of(last["time"]) + 2 + abs(last["move"]) + home <= minute_of("08:01")


def test_with_no_orders_it_says_why():
    late = dispatch(trucks=1, at="2025-06-30 22:30", output="out")
    assert late["dispatch"].is_empty()
    assert "The shift is over" in said(late)
    assert pl.read_csv("out/dispatch.csv").columns == late["dispatch"].columns
    assert "No stop would save" in said(
        dispatch(demand=DEMAND.with_columns(pl.col("rentals", "returns") / 1000), trucks=1)
    )


def test_a_valet_station_is_never_emptied_for_its_docks_nor_filled_past_them():
    stations = STATIONS.with_columns(is_valet_station=True)
    status = STATUS.with_columns(bikes=pl.Series(CAPACITY) * (pl.int_range(pl.len()) % 2) * 3)
    table = dispatch(status, stations, fleet=fleet(load=25), stops=5)["dispatch"].join(STATIONS, "station_id")
    adding = table.filter(pl.col("move") > 0)
    assert len(adding) > 1
    assert (adding["leave"] <= adding["capacity"]).all()


def test_each_truck_has_its_own_times_for_stops_and_bikes():
    trucks = pl.DataFrame({"truck": ["A"], "load": 12, "stop_seconds": 600, "pick_seconds": 30, "drop_seconds": 30})
    first, second = dispatch(fleet=trucks, stops=2, travel_times=MATRIX)["dispatch"].iter_rows(named=True)
    drive = MATRIX.filter(pl.col("from") == first["station_id"])[second["station_id"]].item() / 60
    taken = minute_of(second["time"]) - minute_of(first["time"])
    assert taken == pytest.approx(10 + abs(first["move"]) / 2 + drive, abs=1)


def test_a_position_between_stations():
    near_s5 = dispatch(fleet=pl.DataFrame({"truck": ["A"], "start": ["60.005, 10.01"]}), travel_times=MATRIX)
    assert near_s5["dispatch"].equals(
        dispatch(fleet=pl.DataFrame({"truck": ["A"], "start": ["s5"]}), travel_times=MATRIX)["dispatch"]
    )


def test_a_fleet_with_other_headers_gets_a_warning():
    assert "position, bikes had no effect" in said(dispatch(fleet=fleet(position=["s1", "s2"], bikes=[3, 4])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fleet": fleet(start=["s1", "Mill"])}, "start of truck B is 'Mill', which is unknown"),
        (
            {"fleet": fleet(end=["10.0,60.0", "s1"])},
            "end of truck A is 10.0,60.0, which is [0-9,]+ km from the nearest",
        ),
        ({"fleet": fleet(load=[26, 0])}, "truck A has a load of 26 bikes, and holds only 25"),
        ({"fleet": fleet(load=["2", "some"])}, "load for truck B is 'some'"),
        ({"fleet": fleet(capacity=[0, 5])}, "capacity for truck A is '0'"),
        ({"fleet": fleet(leave_at=["06:00", "25:00"])}, "leave_at for truck B is '25:00'"),
        ({"fleet": fleet(shift=[60, 2000])}, "shift for truck B is '2000'"),
        ({"fleet": pl.DataFrame({"truck": ["A", "A"]})}, "truck A more than once"),
        ({"fleet": fleet(break_at=["12:00", None])}, "break of truck A has a start and no length"),
        ({"fleet": fleet(break_minutes=[0, 30])}, "break of truck B has a length and no start"),
        ({"fleet": fleet(break_at="21:45", break_minutes=30)}, "break of truck A does not end within its shift"),
        ({"fleet": fleet(break_at=["noonish", None], break_minutes=30)}, "break_at for truck A is 'noonish'"),
        ({"fleet": fleet(pick_seconds=[30, -1])}, "pick_seconds for truck B is '-1'"),
        ({"fleet": fleet(load=3, ebikes=[3, 4])}, "truck B has 4 e-bikes, and a load of only 3"),
        ({"trucks": 1, "simulate": 5, "ebikes": True}, "run bikejax simulate with --ebikes"),
        ({"fleet": fleet().clear()}, "lists no trucks"),
        ({"fleet": fleet(), "trucks": 2}, "and not both"),
        ({}, "Give either --fleet"),
        (
            {"trucks": 1, "start": "08:00", "end": "20:00"},
            "07:30, which is outside the demand's horizon, 08:00 to 20:00",
        ),
        ({"trucks": 1, "at": "07:30"}, "YYYY-MM-DD HH:MM"),
        ({"trucks": 1, "status": None}, "Give --status"),
        ({"trucks": 1, "stations": STATIONS.drop("lat", "lon")}, "lat and lon, or else --travel-times"),
        ({"trucks": 1, "every": 5, "simulate": 5}, "only one of them"),
        ({"trucks": 1, "every": 0, "output": "out"}, "--every is 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        dispatch(**options)


@pytest.mark.slow
def test_the_simulation_agrees_with_the_chain_and_with_another_simulator():
    days = 40
    result = bikejax.dispatch(DEMAND, STATIONS, trucks=1, travel_times=MATRIX, simulate=days, output="out")
    table = result["simulation"]
    assert "assumes a free reset to the targets every night: bikejax simulate" in " ".join(str(result).split())
    assert table["trucks", "rule"].rows() == [(0, "policy"), (0, "thresholds"), (1, "policy"), (1, "thresholds")]
    curves = bikejax.penalty_curves(RENTALS, RETURNS, CAPACITY)
    exact = float(curves.at(curves.target).penalty.sum())
    assert result.run["results"]["exact_with_no_trucks"] == pytest.approx(exact)
    assert table["lost"][0] == table["lost"][1] == pytest.approx(exact, abs=1.5 * table["lost_margin"][0])

    riders = [simulator.riders(RENTALS, RETURNS, 30, np.random.default_rng(seed)) for seed in range(days)]
    rules = (
        bikejax.dispatch_policy(RENTALS, RETURNS, CAPACITY, TRAVEL, 1).next_stop,
        simulator.by_thresholds(CAPACITY, TRAVEL),
    )
    for row, rule in zip(table[2:].iter_rows(named=True), rules, strict=True):
        lost = np.mean([simulator.lost_in_a_day(day, curves.target, CAPACITY, TRAVEL, 1, rule) for day in riders])
        assert row["lost"] == pytest.approx(lost, abs=2 * row["lost_margin"])
        assert row["saved"] == pytest.approx(table["lost"][0] - row["lost"])
