"""Routes for the rest of a shift, and the words of sheets and boards. All data is synthetic."""

import re
from pathlib import Path

import polars as pl
import pytest

from tests.crew import served
from tests.jobs.test_dispatch import STATIONS, dispatch, minute_of, said
from tests.jobs.test_shifts import STATUS, check_sheets, route

TRUCK = {"truck": "A", "capacity": 20, "start": "s3", "end": "depot", "load": 7, "leave_at": "06:00", "shift": 480}


def at(time, *trucks, **options):
    fleet = pl.DataFrame([TRUCK | truck for truck in trucks or [{}]], infer_schema_length=None)
    return route(fleet=fleet, at=f"2025-06-30 {time}", iterations=100, **options)


def test_the_rest_of_a_shift_is_a_shift_that_begins_now():
    rest = at("12:15", broken_value=0)
    shorter = {"leave_at": "12:15", "shift": 105}
    assert rest["routes"].equals(at("12:15", shorter, broken_value=0)["routes"])
    assert "routes are for the rest of it" in said(rest)
    rules = STATIONS.with_columns(no_stop=False, stop_from=None)
    assert check_sheets(
        rest["routes"], pl.DataFrame([TRUCK | shorter]), rules, STATUS.with_columns(bikes_disabled=0), 0
    )


@pytest.mark.parametrize(
    ("time", "first", "has_break"), [("07:10", "07:10", True), ("09:00", "16:00", False), ("16:30", "16:30", False)]
)
def test_a_split_shift_in_one_row_or_in_two(time, first, has_break):
    one_row = at(time, {"shift": 720, "break_at": "08:00", "break_minutes": 480}, output="out")["routes"]
    assert one_row.equals(at(time, {"shift": 120}, {"leave_at": "16:00", "shift": 120})["routes"])
    times = one_row["time"].to_list()
    assert (times[0], max(times) <= "18:00") == (first, True)
    assert [each for each in times if "08:00" < each < "16:00"] == []
    assert ("First take the break, from 08:00 to 16:00." in Path("out/truck-a.html").read_text()) == has_break


def test_which_shifts_are_planned():
    def first_times(time, **options):
        crews = [{"truck": name, "leave_at": leave} for name, leave in (("early", "06:00"), ("late", "14:00"))]
        result = at(time, *crews, **options)
        return result.run["assumptions"]["Trucks"], result.run["left_out"]

    trucks, left_out = first_times("15:00")
    assert "420 minutes from s3 at 15:00" in trucks
    assert left_out[0]["ids"] == ["early"]
    # Just before the late crew takes over, and for a later day, the routes are for whole shifts.
    assert first_times("13:30")[0].count("480 minutes") == 2
    assert first_times("17:00", for_date="2025-07-01")[0].count("480 minutes") == 2


def test_a_truck_with_no_time_left_is_sent_to_its_end():
    result = at("13:59")
    assert result["routes"].is_empty()
    assert "Truck A has no more stops, and should finish at the depot. The truck ends with 7 bikes" in said(result)


def test_the_drivers_answers_give_the_places_and_the_loads():
    fleet = "truck,start,load,leave_at,shift\nA,s0,10,06:00,240\n"
    with served(fleet) as crew:
        visited = crew.order("A")["station_id"]
        load = crew.done("A")["load"]
        calls = route(fleet="fleet.csv", orders="out", at="2025-06-30 07:45", iterations=50)["routes"]
    assert calls["station_id", "load", "time"].row(0) == (visited, load, "07:45")
    assert minute_of(calls["time"][-1]) <= 600


def test_the_board_and_the_sheets_word_an_order_alike():
    words = r"Expect (\d+) bikes?, so (take|add) about (\d+)\."
    board = dispatch(STATUS, trucks=1, output="board")["dispatch"]
    sheet = at("07:30", output="sheet")["routes"].drop_nulls("leave")
    for stops, page in ((board, "board/report.html"), (sheet, "sheet/truck-a.html")):
        text = Path(page).read_text()
        assert [int(leave) for leave in re.findall(r"Leave (\d+) in all", text)] == stops["leave"].to_list()
        told = [(int(found), int(move) * (1 if verb == "add" else -1)) for found, verb, move in re.findall(words, text)]
        assert told == [(leave - move, move) for leave, move in stops["leave", "move"].rows() if move]


def test_a_sheet_counts_broken_bikes_and_a_summary_states_one_saving():
    status = STATUS.with_columns(bikes=4, bikes_disabled=2)
    result = route(status, trucks=1, broken_value=3, output="out")
    calls = result["routes"]
    broken = calls["broken"].sum()
    loads = re.findall(r"On the truck after: (\d+)", Path("out/truck-1.html").read_text())
    assert list(map(int, loads)) == (calls["load"] + calls["broken"].cum_sum()).to_list()
    assert f"Hand in {broken} broken bikes." in Path("out/truck-1.html").read_text()

    results = result.run["results"]
    saved = results["lost_before"] - results["lost_after"]
    assert f"saves {saved:.1f} trips" in result._summary.conclusion
    assert result._summary.tables["Trucks"]["Saves"].item() == pytest.approx(saved)
    assert f"{results['gain']:.1f}" not in str(result)
