import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bikejax
from bikejax.trucks.fleet import Handling, Truck
from bikejax.trucks.routing import bounds
from bikejax.trucks.routing.loading import Loading
from bikejax.trucks.routing.problem import Nodes, Problem, marginal_savings
from tests.trucks.routing.checker import checked_gain


def small_city(seed, stations):
    """Convex curves, some with ties, and asymmetric times that break the triangle inequality."""
    rng = np.random.default_rng(seed)
    slopes = np.sort(rng.normal(rng.normal(0, 0.6, (stations, 1)), 0.5, (stations, 8)).round(1 + seed % 2 * 9), axis=1)
    capacity = rng.integers(0, 9, stations)
    curves = np.where(
        np.arange(9) <= capacity[:, None], 9 + np.cumulative_sum(slopes, axis=1, include_initial=True), np.inf
    )
    return curves, rng.integers(capacity + 1), rng.uniform(30, 400, (stations + 1,) * 2) * (1 - np.eye(stations + 1))


def by_dynamic_program(curves, stock, travel, order, room, shift, spare):
    """The best gain of one order of stations, over every load and number of bikes picked up."""
    path = [0, *(station + 1 for station in order), 0]
    drive = sum(travel[a, b] for a, b in itertools.pairwise(path))
    best = {(load, load): 0.0 for load in range(min(spare, room) + 1)}
    for station in order:
        before, best = best, {}
        for ((load, picked), saving), after in itertools.product(
            before.items(), np.flatnonzero(np.isfinite(curves[station]))
        ):
            if 0 <= (aboard := load - (after - stock[station])) <= room:
                state = aboard, picked + max(aboard - load, 0)
                best[state] = max(
                    best.get(state, -math.inf), saving + curves[station, stock[station]] - curves[station, after]
                )
    fitting = [s for (load, picked), s in best.items() if not load and drive + 120 * (len(order) + picked) <= shift]
    return max(fitting, default=-math.inf) - drive / 900


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(0, 14), st.integers(0, 4), st.floats(0, 2))
def test_loading_equals_a_dynamic_program(seed, room, bikes, spare, guess):
    curves, stock, _ = small_city(seed, 6)
    # With no driving and no time for stops, leaving out an idle stop changes nothing.
    travel, shift = np.zeros((7, 7)), 120 * bikes + 50
    problem = Problem(
        Nodes.plain(marginal_savings(curves, stock, room)),
        travel,
        [Truck.for_one_shift(room, 0, shift / 60)],
        Handling(stop=0),
        0,
        spare,
    )
    tour = Loading(problem, Truck.for_one_shift(room, 0, shift / 60), list(range(1, 7)), spare, guess, [0] * 6).exact()
    assert tour.gain == pytest.approx(
        by_dynamic_program(curves, stock, travel, range(6), room, shift + 6 * 120, spare), abs=1e-5
    )


@pytest.mark.parametrize("seed", range(8))
def test_one_truck_finds_the_best_of_all_orders(engine, seed):
    (curves, stock, travel), spare = small_city(seed, 5), seed % 3 * 2
    # Within a factor of two, no detour is a short cut, so no best route has a stop that moves nothing.
    city = curves, stock, np.where(travel > 0, 200 + travel / 2, 0)
    orders = (order for size in range(6) for order in itertools.permutations(range(5), size))
    best = max(by_dynamic_program(*city, order, 5, 2400, spare) for order in orders)
    routes = bikejax.route_trucks(*city, 1, truck_capacity=5, shift_seconds=2400, spare_bikes=spare, iterations=400)
    assert checked_gain(routes, *city, 1, 5, 2400, spare) == pytest.approx(best, abs=1e-5)
    problem = Problem(
        Nodes.plain(marginal_savings(*city[:2], 5)),
        city[2],
        [Truck.for_one_shift(5, 0, 40)],
        Handling(),
        1 / 900,
        spare,
    )
    assert best - 1e-6 <= min(bounds.program_bound(problem), bounds.priced_bound(problem)[0]) < 2 * best + 1


@pytest.mark.parametrize("seed", range(3))
def test_several_trucks_share_the_depot_and_a_seed_repeats(engine, seed):
    city = small_city(seed, 40)
    options = {
        "truck_capacity": 6,
        "shift_seconds": 3000,
        "spare_bikes": 7,
        "pick_seconds": 20,
        "iterations": 150,
        "seed": seed,
    }
    first, second = (bikejax.route_trucks(*city, 4, **options) for _ in range(2))
    assert checked_gain(first, *city, 4, 6, 3000, 7, pick=20) > 0.5 * first.bound
    assert first.station.tolist() == second.station.tolist()


def test_a_budget_of_time_reports_its_progress(engine):
    city, told = small_city(0, 40), []
    routes = bikejax.route_trucks(*city, 2, seconds=0.2, progress=lambda *parts: told.append(parts))
    assert checked_gain(routes, *city, 2) >= 0
    assert (told[0][1], told[-1]) == (100, (100, 100))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"curves": [[0, 2, 3], [0, 1, 2]]}, "Curve 0 is not convex"),
        ({"curves": [[0, np.nan, 3], [0, 1, 2]]}, "must be finite"),
        ({"stock": [1, 3]}, r"stock\[1\] is 3"),
        ({"stock": [1]}, "each of the 2 stations"),
        ({"travel": np.ones((2, 2))}, "the depot and then 2 stations"),
        ({"travel": -np.ones((3, 3))}, r"travel\[0, 1\] is -1"),
        ({"trucks": 0}, "trucks is 0"),
    ],
)
def test_bad_input(change, message):
    good = {"curves": [[3, 1, 0], [0, 1, 2]], "stock": [1, 1], "travel": np.ones((3, 3)), "trucks": 1}
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.route_trucks(**good | change)
