"""A past day, against counts made minute by minute. All data but Hoboken's is synthetic."""

import datetime
import itertools

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.crew import served
from tests.jobs.test_dispatch import CAPACITY, DEMAND, IDS, RENTALS, RETURNS, STATIONS, said

DATE = "2025-06-30"
MIDNIGHT = datetime.datetime(2025, 6, 30)
POLL_MINUTES = range(-1440 + 3, 2000, 7)
STOCKS = np.random.default_rng(0).integers(-6, 7, (len(POLL_MINUTES), len(IDS))).cumsum(axis=0) % 60 - 20
STOCKS = STOCKS.clip(0, CAPACITY)
HISTORY = pl.DataFrame(
    {
        "time": [MIDNIGHT + datetime.timedelta(minutes=minute) for minute in POLL_MINUTES for _ in IDS],
        "station_id": IDS * len(POLL_MINUTES),
        "bikes": STOCKS.ravel(),
        "docks": (CAPACITY - STOCKS).ravel(),
    }
)
# From the day before on.
BY_MINUTE = np.vstack([STOCKS[:1].repeat(3, axis=0), STOCKS.repeat(7, axis=0)])[: 2 * 1440]


def review(history=HISTORY, date=DATE, **options):
    return bikejax.review(DEMAND, STATIONS, status_history=history, date=date, **options)


def at(clock):
    return pl.lit(datetime.datetime.fromisoformat(f"{DATE} {clock}"))


def test_minutes_fines_and_lost_trips_equal_a_count_by_the_minute():
    contract = pl.DataFrame(
        {
            "state": ["empty", "full"],
            "fine": [2.0, 0.5],
            "grace": [20, 10],
            "from": [None, "06:10"],
            "to": [None, "22:00"],
        }
    )
    result = review(contract=contract)
    is_empty, is_full = BY_MINUTE == 0, BY_MINUTE == CAPACITY

    def past_grace(state, grace):
        return np.array([state[minute - grace : minute + 1].all(axis=0) for minute in range(1440, 2880)])

    fined_empty = past_grace(is_empty, 20).sum(axis=0)
    fined_full = past_grace(is_full, 10)[370:1320].sum(axis=0)
    lost = (is_empty[1440:].T * RENTALS.repeat(30, axis=1) + is_full[1440:].T * RETURNS.repeat(30, axis=1)) / 30
    table = result["review"]
    assert table.columns[:7] == [
        "station_id",
        "name",
        "minutes_empty",
        "minutes_full",
        "fined_minutes",
        "fines",
        "lost",
    ]
    assert table["minutes_empty"].to_list() == is_empty[1440:].sum(axis=0).tolist()
    assert table["minutes_full"].to_list() == is_full[1440:].sum(axis=0).tolist()
    assert table["fined_minutes"].to_list() == (fined_empty + fined_full).tolist()
    assert table["fines"].to_numpy() == pytest.approx(2 * fined_empty + 0.5 * fined_full)
    assert result["hours"]["lost"].to_numpy() == pytest.approx(lost.reshape(-1, 60).sum(axis=-1), abs=1e-8)
    assert fined_empty.sum() > 1000
    assert result["unobserved"].is_empty()
    assert "observed" not in said(result)


def test_time_that_was_not_observed_is_named_and_counts_for_nothing():
    outage = pl.col("time").is_between(at("10:00"), at("12:00"))
    silent = (pl.col("station_id") == "s1") & (pl.col("time") > at("20:00"))
    result = review(
        HISTORY.filter(~outage, ~silent, pl.col("station_id") != "s2").with_columns(
            bikes=pl.when(station_id=pl.lit("s0")).then(0).otherwise("bikes")
        )
    )
    assert result["unobserved"].rows() == [("10:00", "12:06", 126)]
    assert result["review"]["minutes_unobserved"][:3].to_list() == [126, 126 + 238, 1440]
    assert result["review"]["minutes_empty"][0] == 1440 - 126
    assert "10:00 to 12:06" in said(result)
    assert "s2 (1,440 minutes), s1 (364 minutes)" in said(result)


def test_a_log_of_changes_gives_the_same_minutes():
    stocks = STOCKS.copy()
    stocks[:, 4:] = 3
    stocks[:, 0] = np.arange(len(stocks)) % 2
    stocks[250:300, 5] = 0
    whole = HISTORY.with_columns(bikes=stocks.ravel(), docks=(CAPACITY - stocks).ravel())
    changed = whole.filter(pl.col("bikes").diff().over("station_id").ne_missing(0))
    assert review(changed)["review"].equals(review(whole)["review"])


@pytest.mark.parametrize(("date", "minutes"), [("2025-03-30", 1380), ("2025-10-26", 1500)])
def test_a_day_on_which_the_clock_is_changed(date, minutes):
    first = datetime.datetime.fromisoformat(f"{date} 00:00Z") - datetime.timedelta(hours=12)
    polls = HISTORY.with_columns(time=pl.lit(first) + (pl.col("time") - pl.col("time").min()))
    polls = polls.with_columns(bikes=pl.when(station_id=pl.lit("s0")).then(0).otherwise("bikes"))
    result = review(polls, date, timezone="Europe/Oslo")
    assert len(result["hours"]) == len(IDS) * minutes // 60
    assert result["review"].select(pl.col("minutes_empty") + pl.col("minutes_unobserved"))[0].item() == minutes


def test_orders_show_which_stops_were_made_and_what_each_saved():
    with served() as crew:
        made = crew.order("A")
        skipped = crew.done("A")
        crew.send("A", "skipped", order=skipped["order"])
        result = review(orders="out", output="review")
    stops = result["stops"]
    assert stops["outcome"].to_list() == ["done", "skipped", "open"]
    assert stops["station_id", "time", "moved"].row(0) == (made["station_id"], "07:30", made["move"])

    station = IDS.index(made["station_id"])
    lost = oracle.penalty(RENTALS[station, 15:39], RETURNS[station, 15:39], CAPACITY[station])
    before = CAPACITY[station] // 2
    after = int(np.clip(made["leave"], *sorted([before, before + made["move"]])))
    assert stops["saved"].to_list() == [pytest.approx(lost[after - made["move"]] - lost[after]), None, None]
    assert stops["change_seen"][0] == BY_MINUTE[1440 + 457, station] - BY_MINUTE[1440 + 450, station]
    assert "has no order of that day" in said(review(date="2025-06-29", orders="out"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": None}, "Give --status-history"),
        ({"date": "2025-08-01"}, "no usable poll for 2025-08-01. Its nearest poll is on 2025-07-01"),
        ({"date": "yesterday"}, "no usable poll"),
        ({"date": "Monday"}, "Give a date"),
        ({"orders": "."}, "has no dispatch.sqlite"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        review(**options)


@pytest.mark.slow
@pytest.mark.parametrize("day", [13, 16])
def test_hobokens_minutes_equal_a_plain_count_from_the_polls(real_data, day):
    folder = real_data / "hoboken"
    opening = datetime.datetime(2024, 3, day)
    closing = opening + datetime.timedelta(days=1)
    polls = pl.read_csv(folder / "history.csv.gz", try_parse_dates=True).sort("time")
    options = {"status_history": folder / "history.csv.gz", "date": opening.date(), "estimator": "mean"}
    table = bikejax.review(folder / "trips.csv.gz", folder / "stations.csv", **options)["review"]
    assert len(table) == 83
    for row in table.iter_rows(named=True):
        empty = full = 0
        for poll, following in itertools.pairwise(polls.filter(station_id=pl.lit(row["station_id"])).rows(named=True)):
            minutes = max((min(following["time"], closing) - max(poll["time"], opening)).total_seconds(), 0) / 60
            empty += minutes * (poll["bikes"] == 0)
            full += minutes * (poll["docks"] == 0)
        assert (row["minutes_empty"], row["minutes_full"], row["minutes_unobserved"]) == pytest.approx((empty, full, 0))
