import math

import numpy as np
import pytest
import scipy.stats

import bikejax
from tests import oracle

RENTALS, RETURNS = np.array([5.0, 0.0, 1.0]), np.array([0.5, 4.0, 700.0])


def test_against_scipy():
    capacity, stock = [0, 1, 8, 5], [0, 1, 2, 5]
    day = bikejax.timeline(RENTALS, RETURNS, capacity, stock)
    for i, (docks, start) in enumerate(zip(capacity, stock, strict=True)):
        chance = np.array(
            [np.eye(docks + 1), *(oracle.transition(RENTALS[:t], RETURNS[:t], docks) for t in (1, 2, 3))]
        )[:, start]
        expected = chance[:, 0], chance[:, -1], chance @ np.arange(docks + 1)
        assert oracle.error([day.empty[i], day.full[i], day.stock[i]], expected) < 1e-9
        to_go = [*(oracle.penalty(RENTALS[t:], RETURNS[t:], docks) for t in range(3)), np.zeros(docks + 1)]
        assert oracle.error(day.cost_to_go[i, :, : docks + 1], to_go) < 1e-8
        assert np.isposinf(day.cost_to_go[i, :, docks + 1 :]).all()


def test_a_queue_counts_as_empty():
    day = bikejax.timeline([5.0], [2.0], 4, 3, patience=bikejax.Patience(math.inf), minutes=15)
    assert day.empty[1] == pytest.approx(scipy.stats.skellam.cdf(-3, 2, 5), abs=1e-8)


def test_a_stock_must_fit():
    with pytest.raises(bikejax.InputError, match="stock is 5 at a station with 4 docks"):
        bikejax.timeline(RENTALS, RETURNS, [8, 4], 5)
