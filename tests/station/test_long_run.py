from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg

import bikejax
from tests import oracle

RENTALS, RETURNS = np.array([5.0, 1.0]), np.array([0.5, 4.0])


@pytest.mark.parametrize("days", [2, 7, 12])
def test_repeat_equals_the_days_written_out(days):
    curves = bikejax.penalty_curves(RENTALS, RETURNS, 6, repeat=days)
    assert oracle.error(curves.penalty, oracle.penalty(np.tile(RENTALS, days), np.tile(RETURNS, days), 6)) < 1e-10


def test_long_run_is_the_cost_under_the_stationary_distribution():
    settled = scipy.linalg.null_space(oracle.transition(RENTALS, RETURNS, 6).T - np.eye(7), 1e-10)[:, 0]
    expected = oracle.losses(RENTALS, RETURNS, 6) @ settled / settled.sum()
    daily = bikejax.long_run(RENTALS, RETURNS, 6, return_penalty=2)
    assert oracle.error([daily.lost_rentals, daily.lost_returns, daily.penalty], [*expected, expected @ [1, 2]]) < 1e-10
    billion = bikejax.penalty_curves(RENTALS, RETURNS, 6, repeat=10**9).penalty
    assert oracle.error(billion / 1e9, expected.sum()) < 1e-8


def test_long_run_with_one_sided_or_no_demand():
    daily = bikejax.long_run([[3.0], [0.0], [0.0]], [[0.0], [2.0], [0.0]], [4, 5, 6])
    np.testing.assert_allclose([daily.lost_rentals, daily.lost_returns], [[3, 0, 0], [0, 2, 0]], atol=1e-12)


@pytest.mark.parametrize("capacity", [0, 1, 30, 1000])
def test_steady_state_in_exact_arithmetic(capacity):
    pairs = [(2, 2), (2, 2 + 1e-12), (1e5, 1e-9), (1e-9, 1e5), (3, 0), (0, 3), (0, 0), (1, 1.25)]
    losses = bikejax.steady_state(*np.array(pairs).T, capacity)
    for i, (rent, back) in enumerate(pairs):
        rent, back = Fraction(rent), Fraction(back)
        total = (capacity + 1) * rent**capacity
        if rent != back:
            total = (rent ** (capacity + 1) - back ** (capacity + 1)) / (rent - back)
        expected = [float(rate ** (capacity + 1) / total) if total else 0 for rate in (rent, back)]
        assert oracle.error([losses.lost_rentals[i], losses.lost_returns[i]], expected) < 1e-12
