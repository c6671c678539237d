"""`mixed_curves`, against SciPy's one-stock curves and the exact chain of two stocks. All data is synthetic."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bikejax
from benchmarks.ebikes import CITIES, commuters, score
from tests import oracle
from tests.ebikes.two_stocks import exact_losses

RENTALS, RETURNS, CAPACITY = commuters(4)


def test_it_is_the_rule_of_three_curves():
    penalty = np.asarray(bikejax.mixed_curves(RENTALS, RETURNS, CAPACITY, switch=0.5, switch_penalty=0.2).penalty)
    for rentals, returns, capacity, table in zip(RENTALS, RETURNS, CAPACITY, penalty, strict=True):
        lost_rentals, lost_returns = oracle.losses(rentals.sum(axis=0), returns.sum(axis=0), capacity)
        alone = [oracle.losses(rentals[kind], returns[kind], capacity)[0] for kind in range(2)]
        expected = np.full(table.shape, np.inf)
        for classic in range(capacity + 1):
            for electric in range(capacity + 1 - classic):
                together = lost_returns[classic + electric] + 0.4 * lost_rentals[classic + electric]
                expected[classic, electric] = together + 0.6 * (alone[0][classic] + alone[1][electric])
        np.testing.assert_allclose(table, expected, atol=1e-8)


def test_with_free_switching_it_is_exact_and_is_the_one_stock_curve():
    penalty = np.asarray(bikejax.mixed_curves(RENTALS, RETURNS, CAPACITY, switch=1, switch_penalty=0).penalty)
    np.testing.assert_allclose(penalty, exact_losses(RENTALS, RETURNS, CAPACITY, 1, 0), atol=1e-8)
    one_stock = bikejax.penalty_curves(RENTALS.sum(axis=1), RETURNS.sum(axis=1), CAPACITY).penalty
    np.testing.assert_allclose(penalty[:, 0], one_stock, atol=1e-8)


@pytest.mark.parametrize("split_docks", [False, True])
def test_with_no_e_bikes_it_is_the_one_stock_curve(split_docks):
    only_classic = np.array([1.0, 0.0])[None, :, None]
    penalty = bikejax.mixed_curves(
        RENTALS * only_classic, RETURNS * only_classic, CAPACITY, split_docks=split_docks
    ).penalty
    one_stock = bikejax.penalty_curves(RENTALS[:, 0], RETURNS[:, 0], CAPACITY).penalty
    np.testing.assert_allclose(penalty[..., 0], one_stock, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("switch", [0.2, 0.4, 0.8])
@pytest.mark.parametrize("city", CITIES)
def test_its_targets_get_nearly_all_of_the_exact_gain(city, switch):
    _, split = score(*commuters(**CITIES[city]), switch)
    assert split.gain >= 0.97
    assert 0.8 < split.predicted < 1


@pytest.mark.parametrize("split_docks", [False, True])
def test_it_composes_with_jit_vmap_and_grad(split_docks):
    def penalty(rentals, returns, capacity, switch):
        return bikejax.mixed_curves(
            rentals, returns, capacity, switch=switch, split_docks=split_docks, max_capacity=30
        ).penalty

    eager = penalty(RENTALS, RETURNS, CAPACITY, 0.4)
    mapped = jax.jit(jax.vmap(penalty, (0, 0, 0, None)))(RENTALS, RETURNS, CAPACITY, 0.4)
    np.testing.assert_allclose(mapped, eager, atol=1e-8)

    def lost(scale, switch):
        rentals = jnp.asarray(RENTALS) * scale[None, :, None]
        return penalty(rentals, RETURNS, CAPACITY, switch)[:, 3, 4].sum()

    by_scale, by_switch = jax.grad(lost, (0, 1))(jnp.ones(2), 0.4)
    step = 1e-5
    more_electric = np.array([0, step])
    assert by_scale[1] == pytest.approx((lost(1 + more_electric, 0.4) - lost(1 - more_electric, 0.4)) / (2 * step))
    assert by_switch == pytest.approx((lost(np.ones(2), 0.4 + step) - lost(np.ones(2), 0.4 - step)) / (2 * step))


def test_each_station_may_have_its_own_switch():
    switch = np.array([0.1, 0.3, 0.6, 0.9])
    each = bikejax.mixed_curves(RENTALS, RETURNS, CAPACITY, switch=switch).penalty
    np.testing.assert_allclose(each[2], bikejax.mixed_curves(RENTALS, RETURNS, CAPACITY, switch=0.6).penalty[2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rentals": RENTALS[:, 0]}, "classic, and then electric"),
        ({"switch": 40}, "share from 0 to 1"),
        ({"rentals": RENTALS * np.array([1, -0.1])[None, :, None]}, "rentals"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.mixed_curves(**{"rentals": RENTALS, "returns": RETURNS, "capacity": CAPACITY} | arguments)
