"""The failures of each interval, the distribution of the stock, and the likelihood of stocks that were seen."""

import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import bikejax
from bikejax import InputError
from tests import oracle

NAN = np.nan
CAPACITY = np.array([0, 1, 6, 11])
STOCK = np.array([0, 1, 0, 7])
RENTALS, RETURNS = np.random.default_rng(6).uniform(0.3, 1, (2, 4, 6)) * [3e-4, 4, 0, 1e-9, 150, 2]


def run_on(station, chances):
    """The distribution at each boundary, and the four failures of each interval."""
    distributions, failures = [chances], []
    for moved, from_each in oracle.by_interval(RENTALS[station], RETURNS[station], CAPACITY[station]):
        failures.append(from_each @ distributions[-1])
        distributions.append(distributions[-1] @ moved)
    return np.array(distributions), np.transpose(failures)


@pytest.mark.parametrize("patience", [None, bikejax.Patience(0, queues=(1, 1))], ids=["leaving", "queues"])
def test_the_failures_of_each_interval_equal_scipys(either_path, patience):
    day = bikejax.timeline(RENTALS, RETURNS, CAPACITY, STOCK, patience=patience, minutes=30)
    found = np.stack([day.lost_rentals, day.lost_returns, day.share_empty, day.share_full], axis=1)
    for station, docks in enumerate(CAPACITY):
        _, expected = run_on(station, np.eye(docks + 1)[STOCK[station]])
        assert abs(found[station] - expected).max() < 1e-8


def test_the_losses_of_riders_who_wait_sum_to_scipys():
    day = bikejax.timeline([3.0, 1], [1.0, 4], 4, 1, patience=bikejax.Patience(15), minutes=30)
    expected = oracle.waiting([3.0, 1], [1.0, 4], 4, 30, oracle.exponential(15, 15))
    assert oracle.error([day.lost_rentals.sum(), day.lost_returns.sum()], expected[:2, 1]) < 1e-8


def test_distributions_equal_scipys(either_path):
    chances = np.random.default_rng(0).uniform(size=(4, 12)) * (np.arange(12) <= CAPACITY[:, None])
    chances /= chances.sum(axis=-1, keepdims=True)
    from_stock = bikejax.stock_distribution(RENTALS, RETURNS, CAPACITY, STOCK)
    from_chances = bikejax.stock_distribution(RENTALS, RETURNS, CAPACITY, chances=chances)
    assert from_stock.shape == from_chances.shape == (4, 7, 12)
    for station, docks in enumerate(CAPACITY):
        for found, start in ((from_stock, np.eye(12)[STOCK[station]]), (from_chances, chances[station])):
            expected, _ = run_on(station, start[: docks + 1])
            assert abs(found[station, :, : docks + 1] - expected).max() < 1e-9
            assert not found[station, :, docks + 1 :].any()


def test_a_start_brings_its_own_station_axes_and_may_stop_short_of_the_docks():
    expected = oracle.transition([2.0], [1.0], 3)
    assert oracle.error(bikejax.stock_distribution([2.0], [1.0], 3, np.arange(4))[:, -1], expected) < 1e-9
    assert oracle.error(bikejax.stock_distribution([2.0], [1.0], 3, chances=np.eye(2))[:, -1], expected[:2]) < 1e-9
    assert bikejax.stock_distribution(np.ones((0, 2)), np.ones(2), 3, chances=[1.0]).shape == (0, 3, 4)


def test_a_distribution_has_derivatives_by_the_rates_and_the_start():
    def at_end(rentals, returns, logits):
        return bikejax.stock_distribution(rentals, returns, 2, chances=jax.nn.softmax(logits))

    check_grads(jax.jit(at_end), tuple(np.random.default_rng(2).uniform(0.5, 2, (3, 3))), order=1)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({}, "either stock, or else chances"),
        ({"stock": 1, "chances": [0, 1]}, "either stock, or else chances"),
        ({"stock": 4}, "stock is 4 at a station with 3 docks"),
        ({"chances": [0.5, 0.4]}, "must sum to 1"),
        ({"chances": [0, 0, 0, 0, 1]}, "0 past the station's docks"),
        ({"chances": 1.0}, "a last axis"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(InputError, match=message):
        bikejax.stock_distribution([2.0], [1.0], 3, **start)


SIGHTINGS = {
    "usual": ([2, 1, 0.5], [1, 3, 1], 8, [4, 2, 5, 5]),
    "gaps": ([2, 1, 0.5], [1, 3, 1], 8, [NAN, 0, NAN, 8]),
    "unseen end": ([2, 1, 0.5], [1, 3, 1], 8, [8, NAN, 0, NAN]),
    "a jump of 40": ([0.2, 0, 0], [0.1, 0, 0], 40, [0, 40, 40, NAN]),
    "a jump across gaps": ([1e-3, 0.02, 1], [1e-2, 1e-3, 0], 40, [1, NAN, NAN, 28]),
    "against the flow": ([200, 0, 0], [3, 0, 0], 40, [20, 39, NAN, NAN]),
    "nobody came": ([190, 0, 0], [0, 0, 0], 8, [5, 5, 5, 5]),
    "far past -200": ([0.1, 0, 0], [1e-5, 0, 0], 40, [0, 40, NAN, NAN]),
}


@pytest.mark.parametrize("name", SIGHTINGS)
def test_log_likelihoods_equal_those_in_high_precision(name):
    rentals, returns, capacity, stocks = SIGHTINGS[name]
    found = bikejax.log_likelihood(rentals, returns, capacity, stocks, max_capacity=40)
    assert abs(found - oracle.log_chance(rentals, returns, capacity, stocks)) < 1e-9


def test_the_gradient_is_right_in_the_tails():
    rates = np.array([[0.2, 0.3], [0.1, 0.05]])
    stocks = [0, NAN, 40]
    gradient = jax.grad(lambda rates: bikejax.log_likelihood(*rates, 40, stocks))(rates)
    for place in np.ndindex(rates.shape):
        step = np.zeros_like(rates)
        step[place] = 1e-6
        above, below = (oracle.log_chance(*moved, 40, stocks) for moved in (rates + step, rates - step))
        assert gradient[place] == pytest.approx((above - below) / 2e-6, rel=1e-6)


def test_days_share_rates_under_jit_vmap_and_both_modes():
    days = np.array([[1, NAN, 3], [NAN, 2, 0], [NAN, NAN, 1], [NAN, NAN, NAN]])
    rates = np.array([2.0, 1]), np.array([1.0, 3])
    expected = [oracle.log_chance(*rates, 3, stocks) for stocks in days]
    assert expected[2:] == [0, 0]
    assert oracle.error(bikejax.log_likelihood(*rates, 3, days), expected) < 1e-9
    mapped = jax.jit(jax.vmap(lambda stocks: bikejax.log_likelihood(*rates, 3, stocks)))
    assert oracle.error(mapped(days), expected) < 1e-9
    check_grads(jax.jit(lambda *rates: bikejax.log_likelihood(*rates, 3, days)), rates, order=1)


def test_what_cannot_happen_is_minus_infinity_and_spoils_no_gradient():
    days = np.array([[1, 2, 2], [1, 0, 1], [4, NAN, NAN], [3, NAN, 9], [3, 2, 2]])

    def likelihood(rentals):
        return bikejax.log_likelihood(rentals, np.zeros(2), 3, days)

    assert np.isneginf(likelihood(np.ones(2))).tolist() == [True, True, True, True, False]
    np.testing.assert_allclose(jax.grad(lambda rentals: likelihood(rentals)[-1])(np.ones(2)), [0, -1], atol=1e-9)
    assert np.isfinite(jax.grad(lambda rentals: likelihood(rentals).sum())(np.ones(2))).all()


@pytest.mark.parametrize(
    ("stocks", "message"),
    [([1, 2], "Give 3 on its last axis"), ([1, -1, 2], r"stocks\[1\] is -1.*NaN"), ([1, 0.5, 2], "whole number")],
)
def test_bad_stocks_are_refused(stocks, message):
    with pytest.raises(InputError, match=message):
        bikejax.log_likelihood([1.0, 1], [1.0, 1], 3, stocks)
