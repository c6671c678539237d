import numpy as np
import pytest

import bikejax
from bikejax import Grid
from tests import oracle

RENTALS, RETURNS = [3.0, 1.0], [1.0, 2.5]


def gridded(grid, minutes=16):
    return np.asarray(bikejax.penalty_curves(RENTALS, RETURNS, 5, grid=grid, minutes=minutes).penalty)


@pytest.mark.parametrize(("rule", "order"), [("end", 1), ("midpoint", 2)])
def test_order_of_convergence(rule, order):
    errors = [oracle.error(gridded(Grid(step, rule)), oracle.penalty(RENTALS, RETURNS, 5)) for step in (0.5, 0.25)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_the_power_approximates_the_exponential_at_first_order():
    exact = gridded(Grid(8))
    errors = [oracle.error(gridded(Grid(8, power=power)), exact) for power in (100, 200)]
    assert errors[0] / errors[1] == pytest.approx(2, abs=0.05)


def test_the_envelope_holds_the_thesis_stations(thesis):
    exact = bikejax.penalty_curves(thesis.rentals, thesis.returns, 30).penalty
    lower, upper = bikejax.penalty_envelope(thesis.rentals, thesis.returns, 30, Grid(15), minutes=15)
    assert ((lower <= exact) & (exact <= upper)).all()


def test_the_envelope_is_not_a_bound():
    exact = oracle.penalty([11.0], [9.0], 11)
    lower, upper = bikejax.penalty_envelope([11.0], [9.0], 11, Grid(15), minutes=15)
    assert max((exact - upper).max(), (lower - exact).max()) == pytest.approx(0.42, abs=0.005)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: gridded(Grid(5)), "5 minutes does not divide an interval of 16"),
        (lambda: gridded(Grid(32)), "does not divide"),
        (lambda: gridded(Grid(4), None), "needs minutes="),
        (lambda: gridded(Grid(16, power=2)), "negative probabilities"),
        (lambda: Grid(0), "step is 0"),
        (lambda: Grid(1, "start"), "rule is 'start'"),
        (lambda: Grid(1, power=0.5), "power is 0.5"),
    ],
)
def test_bad_grids(attempt, message):
    with pytest.raises(bikejax.InputError, match=message):
        attempt()
