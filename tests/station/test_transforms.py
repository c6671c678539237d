"""`jit`, `vmap` and derivatives, alone and mixed."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, strategies as st

import bikejax
from tests import oracle

KERNELS = ["uniformization", "expm"]
CAPACITY, STOCK = np.array([0, 1, 6]), np.array([0, 1, 2])
rate = st.one_of(st.just(0.0), st.floats(0, 8))
# Rentals and returns for two intervals, then the two penalties.
inputs = st.lists(rate, min_size=6, max_size=6).map(np.array)


def total(x, method):
    curves = bikejax.penalty_curves(x[:2], x[2:4], CAPACITY, method, rental_penalty=x[4], return_penalty=x[5])
    at = curves.at(STOCK)
    return at.penalty.sum() + 0.5 * at.lost_returns.sum()


@functools.cache
def losses_at_the_stocks(*rates):
    """Differences visit the same rates many times."""
    return sum(
        oracle.losses(rates[:2], rates[2:], docks)[:, stock] for docks, stock in zip(CAPACITY, STOCK, strict=True)
    )


def reference(x):
    return [x[4], x[5] + 0.5] @ losses_at_the_stocks(*x[:4])


def differences(function, step):
    """Fourth-order central differences. The oracle is analytic, so it may be given a negative rate."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    return lambda x: np.array(
        [sum(w * function(x + k * step * unit) for k, w in weights.items()) / (12 * step) for unit in np.eye(len(x))]
    )


@functools.cache
def derivatives(method):
    function = functools.partial(total, method=method)
    return jax.jit(lambda x: (jax.grad(function)(x), jax.hessian(function)(x)))


@pytest.mark.slow
@given(inputs)
@example(np.array([0, 0, 0, 0, 1.0, 1.0]))
@example(np.array([1e-5, 0, 0, 1e-4, 1.0, 2.0]))
def test_first_and_second_derivatives(x):
    gradient, hessian = differences(reference, 1e-3)(x), differences(differences(reference, 5e-3), 5e-3)(x)
    stencil, matrix = (derivatives(method)(x) for method in KERNELS)
    for ours, theirs, expected in zip(stencil, matrix, (gradient, hessian), strict=True):
        assert oracle.error(ours, theirs) < 1e-8
        assert oracle.error(ours, expected) < 1e-6


@jax.jit
@jax.grad
def by_rates_only(rates):
    return bikejax.penalty_curves(rates[0], rates[1], CAPACITY).at(STOCK).penalty.sum()


@given(inputs)
@example(np.zeros(6))
@example(np.array([900.0, 0, 800.0, 30.0, 0, 0]))
def test_gradient_by_the_rates_alone(x):
    """With constant penalties the stencil takes its one-pass shortcut."""

    def expected(rates):
        return reference(np.append(rates, [1, 0.5]))

    assert oracle.error(by_rates_only(x[:4].reshape(2, 2)).ravel(), differences(expected, 1e-2)(x[:4])) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_every_nesting_of_modes(outer, inner):
    def function(x):
        return bikejax.penalty_curves(x[:2], x[2:], 3).penalty[1]

    x = np.array([1.5, 0.0, 0.7, 2.0])
    expected = differences(differences(lambda x: oracle.penalty(x[:2], x[2:], 3)[1], 5e-3), 5e-3)(x)
    assert oracle.error(jax.jit(outer(inner(function)))(x), expected) < 1e-6


@pytest.mark.parametrize("method", KERNELS)
def test_gradient_of_the_thesis_station_under_vmap(thesis, method):
    gradient = jax.grad(lambda *rates: bikejax.penalty_curves(*rates, 30, method).penalty[30], (0, 1))
    by_rentals, by_returns = (np.asarray(g)[2, [8, 48]] for g in jax.vmap(gradient)(thesis.rentals, thesis.returns))
    np.testing.assert_allclose([by_rentals, by_returns], [[0.782701, -0.911775], [-0.728970, 0.930023]], atol=1e-6)


def test_jvp_and_float32_gradient(peaks):
    def function(rentals):
        return bikejax.penalty_curves(rentals, peaks[1].astype(rentals.dtype), 30).penalty[30]

    _, slope = jax.jvp(function, (peaks[0],), (np.eye(72)[8],))
    single = jax.grad(function)(peaks[0].astype(np.float32))
    assert single.dtype == np.float32
    assert slope == pytest.approx(0.782701, abs=1e-6)
    assert single[8] == pytest.approx(0.782701, abs=1e-4)


def test_one_compiled_program_is_right_for_rates_of_any_size():
    solve = jax.jit(lambda rentals, returns: bikejax.penalty_curves(rentals, returns, 5))
    for scale in (0.0, 1.0, 700.0, 1e5):
        rentals, returns = scale * np.array([[1.0, 0.2], [0.9, 0.5]])
        assert oracle.error(solve(rentals, returns).penalty, oracle.penalty(rentals, returns, 5)) < 1e-8


@pytest.mark.parametrize("method", KERNELS)
def test_invalid_traced_rates_spoil_their_own_station_only(method):
    rentals = np.array([[1.0, 2.0], [np.nan, 1.0], [-1.0, 1.0], [np.inf, 1.0], [1e6, 1.0]])
    curves = jax.jit(lambda rentals: bikejax.penalty_curves(rentals, [2.0, 1.0], 4, method))(rentals)
    assert oracle.error(curves.penalty[0], oracle.penalty(rentals[0], [2.0, 1.0], 4)) < 1e-8
    assert np.isnan(curves.penalty[1:]).all()
    assert curves.target[1:].tolist() == [-1] * 4


def test_traced_capacity_needs_a_largest():
    def solve(capacity, **options):
        return bikejax.penalty_curves([3.0], [1.0], capacity, **options).penalty

    with pytest.raises(bikejax.InputError, match="max_capacity"):
        jax.jit(solve)(3)
    mapped = jax.vmap(functools.partial(solve, max_capacity=4))(jnp.array([0, 2, 4, 5]))
    np.testing.assert_allclose(mapped[:3], solve(np.array([0, 2, 4])), atol=1e-9)
    assert np.isnan(mapped[3]).all()


def test_known_arguments_inside_jit():
    scaled = jax.jit(lambda x: x * bikejax.penalty_curves(np.array([3.0]), np.array([1.0]), 4).penalty)(2.0)
    assert oracle.error(scaled, 2 * oracle.penalty([3.0], [1.0], 4)) < 1e-8


def test_reverse_mode_memory_does_not_grow_with_the_batch():
    def scratch(stations):
        gradient = jax.jit(jax.grad(lambda rates: bikejax.penalty_curves(*rates, 30).penalty[:, 9].sum()))
        return gradient.lower(np.ones((2, stations, 72))).compile().memory_analysis().temp_size_in_bytes

    # Less than one float64 for each interval and state of a station, let alone for each term.
    assert scratch(2048) < 2048 * 72 * 31 * 8


@pytest.mark.parametrize(
    "by_a_count",
    [
        lambda docks: bikejax.penalty_curves([4.0], [1.0], docks, max_capacity=9).penalty[0],
        lambda stock: bikejax.penalty_curves([4.0], [1.0], 9).at(stock).penalty,
        lambda stock: bikejax.timeline([4.0], [1.0], 9, stock).stock[-1],
    ],
)
def test_a_whole_number_has_no_derivative(by_a_count):
    assert jax.jit(by_a_count)(3.0) == pytest.approx(by_a_count(3))
    with pytest.raises(bikejax.InputError, match="is a whole number, and has no derivative"):
        jax.grad(by_a_count)(3.0)
