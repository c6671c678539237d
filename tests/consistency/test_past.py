"""Trips and histories that are each valid, and cannot be true as they stand. All data is synthetic."""

import datetime

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.cities import MONDAY, mean_demand, places, polls_of, random_trips, warnings_of
from tests.samples import left_out

TRIPS = random_trips([90] * 14)
STATIONS = places("abcd", capacity=300)
TIME = pl.col("time")
# The first station is out of bikes while it happens to lend none, so the history's clock matters.
POLLS = polls_of(TRIPS).with_columns(
    is_renting=~((pl.col("station_id") == "a") & (TIME.dt.hour() == TIME.dt.day() % 13 + 7))
)


def with_history(polls):
    return mean_demand(TRIPS, STATIONS, status_history=polls)


def rentals(result):
    return result["demand"]["rentals"].sum()


def test_a_true_history_gets_no_warning():
    assert warnings_of(with_history(POLLS)) == ""


@pytest.mark.parametrize(("hours", "words"), [(1, "1 hour ahead"), (-8, "8 hours behind"), (5.75, "5.75 hours ahead")])
def test_a_history_on_another_clock_is_moved_back(hours, words):
    result = with_history(POLLS.with_columns(TIME + datetime.timedelta(hours=hours)))
    assert words in warnings_of(result)
    assert result["demand"].equals(with_history(POLLS)["demand"])


def test_a_history_in_utc_follows_a_change_of_the_citys_clock():
    hours = 5 - (datetime.datetime(2025, 3, 9, 2) <= TIME).cast(int)
    result = with_history(POLLS.with_columns(TIME + pl.duration(hours=hours)))
    assert "5 hours ahead from 2025-03-03, 4 hours ahead from 2025-03-09" in warnings_of(result)
    assert rentals(result) == pytest.approx(rentals(with_history(POLLS)), rel=1e-3)


def test_a_history_of_other_riders_is_moved_nowhere():
    assert "clock" not in warnings_of(with_history(polls_of(random_trips([90] * 14, seed=1))))


def test_a_history_with_bikes_and_docks_swapped_is_not_used():
    result = with_history(POLLS.rename({"bikes": "docks", "docks": "bikes"}))
    assert "not swapped" in warnings_of(result)
    assert rentals(result) == pytest.approx(90)


SMALL = polls_of(random_trips([16] * 21), stock=0).with_columns(bikes=pl.col("bikes") % 3 + 2, docks=5)


@pytest.mark.parametrize("zeroed", [("bikes", "docks"), ("bikes",)])
def test_polls_of_zeros_are_no_rentals(zeroed):
    is_down = (TIME.dt.hour() == 5) & (TIME.dt.minute() == 20)
    result = mean_demand(SMALL.with_columns(pl.col(zeroed) * ~is_down))
    assert "21 polls in which the stations show nothing but zeros" in warnings_of(result)
    assert rentals(result) == pytest.approx(rentals(mean_demand(SMALL)))


def test_bikes_that_are_hidden_for_the_night_are_no_rentals():
    is_open = TIME.dt.hour().is_between(6, 21)
    result = mean_demand(SMALL.with_columns(bikes=pl.col("bikes") * is_open, is_renting=is_open))
    assert rentals(result) == pytest.approx(rentals(mean_demand(SMALL)))


@pytest.mark.parametrize(
    ("polls", "words"),
    [
        (polls_of(TRIPS, minutes=1440), "about 24 hours apart"),
        (POLLS.with_columns(bikes=None), "bikes is blank or no number in 100%"),
        (POLLS.with_columns(bikes=pl.format("{} pcs", "bikes")), "bikes is blank or no number in 100%"),
        (
            POLLS.with_columns(bikes=pl.when(pl.int_range(pl.len()) == 9).then(np.inf).otherwise("bikes")),
            "in 1 row at a",
        ),
    ],
)
def test_a_history_that_shows_little_says_so(polls, words):
    assert words in warnings_of(with_history(polls))


def batches(hour, days=range(14), size=12):
    seconds = [86_400 * day + 3600 * hour + 9 * bike for day in days for bike in range(size)]
    start = np.datetime64(MONDAY, "ms") + 1000 * np.array(seconds)
    return pl.DataFrame({"start_time": start, "end_time": start + 900_000, "from": "b", "to": "d"})


def test_bikes_that_staff_move_by_night_are_left_out():
    result = bikejax.estimate_demand(pl.concat([TRIPS, batches(hour=2)]), STATIONS)
    assert "168 trips by night are in batches" in warnings_of(result)
    assert left_out(result)["rows", "a batch that staff moved"] == 168
    assert result["demand"].equals(bikejax.estimate_demand(TRIPS, STATIONS)["demand"])


def test_batches_by_day_are_reported_and_kept():
    result = mean_demand(pl.concat([TRIPS, batches(hour=11)]))
    assert "by day are in batches" in warnings_of(result)
    assert rentals(result) == pytest.approx(102)


def test_neither_a_rare_group_nor_a_busy_pair_is_taken_for_staff():
    assert warnings_of(mean_demand(pl.concat([TRIPS, batches(hour=2, days=[3])]))) == ""
    assert warnings_of(mean_demand(random_trips([900] * 7, ids="ab"))) == ""


@pytest.mark.parametrize("scale", [1, 30])
def test_the_days_of_a_storm_count(scale):
    by_day = scale * np.array([60] * 12 + [35, 8, 0, 0, 5, 30] + [60] * 10)
    assert rentals(mean_demand(random_trips(by_day))) == pytest.approx(by_day.mean())


def test_a_gap_whose_edges_are_cut_short_is_no_storm():
    trips = random_trips([600] * 28)
    gap = datetime.datetime(2025, 3, 15, 9), datetime.datetime(2025, 3, 18, 18)
    result = mean_demand(trips.filter(~pl.col("start_time").is_between(*gap)))
    assert rentals(result) == pytest.approx(600, rel=0.01)
