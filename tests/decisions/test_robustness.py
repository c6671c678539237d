import numpy as np
import pytest

import bikejax
from tests import oracle


def test_random_error_moves_the_thesis_targets_by_two_bikes_at_most(thesis):
    rentals, returns = bikejax.noisy_demand(thesis.rentals[1:3], thesis.returns[1:3], 200, 0.1, seed=0)
    errors = np.asarray(rentals) / thesis.rentals[1:3] - 1
    assert 0.099 < np.abs(errors).max() <= 0.1
    assert abs(errors.mean()) < 0.002
    study = bikejax.robustness(bikejax.penalty_curves(rentals, returns, 30), [25, 30])
    assert study.shift.shape == (200, 2)
    assert 1 <= np.abs(study.shift).max() <= 2


def test_regret_gap_and_the_best_on_average():
    rentals, returns = np.random.default_rng(1).gamma(1, 3, (2, 3, 1, 4))
    curves = bikejax.penalty_curves(rentals, returns, [6, 9])
    expected = np.array([oracle.penalty(a[0], b[0], 6) for a, b in zip(rentals, returns, strict=True)])
    study = bikejax.robustness(curves, 2)
    assert oracle.error(study.regret[:, 0], expected[:, 2] - expected.min(-1)) < 1e-8
    assert oracle.error(study.worst_gap[:, 0], np.ptp(expected, axis=-1)) < 1e-8
    average = bikejax.average_curves(curves, [3, 0, 1])
    assert int(average.target[0]) == ([3, 0, 1] @ expected).argmin()
    assert not np.isnan(average.penalty).any()
    with pytest.raises(bikejax.InputError, match="needs 3 weights"):
        bikejax.average_curves(curves, [1, 1])


def test_a_frontier_is_not_taken_for_curves_nor_the_reverse():
    rentals = [[3.0], [5.0]]
    with pytest.raises(bikejax.InputError, match="curves is a Frontier"):
        bikejax.average_curves(bikejax.capacity_frontier(rentals, [1.0], [4, 8]))
    with pytest.raises(bikejax.InputError, match="frontier is a Curves"):
        bikejax.best_capacity(bikejax.penalty_curves(rentals, [1.0], 8), dock_cost=0.1)
