import math

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.stats

import bikejax
from bikejax import Patience
from tests import oracle

RENTALS, RETURNS = np.array([6.0, 0.0, 2.0]), np.array([1.5, 7.0, 0.0])


def measures(curves):
    return np.array([curves.lost_rentals, curves.lost_returns, curves.rental_wait, curves.return_wait])


def solve(patience, capacity=4, method="auto", rentals=RENTALS, returns=RETURNS, **options):
    return bikejax.penalty_curves(rentals, returns, capacity, method, patience=patience, minutes=15, **options)


def test_exact_curve_of_the_thesis_station(peaks):
    curves = bikejax.penalty_curves(*peaks, 30, patience=Patience(10), minutes=15)
    np.testing.assert_allclose(
        np.asarray(curves.penalty)[[0, 15, 29, 30]], [150.2106, 110.6672, 74.4748, 74.5022], atol=5e-5
    )


@pytest.mark.parametrize("method", ["uniformization", "expm"])
def test_each_measure_agrees_with_scipy(method):
    patience = Patience(30, return_mean=8, rental_wait_penalty=0.1, return_wait_penalty=0.3)
    curves = solve(patience, [0, 4], method, rental_penalty=2)
    for row, capacity in enumerate([0, 4]):
        expected = oracle.waiting(RENTALS, RETURNS, capacity, 15, oracle.exponential(30, 8))
        assert oracle.error(measures(curves)[:, row, : capacity + 1], expected) < 1e-8
        assert oracle.error(curves.penalty[row, : capacity + 1], [2, 1, 0.1, 0.3] @ expected) < 1e-8


@pytest.mark.parametrize(("queues", "capacity"), [(0, 0), (1, 30), (16, 30), (100, 64)])
def test_a_full_tile_at_several_heights(queues, capacity):
    curves = solve(Patience(5, queues=(queues, queues)), np.full(30, capacity))
    expected = oracle.waiting(RENTALS, RETURNS, capacity, 15, oracle.exponential(5, 5), cut=queues)
    assert oracle.error(measures(curves)[:, -1], expected) < 1e-8


def test_own_joining_chances():
    tables = [0.9, 0.5, 0.7], [0.3]
    curves = solve(Patience(joining=tables))
    expected = oracle.waiting(RENTALS, RETURNS, 4, 15, lambda side, ahead, _: [*tables[side], *[0] * 99][ahead])
    assert oracle.error(measures(curves), expected) < 1e-8
    assert not curves.cut_error.any()


@pytest.mark.parametrize(("mean", "tolerance"), [(0, 1e-9), (0.1, 1e-7)])
def test_vanishing_patience_meets_the_plain_curve(mean, tolerance):
    assert oracle.error(solve(Patience(mean)).penalty, oracle.penalty(RENTALS, RETURNS, 4)) < tolerance


def test_infinite_patience_is_a_skellam_walk():
    rentals, returns, steps = np.array([14.0, 2.0]), np.array([3.0, 9.0]), np.arange(-90, 90)
    level = np.arange(5)[:, None] + steps

    def queues(time):
        so_far = (np.interp(time, [0, 1, 2], np.r_[0, rates.cumsum()]) for rates in (returns, rentals))
        return np.array([np.maximum(-level, 0), np.maximum(level - 4, 0)]) @ scipy.stats.skellam.pmf(steps, *so_far)

    expected = 15 * scipy.integrate.quad_vec(queues, 0, 2, points=[1], epsabs=1e-10)[0]
    curves = solve(Patience(math.inf), rentals=rentals, returns=returns)
    assert oracle.error(measures(curves), [np.zeros(5), np.zeros(5), *expected]) < 1e-8


def test_the_reported_error_of_a_short_cut_bounds_the_real_one():
    exact, cut = solve(Patience(90)), solve(Patience(90, queues=(2, 3)))
    real = np.abs(cut.penalty - exact.penalty)
    assert real.min() > 0.01
    assert (real <= cut.cut_error).all()
    assert (exact.cut_error <= 1e-8 * exact.penalty).all()


@pytest.mark.parametrize("patience", [None, Patience(10, rental_wait_penalty=0, return_wait_penalty=0)])
def test_penalties_of_zero_leave_infinity_past_the_capacity(patience):
    curves = solve(patience, capacity=[2, 4], rental_penalty=0, return_penalty=0)
    free_until_full = [[0, 0, 0, np.inf, np.inf], [0, 0, 0, 0, 0]]
    np.testing.assert_array_equal(curves.penalty, free_until_full)
    if patience is not None:
        np.testing.assert_array_equal(curves.cut_error, free_until_full)


def test_mixed_patience_can_bend_the_curve_the_wrong_way(peaks):
    assert np.diff(bikejax.penalty_curves(*peaks, 30, patience=Patience(10), minutes=15).penalty, 2).min() < -1e-4


def test_intervals_of_different_lengths():
    joined = bikejax.penalty_curves([6.0, 4.0], [2.0, 8.0], 4, patience=Patience(20), minutes=[15, 30])
    split = solve(Patience(20), rentals=[6.0, 2.0, 2.0], returns=[2.0, 4.0, 4.0])
    assert oracle.error(joined.penalty, split.penalty) < 1e-8


@pytest.mark.parametrize("method", ["uniformization", "expm"])
def test_gradient_by_rates_and_patience(method):
    def ours(x):
        patience = Patience(x[6], queues=(16, 16))
        return solve(patience, method=method, rentals=x[:3], returns=x[3:6]).penalty[2]

    def expected(x):
        return oracle.waiting(x[:3], x[3:6], 4, 15, oracle.exponential(x[6], x[6]), cut=16)[:, 2].sum()

    x, step = np.r_[RENTALS, RETURNS, 12.0], 1e-4
    # One-sided, because two of the rates are zero.
    slopes = [
        (4 * expected(x + step * u) - expected(x + 2 * step * u) - 3 * expected(x)) / (2 * step) for u in np.eye(7)
    ]
    assert oracle.error(jax.jit(jax.grad(ours))(x), slopes) < 1e-6


def test_second_derivative_by_patience():
    def expected(mean):
        return oracle.waiting(RENTALS, RETURNS, 4, 15, oracle.exponential(mean, mean), cut=16)[:, 2].sum()

    ours = jax.jit(jax.hessian(lambda mean: solve(Patience(mean, queues=(16, 16))).penalty[2]))(12.0)
    assert ours == pytest.approx((expected(12.01) - 2 * expected(12) + expected(11.99)) / 1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("patience", "message"),
    [
        (Patience(-1), "patience is -1"),
        (Patience(math.nan), "patience is nan"),
        (Patience(), "either `mean` or `joining`"),
        (Patience(joining=([1.5], [0.5])), "chances from 0 to 1"),
        (Patience(5, queues=(-1, 3)), "queues is -1"),
        (Patience(5, rental_wait_penalty=-2), "rental_wait_penalty is -2"),
        (10, "such as Patience"),
    ],
)
def test_bad_patience(patience, message):
    with pytest.raises(bikejax.InputError, match=message):
        solve(patience)


def test_patience_needs_the_length_of_an_interval():
    with pytest.raises(bikejax.InputError, match="pass minutes="):
        bikejax.penalty_curves(RENTALS, RETURNS, 4, patience=Patience(5))
