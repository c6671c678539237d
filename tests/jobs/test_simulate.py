"""A city whose days follow one another. All data is synthetic."""

import functools
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax.city.simulated.study import fleet_sizes
from tests.jobs.test_dispatch import said
from tests.simulation import plain
from tests.simulation.town import DEMAND, FLOWS, HALF_FULL, IDS, LISTED, STATUS, TIMES, TOWN
from tests.trucks.dispatch import simulator

RIDERS = ["no_bike", "no_dock", "failed", "failed_margin", "gave_up", "minutes_lost"]
COLUMNS = ["policy", "trucks", *RIDERS, "minutes_empty", "minutes_full", "fines", "stops", "driving_minutes"]
SHIFT = (900, 1140)


def simulate(inputs=FLOWS, stations=LISTED, status=STATUS, **options):
    usual = {"trucks": 1, "leave": "15:00", "shift": 240, "length": 3, "warm_up": 1}
    return bikejax.simulate_city(inputs, stations, status, **TIMES | usual | options)


def row(result, policy, trucks=1):
    trucks = 0 if policy == "none" else trucks
    return result["simulation"].filter(policy=policy, trucks=trucks).row(0, named=True)


@functools.cache
def a_month():
    return simulate(length=30, warm_up=4)


def test_each_policy_saves_and_the_figures_add_up():
    result = a_month()
    table = result["simulation"]
    assert table.columns == COLUMNS
    assert table["policy", "trucks"].rows() == [("none", 0), ("thresholds", 1), ("routes", 1), ("dispatch", 1)]
    np.testing.assert_allclose(table["failed"], table["no_bike"] + table["no_dock"])
    assert table["gave_up"].equals(table["no_bike"])
    none, *others, dispatch = table["failed"]
    assert dispatch < min(others) <= max(others) < none
    assert (table["stops"] * 2 + table["driving_minutes"] < 242).all()
    assert result["choices"]["choice", "trucks"].rows() == [("as_it_is", 1), ("another_truck", 2), ("more_bikes", 1)]
    assert result["choices"]["saved"][1] == pytest.approx(dispatch - result["choices"]["failed"][1])
    assert "Run 1 truck by live dispatch" in str(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("policy", ["none", "thresholds", "dispatch"])
def test_a_plain_simulator_agrees(policy):
    rule = simulator.by_thresholds(TOWN.capacity, TOWN.travel)
    if policy == "dispatch":
        arrays = *TOWN.rates(), TOWN.capacity, TOWN.travel
        rule = bikejax.dispatch_policy(*arrays, 1, shift=SHIFT, cyclic=True, bikes=int(HALF_FULL.sum())).next_stop
    theirs = plain.failed_by_day(TOWN, HALF_FULL, int(policy != "none"), rule, days=60, shift=SHIFT)
    ours = row(a_month(), policy)
    assert ours["failed"] == pytest.approx(theirs.mean(), abs=ours["failed_margin"] + 2 * theirs.std() / 60**0.5)


def test_all_fleets_meet_the_same_riders_and_a_seed_repeats():
    """No station may be visited in the hours that these trucks work."""
    done = []
    stations = LISTED.with_columns(stop_from=pl.lit("03:00"), stop_to=pl.lit("04:00"))
    table = simulate(stations=stations, trucks=2, progress=lambda *parts: done.append(parts))["simulation"]
    assert table["trucks"].to_list() == [0, 1, 2, 1, 2, 1, 2]
    assert table["failed", "minutes_empty", "stops"].n_unique() == 1
    assert done == [(day + 1, 36) for day in range(36)]
    assert row(simulate(), "none")["failed"] == table["failed"][0] != row(simulate(seed=1), "none")["failed"]


def test_the_work_grows_no_faster_than_the_fleet():
    assert fleet_sizes(3) == [1, 2, 3]
    assert fleet_sizes(30) == [1, 2, 3, 4, 7, 15, 30]
    assert all(sum(fleet_sizes(trucks)) <= 2 * trucks + 10 for trucks in range(1, 501))


def test_renters_who_walk_on_have_failed_but_have_not_given_up():
    walking = row(simulate(walk=15), "none")
    assert 0 < walking["gave_up"] < 0.8 * walking["no_bike"]


def test_a_demand_table_says_what_was_assumed_and_needs_no_walks():
    result = simulate(DEMAND, status=None, bikes=int(HALF_FULL.sum()), walk_times=None, ride_times=None, length=20)
    assert "a demand table has no destinations" in result.run["assumptions"]["Riding"]
    assert "as long as driving" in result.run["assumptions"]["Walking"]
    assert row(result, "none")["failed"] == pytest.approx(row(a_month(), "none")["failed"], rel=0.15)


def test_a_replay_plays_the_real_trips():
    """Each day three riders go from s0 to s1, which start with four bikes and with one free dock."""
    starts = [f"2025-03-{day:02d} 08:{minute}" for day in range(3, 9) for minute in (10, 20, 30)]
    trips = pl.DataFrame({"started_at": starts, "ended_at": [f"{start[:-1]}8" for start in starts]})
    trips = trips.with_columns(start_station_id=pl.lit("s0"), end_station_id=pl.lit("s1"))
    stations = pl.DataFrame({"station_id": ["s0", "s1"], "capacity": [9, 9]})
    status = stations.select("station_id", bikes=pl.Series([4, 5]))
    result = simulate(trips, stations, status, replay=True, length=None, warm_up=0, censoring="off")
    none = row(result, "none")
    assert (none["no_bike"], none["no_dock"]) == (14 / 6, 0)
    assert none["minutes_empty"] == pytest.approx((5 * 1440 - 490) / 6)
    assert row(result, "dispatch")["failed"] == 0
    assert "hide the riders who were turned away" in said(result)
    assert result.run["options"]["length"] == 6


def test_a_contract_is_counted_and_heeded():
    contract = pl.DataFrame({"state": ["empty", "full"], "fine": [0.5, 0.25]})
    result = simulate(contract=contract, length=6)
    table = result["simulation"]
    np.testing.assert_allclose(table["fines"], table["minutes_empty"] / 2 + table["minutes_full"] / 4)
    unheeded = row(simulate(length=6), "dispatch")
    assert row(result, "dispatch")["fines"] < unheeded["minutes_empty"] / 2 + unheeded["minutes_full"] / 4


def test_broken_bikes_block_their_docks_until_they_are_collected():
    status = STATUS.with_columns(bikes=pl.col("bikes") // 2, bikes_disabled=pl.col("bikes"))
    left, collected = (simulate(status=status, collect_broken=collects) for collects in (False, True))
    assert row(left, "none") == row(collected, "none")
    assert row(collected, "dispatch")["failed"] < 0.9 * row(left, "dispatch")["failed"]
    assert "nobody mends them" in said(simulate(breakdowns=0.1))


@pytest.mark.slow
def test_dispatch_puts_each_type_where_it_is_wanted():
    """Half of the stations lend mostly e-bikes, which come back anywhere."""
    share = pl.when(pl.col("station_id").is_in(IDS[::2])).then(0.9).otherwise(0.1)
    demand = DEMAND.with_columns(rentals_electric=share * pl.col("rentals"), returns_electric=pl.col("returns") / 2)
    status = STATUS.with_columns(ebikes=pl.col("bikes") // 2)
    result = simulate(demand, status=status, ebikes=True, leave="05:00", length=4)
    assert result["simulation"].columns == [*COLUMNS, "switched"]
    assert result["simulation"]["failed"].arg_min() == 3
    assert row(result, "dispatch")["switched"] < row(result, "thresholds")["switched"]

    truck = pl.DataFrame({"truck": ["A"], "load": 10, "ebikes": 5})
    wrong_way_round = status.with_columns(ebikes=(pl.col("bikes") * (1 - share)).round().cast(int))
    orders = bikejax.dispatch(
        demand,
        LISTED,
        wrong_way_round,
        fleet=truck,
        at="2025-06-30 06:30",
        ebikes=True,
        travel_times=TIMES["travel_times"],
    )["dispatch"]
    assert orders.columns[-2:] == ["move_electric", "leave_electric"]
    assert (orders["leave_electric"] <= orders["leave"]).all()
    assert (5 - orders["move_electric"].cum_sum()).is_between(0, orders["load"]).all()
    assert orders.filter(pl.col("station_id").is_in(IDS[::2]))["move_electric"].sum() > 0


@pytest.mark.slow
def test_the_best_shifts_are_a_fleet_that_every_command_reads():
    result = simulate(leave="22:00", best_shifts=True, length=8, output="out")
    best = result["choices"].row(-1, named=True)
    assert (best["choice"], best["saved"] > best["saved_margin"]) == ("best_shifts", True)
    fleet = pl.read_csv("out/fleet.csv")
    assert (fleet["shift"] - fleet["break_minutes"].cast(float).fill_null(0)).to_list() == [240]

    again = simulate(trucks=None, fleet="out/fleet.csv", length=8)
    assert row(again, "dispatch")["failed"] == best["failed"]
    roads = {"fleet": "out/fleet.csv", "travel_times": TIMES["travel_times"]}
    assert len(bikejax.dispatch(DEMAND, LISTED, STATUS, at="2025-06-30 04:00", **roads)["dispatch"]) > 0
    assert len(bikejax.route(DEMAND, LISTED, STATUS, iterations=10, **roads)["routes"]) > 0


def test_the_command_writes_its_files(cli):
    for name, table in {"demand": DEMAND, "stations": LISTED, "times": TIMES["travel_times"]}.items():
        table.write_csv(f"{name}.csv")
    options = "--bikes 80 --trucks 1 --shift 120 --length 2 --warm-up 0 --travel-times times.csv"
    done = cli(f"simulate demand.csv --stations stations.csv {options} -o out")
    assert "2 days that follow one another" in done.output
    assert {path.name for path in Path("out").iterdir()} == {"simulation.csv", "choices.csv", "report.html", "run.json"}


FAR_DEPOT = TIMES["travel_times"].with_columns(pl.col(IDS) + 20_000 * (pl.col("from") == "depot"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"status": None, "bikes": 999}, r"--bikes is 999, and the stations with demand have only \d+ docks"),
        ({"trucks": None, "fleet": pl.DataFrame({"truck": ["A"], "capacity": 200, "load": 200})}, r"only \d+ docks"),
        ({"travel_times": FAR_DEPOT}, "No truck can reach the city"),
        ({"length": 1_000_000}, r"would take about \d+\.\d hours.*--max-hours"),
        ({"status": None}, "either --status or --bikes"),
        ({"bikes": 50}, "either --status or --bikes"),
        ({"trucks": None}, "either --trucks, or --fleet"),
        ({"length": 1}, "--length is 1"),
        ({"replay": True}, "--replay plays real trips, and the input is a flows table"),
        ({"ebikes": True, "status": STATUS.with_columns(ebikes=1)}, "--ebikes needs the types of bike"),
        ({"stations": LISTED.with_columns(no_stop=True)}, "No station may be visited"),
        ({"inputs": pl.concat([DEMAND.with_columns(day=pl.lit(day)) for day in ("mon", "sat")])}, "one kind of day"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        simulate(**options)
