"""The dispatch policy on arrays. All data is synthetic."""

import jax
import numpy as np
import pytest

import bikejax
from bikejax.station.arguments import check_stations
from bikejax.trucks.dispatch import prices
from bikejax.trucks.dispatch.day import in_steps
from bikejax.trucks.dispatch.offers import Surcharges, minutes_of_visits, offers_at
from bikejax.trucks.dispatch.visits import visits
from bikejax.trucks.fleet import Handling, Shift, Timetable
from tests import oracle
from tests.trucks.dispatch import simulator

HOURS = (np.arange(48) + 0.5) / 2
# A drain, a source, and a station that nobody uses, for four hours.
RENTALS = np.outer([4.0, 0.5, 0], np.ones(8))
RETURNS = np.outer([0.5, 4.0, 0], np.ones(8))
BY_DAY = Timetable((Shift(360, 1320),))
TRAVEL = 300 * (1 - np.eye(4))


def three_stations(rentals=RENTALS, returns=RETURNS, travel=TRAVEL, trucks=1, **options):
    return bikejax.dispatch_policy(rentals, returns, 12, travel, trucks, **{"shift": (30, 210)} | options)


def commuter_town(stations=14, seed=0):
    rng = np.random.default_rng(seed)
    morning = np.exp(-((HOURS - 8) ** 2) / 2)
    evening = np.exp(-((HOURS - 17.5) ** 2) / 2)
    homes = rng.random((stations, 1))
    volume = rng.uniform(4, 16, (stations, 1))
    rentals = volume * (homes * morning + (1 - homes) * evening + 0.03)
    returns = volume * ((1 - homes) * morning + homes * evening + 0.03)
    places = rng.uniform(0, 700, (stations + 1, 2))
    return rentals, returns, rng.integers(8, 17, stations), np.linalg.norm(places[:, None] - places, axis=-1)


@pytest.mark.parametrize("minutes", [30, 7, [60, 15, 25, 5, 30, 30, 45, 30]], ids=["even", "short", "uneven"])
def test_with_no_trucks_the_values_are_the_cost_to_go(minutes):
    capacity = [12, 0, 5]
    rentals = RENTALS + np.arange(8) / 4
    policy = bikejax.dispatch_policy(rentals, RETURNS, capacity, TRAVEL, 0, minutes=minutes)
    boundaries = np.cumulative_sum(np.broadcast_to(minutes, 8), include_initial=True)
    at_boundaries = np.isclose(np.asarray(policy.times)[:, None], boundaries).any(axis=1)
    values = np.asarray(policy.values)[:, at_boundaries]
    np.testing.assert_allclose(values, bikejax.timeline(rentals, RETURNS, capacity, 0).cost_to_go, atol=1e-9)
    assert oracle.error(values[0, 3], oracle.penalty(rentals[0, 3:], RETURNS[0, 3:], 12)) < 1e-8
    assert not np.any(policy.price)


def test_the_values_equal_a_search_over_every_visit():
    policy = three_stations()
    stock = np.arange(13)
    step = RENTALS[0, :1] / 3, RETURNS[0, :1] / 3, 12
    later = np.zeros(13)
    for time, price in reversed(list(enumerate(np.asarray(policy.price)))):
        value = oracle.penalty(*step) + oracle.transition(*step) @ later
        assert oracle.error(policy.values[0, time], value) < 1e-8
        if_visited = (value + price * (8 + abs(stock - stock[:, None]))).min(axis=1)
        later = value - 0.3 * (price > 0) * np.maximum(value - if_visited, 0)


def test_the_minutes_hired_are_the_slope_of_the_value_and_match_the_fleets():
    rentals, returns, capacity, _ = commuter_town()
    day = in_steps(check_stations(rentals, returns, capacity), np.full(48, 30))
    price = prices.minute_prices(day, [BY_DAY], Handling())
    hired = minutes_of_visits(Handling(), visits().purchases(day, offers_at(day, price, Handling())))
    assert hired.sum() == pytest.approx(960, rel=0.15)
    assert price[8 * 6] > 2 * price[12 * 6]

    def total(factor):
        first = visits().priced_values(day, offers_at(day, factor * price, Handling()), None, Surcharges()).values[0]
        return sum(values.min() for values in np.split(first, np.cumsum(capacity + 1)[:-1]))

    assert (total(1 + 1e-6) - total(1 - 1e-6)) / 2e-6 == pytest.approx((hired * price).sum(), rel=1e-4)


def test_a_sample_of_the_stations_gives_nearly_the_same_prices(monkeypatch):
    rentals, returns, capacity, _ = commuter_town(150)
    day = in_steps(check_stations(rentals, returns, capacity), np.full(48, 30))
    whole = prices.minute_prices(day, [BY_DAY] * 5, Handling())
    monkeypatch.setattr(prices, "_SAMPLE", 40)
    np.testing.assert_allclose(prices.minute_prices(day, [BY_DAY] * 5, Handling()), whole, rtol=0.25)


def test_it_beats_thresholds_in_a_simulator_of_its_own():
    rentals, returns, capacity, travel = commuter_town()
    start = bikejax.penalty_curves(rentals, returns, capacity).target
    rules = (
        bikejax.dispatch_policy(rentals, returns, capacity, travel, 1).next_stop,
        simulator.by_thresholds(capacity, travel),
    )
    days = [simulator.riders(rentals, returns, 30, np.random.default_rng(seed)) for seed in range(10)]
    ours, theirs = (
        sum(simulator.lost_in_a_day(day, start, capacity, travel, 1, rule) for day in days) for rule in rules
    )
    assert ours < 0.8 * theirs


def test_a_truck_takes_from_the_source_and_brings_to_the_drain():
    policy = three_stations()
    emptying = policy.next_stop(60, [1, 11, 6], at=-1, load=0)
    assert emptying.station == 1
    assert emptying.leave < 11
    filling = policy.next_stop(60, [1, 2, 6], at=1, load=10)
    assert filling.station == 0
    assert 1 < filling.leave <= 11
    assert min(emptying.saving, filling.saving) > 0


def test_an_empty_truck_fetches_spare_bikes_and_a_full_one_makes_room():
    policy = three_stations()
    fetching = policy.next_stop(60, [0, np.nan, 10], at=-1, load=0)
    assert (fetching.station, fetching.leave < 10, fetching.saving > 0) == (2, True, True)
    unloading = policy.next_stop(60, [np.nan, 12, 2], at=-1, load=25)
    assert (unloading.station, unloading.leave > 2) == (2, True)


@pytest.mark.parametrize(
    ("minute", "stock", "load", "taken"),
    [
        (10, [1, 11, 6], 5, ()),
        (208, [1, 11, 6], 5, ()),
        (240, [1, 11, 6], 5, ()),
        (60, [1, 11, 6], 5, [0, 1, -1]),
        (60, [np.nan, np.nan, 6], 5, ()),
        (60, [0, 0, 0], 0, [1]),
    ],
    ids=["too early", "could not arrive", "at the end", "taken", "unknown", "no bikes anywhere"],
)
def test_a_truck_waits(minute, stock, load, taken):
    assert three_stations().next_stop(minute, stock, -1, load, taken) == (-1, -1, 0)


def test_nothing_is_ordered_with_no_demand_or_no_road():
    assert three_stations(0 * RENTALS, 0 * RETURNS).next_stop(60, [0, 12, 6], 0, 5).station == -1
    assert three_stations(travel=np.full((4, 4), np.inf)).next_stop(60, [0, 12, 6], -1, 5).station == -1


def test_float32():
    policy = three_stations(RENTALS.astype(np.float32), RETURNS.astype(np.float32))
    assert policy.values.dtype == np.float32
    assert oracle.error(policy.values, three_stations().values) < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: three_stations().next_stop(241, [1, 1, 1], -1, 0), "outside the horizon"),
        (lambda: three_stations().next_stop(60, [1, 1, 1], 3, 0), "at has 3"),
        (lambda: three_stations().next_stop(60, [1, 1, 1], -1, 26), "load is 26, and the truck holds 25"),
        (lambda: three_stations().next_stop(60, [1, 13, 1], -1, 0), r"stock\[1\] is 13"),
        (lambda: three_stations().next_stop(60, [1, 1], -1, 0), "each of 3 stations"),
        (lambda: three_stations(travel=TRAVEL[1:, 1:]), "the depot, then each station"),
        (lambda: three_stations(travel=-TRAVEL), "Give seconds"),
        (lambda: three_stations(shift=(360, 1320)), "horizon ends at minute 240"),
        (lambda: three_stations(shift=(90, 30)), "in that order"),
        (lambda: three_stations(minutes=0), "positive length"),
        (lambda: three_stations(RENTALS[0], RETURNS[0]), r"\(stations, intervals\)"),
        (lambda: jax.jit(three_stations)(RENTALS), "needs known values"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bikejax.InputError, match=message):
        call()
