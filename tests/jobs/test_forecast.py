"""Each station's next hours. All data is synthetic."""

import datetime

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.samples import left_out

# Rates for each six hours of the day.
RENTALS = np.array([[6.0, 30, 12, 18], [3, 6, 24, 9]])
RETURNS = np.array([[9.0, 6, 18, 12], [12, 30, 6, 3]])
DEMAND = pl.DataFrame(
    {
        "station_id": np.repeat(["a", "b"], 4),
        "start": ["00:00", "06:00", "12:00", "18:00"] * 2,
        "rentals": RENTALS.ravel(),
        "returns": RETURNS.ravel(),
    }
)
STATIONS = pl.DataFrame({"station_id": ["a", "b"], "name": ["Mill", "Quay"], "capacity": 8})
STATUS = pl.DataFrame({"station_id": ["a", "b"], "bikes": [3, 5], "docks": [5, 1]})
MONDAY = datetime.datetime(2025, 6, 2)


def forecast(status=STATUS, demand=DEMAND, **options):
    return bikejax.forecast(demand, STATIONS, status, **{"at": "2025-06-30 11:40"} | options)


def said(result):
    return " ".join(result.run["warnings"])


@pytest.mark.parametrize("minute", [700, 1425], ids=["over a change of rate", "over midnight"])
def test_it_equals_scipy_with_the_docks_that_work(minute):
    table = forecast(at=MONDAY + datetime.timedelta(minutes=minute), ahead="120,0,15,45")["forecast"]
    assert table.columns == [
        "station_id",
        "name",
        "ahead",
        "time",
        "stock",
        "empty",
        "full",
        "lost_rentals",
        "lost_returns",
    ]
    assert table["ahead"].to_list() == [0, 15, 45, 120] * 2
    for station_id, _, ahead, time, *found in table.rows():
        station = "ab".index(station_id)
        bikes, docks = STATUS["bikes", "docks"].row(station)
        interval = (minute + np.arange(ahead)) // 360 % 4
        day = (
            np.append(RENTALS[station, interval], 0) / 360,
            np.append(RETURNS[station, interval], 0) / 360,
            bikes + docks,
        )
        chance = oracle.transition(*day)[bikes]
        expected = [chance @ np.arange(len(chance)), chance[0], chance[-1], *oracle.losses(*day)[:, bikes]]
        assert oracle.error(found, expected) < 1e-8
        assert time == f"{MONDAY + datetime.timedelta(minutes=minute + ahead):%H:%M}"


def test_the_time_is_the_statuss_own_on_the_citys_clock():
    status = STATUS.with_columns(last_updated=pl.lit("2025-06-30T09:40:00Z"))
    own = forecast(status, at=None, timezone="Europe/Oslo")
    assert own["forecast"].equals(forecast()["forecast"])
    assert "The status is old" in said(own)
    assert not said(forecast(status, timezone="Europe/Oslo"))
    assert "The status is stale" in said(forecast(status, timezone="Europe/Oslo", at="2025-06-30 14:00"))
    assert "taken to be of now" in said(forecast(at=None))
    with pytest.raises(bikejax.InputError, match="--timezone"):
        forecast(status, at=None)


def test_the_kind_of_day_is_the_statuss():
    kinds = pl.concat(
        [DEMAND.with_columns(day=pl.lit("weekday")), DEMAND.with_columns(rentals=0.0, day=pl.lit("weekend"))]
    )
    assert forecast(demand=kinds)["forecast"].equals(forecast()["forecast"])
    assert forecast(demand=kinds, at="2025-06-29 11:40")["forecast"]["lost_rentals"].sum() == 0
    assert forecast(demand=kinds, at="2025-07-04 11:40", holidays="US")["forecast"]["lost_rentals"].sum() == 0
    assert "demand is for other days" in said(forecast(demand=kinds, day="weekend"))


def test_trips_give_the_demand_for_that_day(town):
    def demand_line(at):
        return bikejax.forecast(town.trips, town.stations, town.status, at=at, censoring="off").run

    assert "4 days (days off before Saturday 2025-06-21)" in demand_line("2025-06-21 08:00")["assumptions"]["Demand"]
    assert "from all of their days together" in demand_line("2025-06-02 08:00")["warnings"][0]


def test_an_unknown_stock_is_not_forecast():
    result = forecast(STATUS.with_columns(bikes=pl.Series([None, 5])))
    assert set(result["forecast"]["station_id"]) == {"b"}
    assert left_out(result) == {("stations", "the stock is unknown, so not forecast"): 1}


def test_times_outside_the_horizon():
    result = forecast(start="06:00", end="12:30")
    assert set(result["forecast"]["ahead"]) == {15, 30}
    assert "--ahead 60, 120 is outside" in said(result)
    for options in ({"start": "12:00", "end": "18:00"}, {"end": "11:45"}):
        with pytest.raises(bikejax.InputError, match="outside the demand's horizon"):
            forecast(**options)


def history(days=14, volume=lambda day: 1, trucks=False, stations=2):
    """Polls every 15 minutes. With `trucks`, each station is set to half full about twice an hour."""
    rng = np.random.default_rng(0)
    kinds = np.arange(stations) % 2
    stock = np.full(stations, 4)
    polls = []
    for minute in range(0, 1440 * days, 3):
        if trucks:
            stock = np.where(rng.random(stations) < 0.1, 4, stock)
        if minute % 15 == 0:
            polls.append((MONDAY + datetime.timedelta(minutes=minute), stock))
        rates = np.stack([RENTALS, RETURNS])[:, kinds, minute // 360 % 4] / 120 * volume(minute // 1440)
        rentals, returns = rng.poisson(rates)
        stock = np.clip(stock + returns - rentals, 0, 8)
    times, stocks = zip(*polls, strict=True)
    ids = ["a", "b", *map(str, range(2, stations))]
    table = pl.DataFrame(
        {"station_id": ids * len(times), "time": np.repeat(times, stations).tolist(), "bikes": np.ravel(stocks)}
    )
    return table.with_columns(docks=8 - pl.col("bikes"))


def test_with_no_trucks_the_chain_is_kept_and_is_calibrated():
    result = forecast(status_history=history(28), test_from="2025-06-16", ahead=60, output="out")
    for score in result["scores"].iter_rows(named=True):
        assert score["forecast"] == pytest.approx(score["chain"], rel=0.03)
        assert score["forecast"] < min(0.8 * score["nothing_changes"], score["usual"])
    bands = result["calibration"].filter(pl.col("forecasts") > 200)
    assert (bands["chance"] - bands["happened"]).abs().max() < 0.08


def test_the_score_of_nothing_changes_is_that_of_the_test_days():
    polls = history()
    scores = forecast(status_history=polls, test_from="2025-06-12", ahead=30)["scores"]
    tested = polls.filter(pl.col("time") >= datetime.datetime(2025, 6, 12)).with_columns(empty=pl.col("bikes") == 0)
    changed = tested.select((pl.col("empty") != pl.col("empty").shift(-2)).over("station_id")).to_series().drop_nulls()
    assert scores.filter(event="empty")["forecasts", "nothing_changes"].row(0) == pytest.approx(
        (len(changed), changed.mean())
    )


def test_it_learns_that_trucks_come_and_only_from_the_past():
    polls = history(56, trucks=True)
    empty = STATUS.with_columns(bikes=0, docks=8)
    by_chain, learnt, too_early = (
        forecast(empty, at=f"2025-{day} 08:00", ahead=60, status_history=given)
        for day, given in (("07-28", None), ("07-28", polls), ("06-01", polls))
    )
    assert by_chain["forecast"]["empty"][0] > 0.5
    assert learnt["forecast"]["empty"][0] < 0.4 * by_chain["forecast"]["empty"][0]
    assert learnt["forecast"]["stock"][0] > 2
    assert too_early["forecast"].equals(by_chain["forecast"])
    assert "the chain's alone" in said(too_early)


@pytest.mark.parametrize("volume", [0.4, 1, 1.8])
def test_the_latest_polls_give_the_days_pace(volume):
    polls = history(4, lambda day: volume if day == 3 else 1, stations=300)
    ids = polls["station_id"].unique(maintain_order=True)
    demand = pl.concat([DEMAND] * 150).with_columns(station_id=ids.to_numpy().repeat(4))
    stations = pl.DataFrame({"station_id": ids, "capacity": 8})
    result = bikejax.forecast(demand, stations, STATUS, at="2025-06-05 13:00", ahead=15, status_history=polls)
    assert result.run["results"]["pace"] == pytest.approx(volume, rel=0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test_from": "2025-06-10"}, "Give --status-history"),
        ({"test_from": "2025-07-10", "status_history": history(2)}, "no usable poll on or after"),
        ({"test_from": "2025-06-02", "status_history": history(2)}, "no usable poll before"),
        ({"ahead": "15,7.5"}, "whole minutes"),
        ({"at": "2025-06-30 08:00+02:00"}, "with no zone"),
        ({"status": STATUS.with_columns(bikes=None)}, "none can be forecast"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        forecast(**options)
