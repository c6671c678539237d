"""Plans, routes and forecasts with two types of bike. All data is synthetic."""

import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.sparse.linalg import expm_multiply

import bikejax
from benchmarks.ebikes import by_type
from tests.ebikes.two_stocks import exact_losses, judged
from tests.jobs.test_dispatch import CAPACITY, DEMAND, IDS, MATRIX, STATIONS, said
from tests.jobs.test_shifts import STOCK, check_sheets, random_case
from tests.samples import steady_demand

SHARE = np.random.default_rng(0).uniform(0.2, 0.8, len(IDS)).repeat(48)
TYPED = DEMAND.with_columns(rentals_electric=pl.col("rentals") * SHARE, returns_electric=pl.col("returns") * SHARE)
RATES = by_type(TYPED, "rentals"), by_type(TYPED, "returns")
EBIKES = np.random.default_rng(1).integers(STOCK + 1)
STATUS = pl.DataFrame({"station_id": IDS, "bikes": STOCK, "ebikes": EBIKES})
STATION = np.arange(len(IDS))


@pytest.fixture(scope="module")
def rule():
    return np.asarray(bikejax.mixed_curves(*RATES, CAPACITY, split_docks=True).penalty)


def plan(demand=TYPED, stations=STATIONS, **options):
    return bikejax.plan(demand, stations, **{"ebikes": True} | options)


def route(status=STATUS, stations=STATIONS, **options):
    usual = {"trucks": None if "fleet" in options else 2, "travel_times": MATRIX, "iterations": 100, "ebikes": True}
    return bikejax.route(TYPED, stations, status, **usual | options)


def after(orders):
    """The classic and the electric stock once those orders are carried out."""
    moves = STATUS.join(orders, "station_id", "left", maintain_order="left").fill_null(0)
    electric = EBIKES + moves["move_electric"].to_numpy()
    return STOCK + moves["move"].to_numpy() - electric, electric


def test_the_targets_are_the_best_of_the_rule_and_nearly_those_of_the_exact_chain(rule):
    table = plan()["plan"]
    electric = table["target_electric"].to_numpy()
    classic = table["target"].to_numpy() - electric
    np.testing.assert_allclose(table["penalty"], rule.min(axis=(1, 2)), atol=1e-6)
    np.testing.assert_allclose(table["penalty"], rule[STATION, classic, electric], atol=1e-8)
    np.testing.assert_allclose(table["penalty"], table["lost_rentals"] + table["lost_returns"])
    _, gain = judged(exact_losses(*RATES, CAPACITY, 0.4), CAPACITY, classic, electric)
    assert gain >= 0.97


@pytest.mark.parametrize("limits", [{}, {"bikes": 60}, {"status": STATUS.with_columns(ebikes=0)}])
@pytest.mark.parametrize(
    ("demand", "options"),
    [
        (TYPED, {"switch": 1, "switch_penalty": 0}),
        (TYPED.with_columns(rentals_electric=0.0, returns_electric=0.0), {}),
    ],
    ids=["free switching", "no e-bikes"],
)
def test_it_can_equal_the_one_stock_plan(demand, options, limits):
    mixed = plan(demand, **options, **limits)
    plain = bikejax.plan(DEMAND, STATIONS, **limits)
    assert mixed["plan"]["target"].equals(plain["plan"]["target"])
    np.testing.assert_allclose(mixed["plan"]["penalty"], plain["plan"]["penalty"], atol=1e-8)
    if "status" in limits:
        assert mixed["stops"]["saving"].sum() == pytest.approx(plain["stops"]["saving"].sum())


def test_the_targets_keep_to_the_citys_e_bikes():
    free = plan()["plan"]
    scarce = plan(ebikes=10)["plan"]
    assert scarce["target_electric"].sum() == 10 < free["target_electric"].sum()
    assert scarce["penalty"].sum() > free["penalty"].sum()
    few = STATUS.with_columns(pl.col("ebikes").clip(0, 1))
    assert plan(status=few)["plan"]["target_electric"].sum() == few["ebikes"].sum()
    fixed = plan(ebikes=10, bikes=50)["plan"]
    assert (fixed["target"].sum(), fixed["target_electric"].sum()) == (50, 10)
    assert plan(ebikes=0)["plan"]["target_electric"].sum() == 0


def test_stops_conserve_each_type_and_save_what_they_say(rule):
    result = plan(status=STATUS, output="out")
    stops = result["stops"]
    assert (stops["move"].sum(), stops["move_electric"].sum()) == (0, 0)
    assert stops["move_electric"].abs().sum() > 0
    saved = rule[STATION, STOCK - EBIKES, EBIKES] - rule[STATION, *after(stops)]
    assert stops["saving"].sum() == pytest.approx(saved.sum())
    assert result["plan"].columns[-5:-2] == ["target_electric", "ebikes_now", "move_electric"]
    assert "Move e-bikes" in Path("out/report.html").read_text()
    assert pickle.loads(pickle.dumps(result))["stops"].equals(stops)


def test_odd_stations_and_two_kinds_of_day():
    demand = pl.concat([TYPED.with_columns(day=pl.lit(day)) for day in ("weekday", "weekend")])
    demand = demand.filter(pl.col("station_id") != "s3")
    stations = STATIONS.with_columns(is_valet_station=pl.col("station_id") == "s1", weight=1 + STATION % 2)
    bikes = [CAPACITY[0] + 5, CAPACITY[1] + 9, None, *STOCK[3:]]
    status = STATUS.with_columns(bikes=pl.Series(bikes, dtype=pl.Int64))
    result = plan(demand, stations, status=status, spare_bikes=4, output="out")
    for _, stops in result["stops"].group_by("day"):
        assert 0 <= stops["move"].sum() <= 4
        assert stops["move_electric"].sum() == 0
        assert {"s2", "s3"}.isdisjoint(stops["station_id"])
    assert result["plan"].filter(station_id="s3")["target_electric"].null_count() == 2
    for leave in (None, "05:00"):
        routes = route(status, stations, leave=leave, output="out")["routes"]
        assert routes["move_electric"].sum() == 0
        assert np.isfinite(routes["saving"].to_numpy()).all()


def test_routes_save_what_they_say_and_more_than_routes_that_ignore_the_types(rule):
    result = route(output="out")
    orders = result["routes"].drop_nulls("leave")
    saved = rule[STATION, STOCK - EBIKES, EBIKES] - rule[STATION, *after(orders)]
    assert orders["saving"].sum() == pytest.approx(saved.sum())
    assert "electric" in Path("out/truck-1.html").read_text()

    # Those routes' drivers leave each station with the mix that it had.
    blind = route(ebikes=None)["routes"].filter(pl.col("station_id") != "depot")
    total = STOCK + STATUS.join(blind, "station_id", "left", maintain_order="left")["move"].fill_null(0).to_numpy()
    electric = np.rint(total * (EBIKES + 0.5) / (STOCK + 1)).astype(int)
    exact = exact_losses(*RATES, CAPACITY, 0.4)
    assert exact[STATION, *after(orders)].sum() < exact[STATION, total - electric, electric].sum()


@pytest.mark.parametrize("cases", [6, pytest.param(25, marks=pytest.mark.slow)])
def test_random_fleets_keep_every_rule_for_each_type(cases):
    moved = 0
    for seed in range(cases):
        fleet, stations, status = random_case(seed)
        status = status.with_columns(ebikes=np.random.default_rng(seed).integers(status["bikes"].to_numpy() + 1))
        routes = route(status, stations, fleet=fleet, broken_value=seed % 3, spare_bikes=seed % 5)["routes"]
        check_sheets(routes, fleet, stations, status, spare=seed % 5)
        moved += routes["move_electric"].abs().sum()
    assert moved > 5 * cases


def chance_of_no_ebike(rentals, returns, capacity, classic, electric):
    """By the exact chain of both types, in which nobody takes the other type."""
    states = [(c, e) for c in range(capacity + 1) for e in range(capacity + 1 - c)]
    number = {state: row for row, state in enumerate(states)}
    chance = np.eye(len(states))[number[classic, electric]]
    for rates in np.concatenate([rentals, returns]).T:
        generator = np.zeros((len(states), len(states)))
        for (c, e), row in number.items():
            for after, rate in zip([(c - 1, e), (c, e - 1), (c + 1, e), (c, e + 1)], rates, strict=True):
                generator[row, number.get(after, row)] += rate
                generator[row, row] -= rate
        chance = expm_multiply(generator.T, chance)
    return sum(chance[row] for (_, e), row in number.items() if e == 0)


def test_the_chance_of_no_e_bike_allows_for_the_docks_that_classic_bikes_take():
    table = bikejax.forecast(TYPED, STATIONS, STATUS, at="2025-06-30 07:00", ahead=60, ebikes=True, output="out")
    for station, row in enumerate(table["forecast"].iter_rows(named=True)):
        rentals, returns = (rates[station, :, 14:16] for rates in RATES)
        ebikes = EBIKES[station]
        none = chance_of_no_ebike(rentals, returns, CAPACITY[station], STATUS["bikes"][station] - ebikes, ebikes)
        assert row["empty_electric"] == pytest.approx(max(none, row["empty"]), abs=1e-8)


def test_no_e_bike_enters_a_station_that_is_full_of_classic_ones():
    demand = steady_demand(["a", "b"], [0.0, 6], [6.0, 0]).with_columns(
        minutes=600, rentals_electric="rentals", returns_electric="returns"
    )
    stations = pl.DataFrame({"station_id": ["a", "b"], "capacity": 9, "lat": [60.0, 60.005], "lon": 10.0})
    status = stations.select("station_id", bikes=pl.Series([9, 0]), ebikes=0, time=pl.lit("2025-06-30 08:00"))
    full = bikejax.forecast(demand, stations, status, ahead=300, ebikes=True)["forecast"].row(0, named=True)
    assert (full["stock_electric"], full["empty_electric"], full["lost_returns"]) == pytest.approx((0, 1, 3))
    routes = bikejax.route(demand, stations, status, 1, ebikes=True, leave="15:00", depot="a", iterations=20)["routes"]
    assert (routes["move_electric"] == 0).all()


def test_without_the_option_the_types_change_nothing_and_get_one_note():
    typed = bikejax.plan(TYPED, STATIONS, status=STATUS)
    plain = bikejax.plan(DEMAND, STATIONS, status=STATUS.drop("ebikes"))
    assert all(typed[name].equals(plain[name]) for name in ("plan", "stops", "curves"))
    (note,) = set(typed.run["notes"]) - set(plain.run["notes"])
    assert typed.run["notes"].count(note) == 1
    assert "--ebikes" in note


@pytest.mark.parametrize(("flag", "most"), [("--ebikes", EBIKES.sum()), ("--ebikes 7", 7), ("--ebikes=0", 0)])
def test_the_flag_may_have_a_number(cli, flag, most):
    for name, table in {"demand": TYPED, "stations": STATIONS, "status": STATUS}.items():
        table.write_csv(f"{name}.csv")
    done = cli(f"plan {flag} demand.csv --stations stations.csv --status status.csv -o out --no-report")
    assert done.exit_code == 0, done.output
    assert pl.read_csv("out/plan.csv")["target_electric"].sum() == min(most, plan()["plan"]["target_electric"].sum())


def test_more_e_bikes_than_bikes_are_named():
    status = STATUS.with_columns(ebikes=pl.Series([*EBIKES[:-1], 99]))
    result = plan(status=status)
    assert f"more e-bikes than bikes, so that count was taken as unknown: {IDS[-1]}" in said(result)
    assert IDS[-1] not in result["stops"]["station_id"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand": DEMAND}, "needs the demand by type"),
        ({"demand": TYPED.with_columns(rentals_electric=pl.col("rentals") + 1)}, "rentals_electric for station s0"),
        ({"status": STATUS.drop("ebikes")}, "does not count them"),
        ({"switch": 40}, "--switch"),
        ({"ebikes": -1}, "--ebikes"),
        ({"ebikes": "many"}, "number of e-bikes"),
        ({"patience": 5}, "for one type of bike"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        plan(**options)
