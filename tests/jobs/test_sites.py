"""Stations that open and close."""

import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax import InputError
from tests import oracle
from tests.cities import all_day, places, warnings_of

MORNING = np.isin(np.arange(24), [7, 8, 9])
EVENING = np.isin(np.arange(24), [16, 17, 18])
DEMAND = all_day(a=(6 * MORNING, 5 * EVENING), b=(0.6, 0.6), c=(4 * EVENING, 5 * MORNING), d=(0.1, 0.2))
# They are 600 m apart.
STATIONS = places("abcd", capacity=10)


def at(metres, **columns):
    """Candidates so far north of the first station."""
    metres = np.atleast_1d(metres)
    ids = [f"new{number}" for number in range(len(metres))]
    return pl.DataFrame({"station_id": ids, "lat": 59 + metres / 111_200, "lon": 9.0}).with_columns(**columns)


def served(demand, stations):
    """Trips, each with two ends, at every station's best stock."""
    ends = 0
    for station, docks in stations["station_id", "capacity"].rows():
        rates = demand.filter(station_id=pl.lit(station))["rentals", "returns"].to_numpy().T
        ends += rates.sum() - oracle.penalty(*rates, docks).min()
    return ends / 2


def true_gain(result, demand=DEMAND, stations=STATIONS):
    return served(result["demand"], result["stations"]) - served(demand, stations)


def riders(demand):
    return demand.group_by("start").agg(pl.col("rentals", "returns").sum()).sort("start").drop("start")


@pytest.mark.parametrize("given", [{}, {"trips": 500}, {"trips": 3}, {"capacity": 40}])
def test_a_twin_adds_no_riders_but_those_whom_its_docks_serve(given):
    result = bikejax.plan_sites(DEMAND, STATIONS, open=at(0, **given))
    assert oracle.error(riders(result["demand"]), riders(DEMAND)) < 1e-9
    assert result["neighbours"]["station_id"].to_list() == ["a"]
    turned_away = oracle.penalty(6 * MORNING, 5 * EVENING, 10).min()
    assert result["sites"]["trips_gained"].item() == pytest.approx(true_gain(result), abs=1e-7)
    assert 0 < true_gain(result) <= turned_away / 2


def test_a_twin_of_a_station_that_fails_nobody_gains_nothing():
    result = bikejax.plan_sites(DEMAND, STATIONS.with_columns(capacity=60), open=at(600))
    assert result["sites"]["trips_gained"].item() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_closing_never_adds_served_trips(seed):
    """A tiny station beside a huge one is the hard case: the huge one would serve its riders better."""
    rng = np.random.default_rng(seed)
    demand = all_day(**{station: rng.gamma(0.5, 2, (2, 24)) for station in "abcd"})
    stations = places("abcd", capacity=rng.permutation([1, 3, 12, 40]), metres=rng.choice([1, 60, 300]))
    closing = stations.sort("capacity")["station_id"][: 1 + seed % 2].to_list()
    result = bikejax.plan_sites(demand, stations, close=closing)
    gain = true_gain(result, demand, stations)
    assert gain <= 1e-7
    assert result["sites"]["trips_gained"].sum() == pytest.approx(gain, abs=1e-7)
    assert set(result["stations"]["station_id"]) == set("abcd") - set(closing)


def test_riders_are_shared_by_the_walk():
    walks = pl.DataFrame({"from": ["new0"] * 4 + ["d"] * 3, "to": [*"abcd", *"abc"]})
    walks = walks.with_columns(seconds=60 * pl.Series([40, 6, 40, 40, 40, 40, 5]))
    no_places = STATIONS.drop("lat", "lon")
    candidate = pl.DataFrame({"station_id": ["new0"], "trips": [10]})
    result = bikejax.plan_sites(DEMAND, no_places, open=candidate, close="d", walk_times=walks)
    change = dict(result["neighbours"].select("station_id", pl.col("rentals") - pl.col("rentals_now")).rows())
    expected = {"b": -10 * np.exp(-((6 / 5) ** 2)), "c": 2.4 / np.e, "d": -2.4}
    assert change == pytest.approx(expected, rel=0.01)
    assert result["sites"]["trips_gained"].sum() == pytest.approx(true_gain(result), abs=1e-7)


def test_a_site_among_equal_stations_gets_their_best_docks_and_stock():
    demand = all_day(**dict.fromkeys("abcd", (3 * MORNING, 2 * EVENING)))
    stations = places("abcd", metres=2400)
    site = bikejax.plan_sites(demand, stations, open=at(1200), min_capacity=2)["sites"].row(0, named=True)
    curves = {docks: oracle.penalty(3 * MORNING, 2 * EVENING, docks) for docks in range(2, 25)}
    docks = min(curves, key=lambda docks: curves[docks].min() + 0.15 * docks)
    assert (site["capacity_low"], site["capacity"], site["capacity_high"]) == (docks, docks, docks)
    assert (site["target"], site["rentals"], site["returns"]) == pytest.approx((curves[docks].argmin(), 9, 6))


def test_the_chosen_sites_are_the_best_together():
    # The first two are the best alone, and at one spot.
    candidates = at([-1000, -1000, 300, 900, 2500], trips=pl.Series([30, 30, 20, 15, 12]), capacity=30)

    def gain(rows):
        return bikejax.plan_sites(DEMAND, STATIONS, open=candidates[list(rows)]).run["results"]["trips_gained"]

    result = bikejax.plan_sites(DEMAND, STATIONS, open=candidates, choose=2)
    chosen = result["sites"].filter("chosen")
    assert chosen["trips_gained"].sum() == pytest.approx(max(map(gain, itertools.combinations(range(5), 2))))
    assert chosen["trips_gained"].sum() == pytest.approx(true_gain(result), abs=1e-7)
    assert result["sites"]["chosen"][:2].sum() == 1
    assert result["stations"]["station_id"].to_list() == [*"abcd", *chosen["station_id"]]


def test_other_commands_read_the_city_that_it_writes(town, town_files, cli):
    candidates = town.stations[:2].select(pl.col("lat") + 0.003, "lon", station_id=pl.Series(["N1", "N2"]))
    candidates.write_csv("new.csv")
    done = cli("sites trips.csv --stations stations.csv --open new.csv --close S3 --by-day weekend -o out")
    assert done.exit_code == 0, done.output
    assert "cannot show demand where no station is near" in " ".join(done.stdout.split())
    sites = pl.read_csv("out/sites.csv")
    assert sites.columns[:8] == [
        "station_id",
        "name",
        "chosen",
        "capacity",
        "target",
        "rentals",
        "returns",
        "trips_gained",
    ]
    for name in ("capacity", "target", "rentals", "trips_gained"):
        assert sites[name].is_between(sites[f"{name}_low"], sites[f"{name}_high"]).all()
    mapped = [feature["properties"] for feature in json.loads(Path("out/sites.geojson").read_text())["features"]]
    plans = {place["station_id"]: place["plan"] for place in mapped if place["plan"] != "keep"}
    assert plans == {"S3": "close", "N1": "open", "N2": "open"}

    for command in ("plan", "capacity --add-docks 4", "simulate --day weekday --bikes 90 --trucks 1 --length 2"):
        done = cli(f"{command} out/demand.csv --stations out/stations.csv -o {command.split()[0]}")
        assert done.exit_code == 0, done.output
    planned = pl.read_csv("plan/plan.csv")
    assert set(planned["station_id"]) == {*town.stations["station_id"], "N1", "N2"} - {"S3"}
    assert set(sites.filter("chosen")["station_id", "capacity"].rows()) <= set(planned["station_id", "capacity"].rows())


def test_with_no_history_rough_volumes_give_a_first_design():
    result = bikejax.plan_sites(open=at([0, 300, 600], trips=pl.Series([10, 40, 120])))
    sites = result["sites"]
    assert sites["rentals"].to_list() == pytest.approx([10, 40, 120])
    assert (sites["capacity"].diff()[1:] > 0).all()
    assert "made-up working day" in str(result)
    assert len(bikejax.plan(result["demand"], result["stations"])["plan"]) == 3


def test_a_far_site_with_a_volume_is_a_guess():
    result = bikejax.plan_sites(DEMAND, STATIONS, open=at(20_000, trips=25))
    assert "far from every station" in warnings_of(result)
    assert result["sites"]["rentals"].item() == pytest.approx(25)
    assert result["neighbours"].is_empty()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"open": at(20_000)}, "new0 is far from every station"),
        ({"open": at(300, station_id=pl.lit("b"))}, "The id b exists already"),
        ({"open": at([300, 900], station_id=pl.lit("x"))}, "x more than once"),
        ({"open": at(300).drop("lat", "lon")}, "The way from new0 to the stations is unknown"),
        ({"open": at(300, trips=-4)}, "rentals in a day"),
        ({"open": at(300).clear()}, "no candidates|no rows"),
        ({"open": at(300), "choose": 2}, "--choose is 2"),
        ({"close": "b,x"}, "--close names x"),
        ({"close": "a,b,c,d"}, "every station"),
        ({}, "Nothing would change"),
        ({"inputs": None, "stations": None, "open": at(0)}, "rough trips a day"),
    ],
)
def test_bad_input_says_why(options, message):
    with pytest.raises(InputError, match=message):
        bikejax.plan_sites(**{"inputs": DEMAND, "stations": STATIONS} | options)
