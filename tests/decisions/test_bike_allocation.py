import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bikejax


def every_split(curves):
    """The best total for each fleet, by a dynamic program that skips nothing."""
    best = np.zeros(1)
    for curve in curves:
        best = np.min(
            [np.pad(best + cost, (x, len(curve) - 1 - x), constant_values=np.inf) for x, cost in enumerate(curve)],
            axis=0,
        )
    return best


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0, 0.02, 5]))
def test_exact_for_convex_dented_and_arbitrary_curves(seed, stations, noise):
    rng = np.random.default_rng(seed)
    curves = [np.cumsum(np.sort(rng.integers(-3, 4, size) / 4)) for size in rng.integers(1, 9, stations)]
    curves = [curve + noise * rng.integers(2) * rng.normal(size=len(curve)) for curve in curves]
    padded = np.array([np.pad(curve, (0, 8 - len(curve)), constant_values=np.inf) for curve in curves])
    expected = every_split(curves)
    bikes = int(rng.integers(len(expected)))
    allocation = bikejax.allocate_fleet(padded, bikes)
    np.testing.assert_allclose(allocation.by_fleet, expected, atol=1e-9)
    stock = np.asarray(allocation.stock)
    assert stock.sum() == bikes
    assert padded[np.arange(stations), stock].sum() == pytest.approx(expected[bikes], abs=1e-9)
    np.testing.assert_allclose(allocation.bike_value, -np.diff(expected, append=np.nan)[bikes], atol=1e-9)


def test_idle_stations_share_their_bikes():
    assert bikejax.allocate_fleet(bikejax.penalty_curves([0.0], [0.0], [10, 20]), 15).stock.tolist() == [5, 10]


@pytest.mark.parametrize("bikes", [-1, 13])
def test_an_impossible_fleet_gives_the_range(bikes):
    with pytest.raises(bikejax.InputError, match="from 0 to 12"):
        bikejax.allocate_fleet(bikejax.penalty_curves([1.0], [1.0], [5, 7]), bikes)
