"""The hidden stock, and the demand that it recovers. All data is synthetic."""

import datetime
import itertools
import math

import numpy as np
import polars as pl
import pytest

import bikejax
from benchmarks.censoring import BURSTS, in_world, invented, one_way
from bikejax.demand import burstiness
from bikejax.demand.burstiness import group_size
from bikejax.demand.events import Events
from bikejax.demand.excursions import excursions
from bikejax.demand.exposure import Exposure
from bikejax.demand.hidden_stock import Steps, posterior
from bikejax.demand.observations import observations_of
from bikejax.examples.censored import WORLDS, censored_trips
from tests.samples import daily, left_out

pytestmark = pytest.mark.usefixtures("optimised")
HOURS = np.arange(48) / 2
MORNING, EVENING = (0.1 + 2.5 * np.exp(-((HOURS - peak) ** 2) / 3) for peak in (8, 17))
RATES = np.stack([np.array([MORNING, EVENING] * 8), np.array([EVENING, MORNING] * 8)])
CAPACITY = np.full(16, 14)
NIGHTLY, *_, NEVER_SHORT = WORLDS.values()


def every_path(steps, capacity, rates, reset):
    """A sum over each step's starting stock and each pattern of resets, playing the events one by one."""
    total, blocked, resets = 0, np.zeros((len(steps), 2)), np.zeros(len(steps))
    for starts in itertools.product(range(capacity + 1), repeat=len(steps)):
        time, ends = np.zeros((len(steps), 2)), []
        for i, (stock, events) in enumerate(zip(starts, steps, strict=True)):
            for (begin, change), (end, _) in itertools.pairwise([(0, 0), *events, (1800, 0)]):
                stock += change
                time[i] += (
                    np.array([stock == 0, stock == capacity]) * (end - begin) / 1800
                    if 0 <= stock <= capacity
                    else np.nan
                )
            ends.append(stock)
        for later in () if np.isnan(time).any() else itertools.product((0, 1), repeat=len(steps) - 1):
            moves = zip(later, ends, starts[1:], strict=False)
            chance = np.prod([reset / (capacity + 1) if truck else (1 - reset) * (a == b) for truck, a, b in moves])
            weight = chance * np.exp((rates * time).sum()) / (capacity + 1)
            total, blocked, resets = total + weight, blocked + weight * time, resets + weight * np.array([1, *later])
    return blocked / total, resets / total, np.log(total)


@pytest.mark.parametrize("seed", range(8))
def test_forward_backward_equals_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    capacity, rates, steps = 1 + seed % 3, rng.uniform(0, 3, (4, 2)), []
    for _ in range(4):
        stock, events = rng.integers(capacity + 1), []
        for second in np.sort(rng.choice(1800, rng.integers(5), replace=False)):
            change = 1 if stock == 0 else -1 if stock == capacity else rng.choice([-1, 1])
            stock, events = stock + change, [*events, (second, change)]
        steps.append(events)
    times = ([1800 * i + t for i, events in enumerate(steps) for t, c in events if c == sign] for sign in (-1, 1))
    moves = excursions(*(Events(np.zeros(len(t), int), np.array(t, int)) for t in times), np.array([0]), 1)
    seen = Exposure(np.array([0]), np.ones((1, 48), bool), np.ones((1, 1), bool), np.array([]), np.zeros((1, 48), bool))
    record = observations_of(moves, seen, np.array([capacity]), np.array([False]))
    time, reset = record.time[:4].astype(float), np.array([[1], [0.2], [0.2], [0.2]])
    found = posterior(Steps(record.edges[:4] % 4, rates[..., None] * time, reset), record.capacity, 4)
    ours = (found.at_edges * time)[..., 0], found.reset[:, 0], found.log_likelihood[0]
    for actual, expected in zip(ours, every_path(steps, capacity, rates, 0.2), strict=True):
        np.testing.assert_allclose(actual, expected, atol=1e-6)


@pytest.mark.parametrize(("states", "lanes"), [(32, 48), (128, 16)])
def test_the_compiled_scans_equal_jaxs(instruction_set, states, lanes):
    rng = np.random.default_rng(0)
    shape = (60, lanes)
    capacity = rng.integers(1, states, lanes).astype(np.int32)
    low = rng.integers(3, size=shape) - np.cumsum(rng.integers(-1, 2, shape), axis=0)
    width = np.where(rng.random(shape) < 0.1, 0, (capacity - rng.integers(4, size=shape)).clip(0))
    edges = (np.stack([low, low + width], axis=1) % states).astype(np.int32)
    reset = np.where(np.arange(60)[:, None] == 0, 1, rng.uniform(0.001, 0.1, shape))
    steps = Steps(edges, rng.gamma(0.5, 3, edges.shape).astype(np.float32), reset.astype(np.float32))
    compiled = posterior(steps, capacity, states, instruction_set)
    for ours, expected in zip(compiled, posterior(steps, capacity, states), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-5)


def test_a_plan_recovers_the_riders_who_were_turned_away():
    gain, size, demand = in_world(RATES, CAPACITY, NIGHTLY)
    assert gain > 0.95
    assert demand == pytest.approx(1, abs=0.06)
    # Losses grow four times as fast as demand here.
    assert size == pytest.approx(1, abs=0.25)
    assert in_world(RATES, CAPACITY, NIGHTLY, censoring="off")[1] < 0.5


def stations(capacity=14, **columns):
    return pl.DataFrame({"station_id": range(16), "capacity": capacity, **columns})


def inflation(result):
    table = result["censoring"].drop("station_id").sum()
    return (table["rentals"] + table["returns"]).item() / (table["served_rentals"] + table["served_returns"]).item()


@pytest.mark.parametrize(
    ("scale", "true_docks", "world", "listed", "most"),
    [
        (1, 14, NEVER_SHORT, 14, 1.03),
        (1, 300, NIGHTLY, 14, 1.02),
        (1, 60, NIGHTLY, 6, 1.02),
        (0.01, 14, NIGHTLY, 14, 1.06),
    ],
    ids=["never short", "no limit", "wrong capacity", "thin"],
)
def test_demand_is_not_inflated(scale, true_docks, world, listed, most):
    trips = censored_trips(scale * RATES, np.full(16, true_docks), world, 28, 1)
    assert 0.999 < inflation(bikejax.estimate_demand(trips, stations(listed))) <= most


@pytest.mark.parametrize("burst", BURSTS)
def test_bursts_at_one_way_stations_are_not_taken_for_blocking(burst):
    assert invented(one_way(RATES / 2), np.full(16, 30), *BURSTS[burst]) < 1.05


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_size_of_groups_is_recovered_at_a_busy_station_too(size):
    rng = np.random.default_rng(size)
    leaders = rng.integers(28 * 86_400, size=8000)
    seconds = leaders.repeat(size) + rng.integers(60, size=8000 * size)
    (found,) = group_size(Events(np.zeros(len(seconds), int), seconds), np.arange(28), 1)
    assert found == pytest.approx(size, rel=0.07)


def test_the_bound_is_reported():
    trips = censored_trips(RATES * [[[8]], [[0.05]]], CAPACITY, NIGHTLY, 28, 0)
    result = bikejax.estimate_demand(trips, stations())
    table = result["censoring"]
    assert table["bounded"].any()
    assert (table["rentals"] <= 4 * table["served_rentals"]).all()
    assert "was reached at" in str(result)


def test_when_it_runs_and_what_it_shows():
    trips = censored_trips(RATES, CAPACITY, NIGHTLY, 28, 0)
    assert "censoring" not in bikejax.estimate_demand(trips, stations(), estimator="mean").tables
    assert (
        "censoring"
        not in bikejax.estimate_demand(trips.with_columns(pl.col(pl.Datetime).dt.truncate("1h")), stations()).tables
    )
    assert bikejax.backtest(trips, stations(), "2025-06-23").run["options"]["censoring"] == "off"
    result = bikejax.plan(trips, stations(valet=[1] + [0] * 15), estimator="mean", censoring="auto")
    table = result["censoring"]
    assert table["served_rentals"].sum() == pytest.approx(trips["start_station_id"].count() / 28)
    assert table["time_full"][0] == 0 < table["time_full"][1]
    hidden = table.select(
        pl.col("rentals") + pl.col("returns") - pl.col("served_rentals") - pl.col("served_returns")
    ).sum()
    assert f"in the past  {hidden.item():.1f}" in str(result)


def test_a_history_is_used_instead_where_it_covers_the_time():
    trips = censored_trips(RATES, CAPACITY, NIGHTLY, 28, 0)
    times = pl.datetime_range(datetime.datetime(2025, 6, 2), datetime.datetime(2025, 6, 30), "1h", eager=True)
    history = pl.DataFrame({"station_id": 0, "time": times, "bikes": 5, "docks": 5})
    hidden = [
        table["rentals"] - table["served_rentals"]
        for polls in (history, history[: 14 * 24], None)
        for table in [bikejax.estimate_demand(trips, stations(), status_history=polls)["censoring"]]
    ]
    assert hidden[0][0] == pytest.approx(0, abs=1e-3)
    assert 0.5 < hidden[1][0] < 0.5 * hidden[2][0]
    assert hidden[0][2] == pytest.approx(hidden[2][2], rel=0.1)


@pytest.mark.parametrize("minutes", [5, 60])
def test_demand_from_a_history_alone(minutes):
    clock = np.arange(0, 3 * 1440, minutes)
    hour = clock % 1440 / 60
    truck = 9 * (clock >= 1440 + 13 * 60)
    bikes = np.round(10 - 6 * np.clip(hour - 8, 0, 1) + 6 * np.clip(hour - 17, 0, 1)) + truck
    times = np.datetime64("2025-03-03", "ms") + clock.astype("timedelta64[m]")
    history = pl.DataFrame({"station_id": "a", "time": times, "bikes": bikes, "docks": 30 - bikes})
    assert daily(history) == {"a": (6, 6)}
    result = bikejax.plan(history, pl.DataFrame({"station_id": ["a"], "capacity": [30]}))
    assert "lower bound" in result.run["warnings"][0]
    assert list(left_out(result).values()) == [1]
    assert bikejax.estimate_demand(history, estimator="mean", interval=60)["demand"]["rentals"][8] == 6


def test_the_log_of_the_gamma_function_equals_pythons():
    values = np.geomspace(0.5, 1e5, 200)
    expected = [math.lgamma(value) for value in values]
    np.testing.assert_allclose(burstiness._log_gamma(values), expected, rtol=1e-12, atol=1e-12)


def test_excursions_do_not_depend_on_how_the_events_are_cut(monkeypatch):
    rng = np.random.default_rng(0)
    sides = [Events(rng.integers(0, 3, 900, np.int32), rng.integers(0, 3 * 86_400, 900, np.uint32)) for _ in range(2)]
    days = np.array([0, 2])
    whole = excursions(*sides, days, 3)
    assert whole.counts.sum() == sum((side.seconds // 86_400 != 1).sum() for side in sides)
    monkeypatch.setattr("bikejax.demand.excursions._EVENTS_AT_ONCE", 2)
    np.testing.assert_equal(excursions(*sides, days, 3), whole)
