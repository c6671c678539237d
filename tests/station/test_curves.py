import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, strategies as st

import bikejax
from tests import oracle

KERNELS = ["uniformization", "expm"]
rate = st.one_of(st.just(0.0), st.floats(0, 5), st.floats(0, 200), st.floats(0, 5000))
day = st.lists(rate, min_size=4, max_size=4).map(np.array)
one_sided = st.just(np.zeros(4))
demand = st.one_of(st.tuples(day, day), st.tuples(day, one_sided), st.tuples(one_sided, day))
docks = st.one_of(st.integers(0, 8), st.integers(0, 200))


@pytest.mark.parametrize("method", KERNELS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@given(demand, docks)
@example((np.full(4, 5000.0), np.full(4, 5000.0)), 200)
@example((np.array([0, 5000.0, 0, 150]), np.array([5000.0, 0, 5000, 0])), 200)
@example((np.full(4, 5000.0), np.full(4, 4000.0)), 0)
def test_agrees_with_scipy(method, dtype, tolerance, demand, capacity):
    rentals, returns = (side.astype(dtype) for side in demand)
    curves = bikejax.penalty_curves(rentals, returns, capacity, method)
    assert curves.penalty.dtype == dtype
    expected = oracle.losses(rentals.astype(float), returns.astype(float), capacity)
    assert oracle.error([curves.lost_rentals, curves.lost_returns], expected) < tolerance


@pytest.mark.parametrize("method", KERNELS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@pytest.mark.parametrize("scale", [0.001, 0.3, 4.0, 5000.0])
def test_errors_do_not_build_up_over_a_long_day(method, dtype, tolerance, scale):
    rentals, returns = np.full(288, scale, dtype), np.full(288, 0.97 * scale, dtype)
    curves = bikejax.penalty_curves(rentals, returns, 20, method)
    expected = oracle.losses(rentals.astype(float), returns.astype(float), 20)
    assert oracle.error([curves.lost_rentals, curves.lost_returns], expected) < tolerance


@given(demand, docks, st.floats(0, 10), st.floats(0, 10))
def test_theorems_of_the_thesis(demand, capacity, rental_penalty, return_penalty):
    curves = bikejax.penalty_curves(*demand, capacity, rental_penalty=rental_penalty, return_penalty=return_penalty)
    slack = 1e-10 * (1 + np.sum(demand))
    fewer_rentals_lost, more_returns_lost = -np.diff(curves.lost_rentals), np.diff(curves.lost_returns)
    assert (np.diff(curves.penalty, 2) >= -20 * slack).all()
    assert (fewer_rentals_lost >= -slack).all()
    assert (more_returns_lost >= -slack).all()
    # One more bike changes the fate of at most one user.
    assert (fewer_rentals_lost + more_returns_lost <= 1 + slack).all()


@pytest.mark.parametrize("method", KERNELS)
def test_exact_values_of_the_thesis_stations(thesis, method):
    curves = bikejax.penalty_curves(thesis.rentals, thesis.returns, 30, method)
    assert curves.target.tolist() == [15, 25, 30, 25, 15]
    expected = [3.00002600, 4.91101290, 23.02909370, 88.03952585, 3.19034522]
    np.testing.assert_allclose(curves.at(curves.target).penalty, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("method", KERNELS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.usefixtures("optimised")
def test_rates_at_the_limit(method, dtype):
    rentals, returns = np.array([[1e5, 1e5, 0], [1e5, 0, 1e5]], dtype)
    curves = bikejax.penalty_curves(rentals, returns, 8, method)
    expected = oracle.penalty(rentals.astype(float), returns.astype(float), 8)
    assert oracle.error(curves.penalty, expected) < (1e-8 if dtype == np.float64 else 1e-3)


@pytest.mark.usefixtures("optimised")
def test_capacity_at_the_limit():
    curves = bikejax.penalty_curves([900.0, 10.0], [20.0, 700.0], 1000)
    assert oracle.error(curves.penalty, oracle.penalty([900.0, 10.0], [20.0, 700.0], 1000)) < 1e-8


@pytest.mark.parametrize("method", [*KERNELS, "auto"])
def test_batch_with_its_own_capacities_and_penalties(method):
    rentals, returns = np.random.default_rng(0).gamma(1, 3, (2, 2, 3, 4))
    rentals[1, 1] *= 5000
    capacity, price = np.array([0, 7, 12]), np.array([[2.0], [0.5]])
    curves = bikejax.penalty_curves(rentals, returns, capacity, method, rental_penalty=price, return_penalty=3)
    assert curves.penalty.shape == (2, 3, 13)
    for i, j in np.ndindex(2, 3):
        expected = [price[i, 0], 3] @ oracle.losses(rentals[i, j], returns[i, j], capacity[j])
        assert oracle.error(curves.penalty[i, j, : capacity[j] + 1], expected) < 1e-8
        assert np.isposinf(curves.penalty[i, j, capacity[j] + 1 :]).all()


def test_ties_go_to_half_full_and_then_lower(thesis):
    assert bikejax.penalty_curves([0.0], [0.0], [0, 1, 6, 7]).target.tolist() == [0, 0, 3, 3]
    assert bikejax.penalty_curves(thesis.rentals[0], thesis.returns[0], 13).target == 6


def test_stock_range_is_an_unbroken_run():
    penalty = jnp.array([[0.2, 3.0, 0.4, 0.0, 0.5, 0.6], [1.0, 1.2, jnp.inf, jnp.inf, jnp.inf, jnp.inf]])
    low, high = bikejax.Curves(penalty, penalty, penalty).stock_range(0.5)
    assert (low.tolist(), high.tolist()) == ([2, 0], [4, 1])


def test_dtypes_follow_jax():
    assert bikejax.penalty_curves([1, 2], [2, 1], 3).penalty.dtype == np.float64
    assert bikejax.penalty_curves(*jnp.ones((2, 4), jnp.float32), 3, rental_penalty=2.0).penalty.dtype == np.float32
    with jax.enable_x64(False):
        assert bikejax.penalty_curves(*np.ones((2, 4)), 3).penalty.dtype == np.float32


def test_results_print_as_a_summary(thesis):
    assert "penalty: float64[5, 31] from 3 to" in repr(bikejax.penalty_curves(thesis.rentals, thesis.returns, 30))


def test_using_the_package_changes_no_jax_setting():
    code = """
import jax
before = dict(jax.config.values)
import bikejax
for name in bikejax.__all__:
    getattr(bikejax, name)
assert bikejax.penalty_curves([1.0], [1.0], 2).penalty.dtype == "float32"
assert before == {name: jax.config.values[name] for name in before}
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rentals": [[1.0, 2.0], [1.0, -2.0]]}, r"rentals\[1, 1\] is -2"),
        ({"returns": [1.0, np.nan]}, r"returns\[1\] is nan"),
        ({"returns": [np.inf, 1.0]}, r"returns\[0\] is inf"),
        ({"rentals": [1.0, 100_001.0]}, "from 0 to 100,000"),
        ({"rentals": [1.0]}, "same number of intervals"),
        ({"rentals": 1.0, "returns": 1.0}, "same number of intervals"),
        ({"rentals": [[1.0], [1.0, 2.0]]}, "not a rectangular array"),
        ({"rentals": ["a", "b"]}, "must be real numbers"),
        ({"rentals": np.ones((3, 2)), "capacity": [4, 5]}, r"rentals \(3,\), capacity \(2,\)"),
        ({"capacity": 2.5}, "capacity is 2.5. Give a whole number"),
        ({"capacity": [3, -1]}, r"capacity\[1\] is -1"),
        ({"capacity": 1001}, "from 0 to 1,000"),
        ({"capacity": 9, "max_capacity": 8}, "max_capacity"),
        ({"rental_penalty": -1}, "rental_penalty is -1"),
        ({"method": "fast"}, "Choose 'auto'"),
        ({"repeat": 0}, "repeat is 0"),
        ({"repeat": 2, "method": "uniformization"}, "use method='auto'"),
    ],
)
def test_bad_input_names_the_cause(change, message):
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.penalty_curves(**{"rentals": [1.0, 2.0], "returns": [2.0, 1.0], "capacity": 5} | change)
