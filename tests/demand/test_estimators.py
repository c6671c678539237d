import json

import numpy as np
import polars as pl
import pytest

import bikejax
from tests.samples import HEADER, demand_of

START = np.datetime64("2024-01-01T00:00:00")


def stamps(seconds):
    return (START + np.asarray(seconds).astype("timedelta64[s]")).astype("datetime64[ms]")


def rentals_at(stations, seconds):
    return pl.DataFrame(
        {"started_at": stamps(seconds), "ended_at": stamps(seconds), "from": np.asarray(stations).astype(str), "to": ""}
    )


def poisson_trips(rates, seed=0):
    """From rates by (day, station, half hour)."""
    rng = np.random.default_rng(seed)
    day, station, slot = np.indices(rates.shape).reshape(3, -1).repeat(rng.poisson(rates).ravel(), axis=1)
    return rentals_at(station, day * 86_400 + slot * 1800 + rng.integers(1800, size=len(day)))


def estimated(trips, **options):
    return bikejax.estimate_demand(trips, **options)["demand"]["rentals"].to_numpy().reshape(-1, 48)


def test_mean_counts_each_end_on_its_own_day(write):
    rows = [
        "2024-03-08 23:50,2024-03-09 00:10,1,2",
        "2024-03-10 23:50,2024-03-11 00:10,1,2",
        "2024-03-12 09:00,2024-03-12 09:10,1,1",
    ]
    path = write("trips.csv", "\n".join([HEADER, *rows]))
    # The weekdays are the Friday, the Tuesday, and the quiet Monday between, on which only a trip ended.
    assert demand_of(path, days="weekdays") == {
        ("1", "09:00"): (1 / 3, 1 / 3),
        ("1", "23:30"): (1 / 3, 0),
        ("2", "00:00"): (0, 1 / 3),
    }
    assert demand_of(path, from_date="2024-03-12", to_date="2024-03-12", interval=480) == {("1", "08:00"): (1, 1)}
    with pytest.raises(bikejax.InputError, match=r"no trips on the chosen days.*2024-03-08 to 2024-03-12"):
        demand_of(path, days="wed,thu")


def test_kinds_of_day_are_estimated_apart(town):
    both = bikejax.estimate_demand(town.trips, by_day="weekend", estimator="mean")["demand"]
    assert (
        both.filter(day="weekend")
        .drop("day")
        .equals(bikejax.estimate_demand(town.trips, days="weekends", estimator="mean")["demand"])
    )
    assert bikejax.estimate_demand(town.trips, by_day="week")["demand"]["day"].n_unique() == 7


def test_thin_data_is_smoothed_and_sharp_peaks_are_not():
    smooth = np.tile(0.4 + 0.3 * np.sin(np.arange(48) * np.pi / 24), (30, 1))
    trips = poisson_trips(np.tile(smooth, (8, 1, 1)))
    assert np.mean((estimated(trips) - smooth) ** 2) < 0.4 * np.mean((estimated(trips, estimator="mean") - smooth) ** 2)
    trips = poisson_trips(np.tile(np.arange(48) % 8 == 0, (8, 30, 1)) * 6.0)
    np.testing.assert_allclose(estimated(trips), estimated(trips, estimator="mean"), atol=0.2)


def test_stations_that_opened_or_closed_but_not_quiet_ones():
    rates = np.ones((28, 4, 48))
    rates[:21, 1], rates[10:, 2], rates[:, 3] = 0, 0, 0
    rates[13, 3, 20] = 4
    trips = poisson_trips(rates)
    adaptive, plain = estimated(trips).sum(axis=1), estimated(trips, estimator="mean").sum(axis=1)
    np.testing.assert_allclose(adaptive[:3], 48, rtol=0.15)
    np.testing.assert_allclose(plain[:3], 48, rtol=0.15)
    assert adaptive[3] == pytest.approx(plain[3], rel=0.2)


def test_a_trend_in_volume_is_followed():
    trips = poisson_trips(np.linspace(0.2, 1, 60)[:, None, None] * np.ones((10, 48)))
    assert estimated(trips).mean() > 0.72 > 0.62 > estimated(trips, estimator="mean").mean()


def empty_stations(stations=8, days=42):
    """Simulated stations, restocked each midnight, with their status every five minutes."""
    rng, hours = np.random.default_rng(0), (np.arange(288) + 0.5) / 12
    rentals = 0.08 + 0.5 * np.exp(-0.5 * ((hours - 8) / 1.5) ** 2) + 0.1 * (hours > 7)
    trips, status = [], []
    for station, day in np.ndindex(stations, days):
        bikes = 12
        for step, rate in enumerate(rentals):
            now = day * 86_400 + step * 300
            status.append((now, str(station), bikes, 99))
            for kind in rng.permutation([-1] * rng.poisson(rate) + [1] * rng.poisson(0.13)):
                if kind < 0 < bikes:
                    trips.append((station, now + 1))
                bikes = max(bikes + kind, 0)
    table = pl.DataFrame(status, ["time", "station_id", "bikes", "docks"], orient="row")
    return rentals_at(*np.array(trips).T), table.with_columns(time=stamps(table["time"].to_numpy())), rentals.sum()


@pytest.mark.parametrize("estimator", ["mean", "adaptive"])
def test_demand_at_empty_stations_is_recovered(estimator):
    trips, history, truth = empty_stations()
    assert (history["bikes"] == 0).mean() == pytest.approx(0.25, abs=0.04)
    assert estimated(trips, estimator=estimator).sum(axis=1).mean() < 0.75 * truth
    assert estimated(trips, estimator=estimator, status_history=history).sum(axis=1).mean() == pytest.approx(
        truth, rel=0.05
    )


def test_hours_that_never_serve_borrow_from_their_neighbours(write):
    rates = np.full((14, 1, 48), 3.0)
    rates[..., 12:24] = 0
    for hour in range(14 * 24):
        stations = [
            {
                "station_id": "0",
                "num_bikes_available": 0 if 6 <= hour % 24 < 12 else 5,
                "num_docks_available": 5,
            }
        ]
        stamp = int(START.astype(int)) + 3600 * hour
        write(f"snapshots/{hour}.json", json.dumps({"last_updated": stamp, "data": {"stations": stations}}))
    corrected = estimated(poisson_trips(rates), estimator="mean", status_history="snapshots", timezone="UTC")
    assert corrected.sum() == pytest.approx(144, rel=0.05)


def test_the_summary_says_when_demand_is_understated(town):
    assert "understated" in str(bikejax.estimate_demand(town.trips))
    history = town.status.with_columns(time=pl.lit("2020-01-01 00:00"))
    assert "covers only 0.0%" in bikejax.estimate_demand(town.trips, status_history=history).run["warnings"][0]
