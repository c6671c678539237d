import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bikejax
from bikejax.decisions.capacity import best_capacity_for_fleet
from bikejax.station.arguments import check_stations
from tests import oracle
from tests.decisions.test_bike_allocation import every_split


def small_city(seed, stations=4):
    rng = np.random.default_rng(seed)
    rentals, returns = rng.gamma(0.6, 3, (2, stations, 3))
    table = [[oracle.penalty(a, b, c) for c in range(7)] for a, b in zip(rentals, returns, strict=True)]
    return rng, rentals, returns, table


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.booleans())
def test_equals_brute_force(seed, keeps_total):
    rng, rentals, returns, table = small_city(seed)
    now, low, high = rng.integers(0, 7, 4), rng.integers(0, 3, 4), rng.integers(4, 7, 4)
    bikes = int(rng.integers(now.sum() + 1)) if keeps_total else None
    best = np.full(13, np.inf)
    for docks in itertools.product(*map(range, low, high + 1)):
        if sum(docks) == now.sum():
            totals = every_split([table[i][c] for i, c in enumerate(docks)])
            moved = np.abs(docks - now).sum() // 2
            best[moved:] = np.minimum(best[moved:], totals.min() if bikes is None else totals[bikes])

    moves = int(rng.integers(8))
    limits = {"bikes": bikes, "minimum": low, "maximum": high}
    if np.isinf(best[moves]):
        with pytest.raises(bikejax.InputError, match=r"limits (allow from|takes) \d"):
            bikejax.move_docks(rentals, returns, now, moves, **limits)
        return
    plan = bikejax.move_docks(rentals, returns, now, moves, **limits)
    docks, stock = np.asarray(plan.capacity), np.asarray(plan.stock)
    np.testing.assert_allclose(plan.by_moves, best[: len(plan.by_moves)], atol=1e-8)
    assert sum(table[i][docks[i]][stock[i]] for i in range(4)) == pytest.approx(best[moves], abs=1e-8)
    assert docks.sum() == now.sum()
    assert np.abs(docks - now).sum() <= 2 * moves
    assert ((low <= docks) & (docks <= high)).all()
    assert bikes is None or stock.sum() == bikes


def test_kinds_of_day():
    _, rentals, returns, table = small_city(1)
    plan = bikejax.move_docks(rentals.reshape(2, 2, 3), returns.reshape(2, 2, 3), 3, 9, day_weights=[3, 1])
    totals = [
        sum(w * (table[2 * d][c].min() + table[2 * d + 1][6 - c].min()) for d, w in enumerate([0.75, 0.25]))
        for c in range(7)
    ]
    assert plan.penalty.sum() == pytest.approx(min(totals))
    assert plan.stock.shape == (2, 2)


def test_priced_docks_and_a_fixed_fleet_are_chosen_together():
    _, rentals, returns, table = small_city(2, stations=3)
    capacities = np.arange(1, 7)
    cost = np.tile(0.4 * capacities, (3, 1))
    docks, stock = best_capacity_for_fleet(check_stations(rentals, returns, 0), capacities, cost, 3, "auto")
    expected = min(
        every_split([table[i][c] for i, c in enumerate(sizes)])[3] + 0.4 * sum(sizes)
        for sizes in itertools.product(capacities, repeat=3)
    )
    assert stock.sum() == 3
    assert sum(table[i][docks[i]][stock[i]] for i in range(3)) + 0.4 * docks.sum() == pytest.approx(expected)
