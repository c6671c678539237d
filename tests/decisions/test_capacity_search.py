"""The search over capacities against the whole frontier. All data is synthetic."""

import jax
import numpy as np
import pytest

import bikejax
from bikejax.decisions import capacity_search
from tests import oracle

STATIONS = 40
CAPACITIES = np.array([*range(12, 60), 80, 0, 1, 4, 5, 8])


def case(seed):
    """Two kinds of day. Some stations have no riders, some only renters, and some need more docks than any size."""
    rng = np.random.default_rng(seed)
    rates = rng.gamma(0.7, 10 ** rng.uniform(-2, 1.3, (STATIONS, 1)), (2, 2, STATIONS, 8))
    rates[:, :, 0] = rates[1, :, 1] = 0
    by_interval = rng.uniform(0, 3, (4, STATIONS, 8)) * (rng.random((4, STATIONS, 8)) < 0.5)
    penalties = bikejax.Penalties(*(by_interval if seed % 2 else rng.uniform(0, 3, (2, STATIONS, 1))))
    return rates, {"penalties": penalties, "minutes": 1}


def costs(kind):
    rng = np.random.default_rng(0)
    shape = STATIONS, len(CAPACITIES)
    return {
        "a price": {"dock_cost": 10 ** rng.uniform(-3, 0.5, STATIONS)},
        "free docks": {"dock_cost": 0},
        "steps": {"cost_table": 1.5 * np.ceil(CAPACITIES / 12)},
        "any table": {"cost_table": np.where(rng.random(shape) < 0.3, np.inf, rng.random(shape) + CAPACITIES / 20)},
    }[kind]


@pytest.mark.parametrize("kind", ["a price", "free docks", "steps", "any table"])
@pytest.mark.parametrize("seed", range(4))
def test_it_gives_the_answers_of_the_whole_frontier(seed, kind):
    rates, prices = case(seed)
    options = costs(kind) | ({"day_weights": [5, 2]} if seed < 2 else {})
    whole = bikejax.best_capacity(bikejax.capacity_frontier(*rates, CAPACITIES, **prices), **options)
    searched = bikejax.search_capacity(*rates, CAPACITIES, **prices, **options)
    jax.tree.map(lambda ours, theirs: np.testing.assert_allclose(ours, theirs, atol=1e-8, strict=True), searched, whole)


def test_it_solves_few_sizes(monkeypatch):
    solved = []
    solve = capacity_search._SizeSearch._solve

    def counting(search, rows, place):
        solved.append(len(rows))
        return solve(search, rows, place)

    monkeypatch.setattr(capacity_search._SizeSearch, "_solve", counting)
    rates, _ = case(0)
    bikejax.search_capacity(*rates[:, 0], range(1, 101), dock_cost=0.1)
    assert STATIONS <= sum(solved) < 7 * STATIONS


@pytest.mark.parametrize("seed", range(3))
def test_by_scipy_the_lowest_penalty_falls_and_is_convex_in_the_docks(seed):
    rng = np.random.default_rng(seed)
    rates = rng.gamma(0.6, 5, (2, 5))
    prices = np.repeat([[rng.uniform(0, 9)], [1], [0], [0]], 5, axis=1)
    steady = [oracle.charged_to_go(*rates, docks, prices)[0].min() for docks in range(16)]
    assert np.diff(steady, 2).min() > -1e-10
    changing = rng.uniform(0, 5, (4, 5))
    assert np.diff([oracle.charged_to_go(*rates, docks, changing)[0].min() for docks in range(16)]).max() < 1e-10


def test_one_station_none_and_bad_costs(either_path):
    one = bikejax.search_capacity([6.0, 1.0], [1.0, 4.0], [5, 12, 12, 20], 0.1)
    assert one.capacity == 12
    assert one.penalty == pytest.approx(oracle.penalty([6, 1], [1, 4], 12).min())
    assert bikejax.search_capacity(np.zeros((0, 2)), np.zeros((0, 2)), [5, 12], 0.1).capacity.shape == (0,)
    with pytest.raises(bikejax.InputError, match="no capacity with a finite cost"):
        bikejax.search_capacity([6.0], [1.0], [5, 12], cost_table=[np.inf, np.inf])
    with pytest.raises(bikejax.InputError, match="either dock_cost or cost_table"):
        bikejax.search_capacity([6.0], [1.0], [5, 12])
