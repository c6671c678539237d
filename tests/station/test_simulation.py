import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bikejax
from bikejax import Patience
from tests import oracle

KINDS = [None, Patience(10), Patience(math.inf), Patience(joining=([0.8, 0.4], [0.5]))]


@pytest.mark.parametrize("patience", KINDS, ids=["none", "exponential", "infinite", "own"])
@pytest.mark.usefixtures("optimised")
def test_agrees_with_the_exact_curves(thesis, patience):
    stations, options = (thesis.rentals, thesis.returns, 30), {"patience": patience, "minutes": 15}
    exact = bikejax.penalty_curves(*stations, **options)
    simulated = bikejax.simulate(*stations, replications=4000, seed=1, **options)
    low, high = simulated.confidence_interval(0.9999)
    assert ((low <= exact.penalty) & (exact.penalty <= high)).all()
    assert (simulated.standard_error < 0.07 * exact.penalty).all()
    assert oracle.error(simulated.lost_rentals, exact.lost_rentals) < 0.25


@pytest.mark.usefixtures("either_path")
def test_intervals_cover_as_often_as_they_say():
    low, high = bikejax.simulate(
        np.tile([4.0, 0.0, 1.0], (400, 1)), [1.0, 0.0, 5.0], 4, replications=300
    ).confidence_interval(0.9)
    exact = oracle.penalty([4.0, 1.0], [1.0, 5.0], 4)[2]
    assert np.mean((low[:, 2] <= exact) & (exact <= high[:, 2])) == pytest.approx(0.9, abs=0.05)


@pytest.mark.usefixtures("either_path", "optimised")
@pytest.mark.parametrize(("dtype", "runs"), [(np.float64, 2501), (np.float32, 1000)])
def test_every_stock_from_two_paths_has_the_mean_and_the_spread_of_a_plain_loop(dtype, runs):
    rentals, returns = np.array([[3, 0, 300, 0.01], [1, 6, 280, 0]], dtype)
    simulated = bikejax.simulate(rentals, returns, 7, replications=runs, return_penalty=2)
    exact = oracle.losses(rentals.astype(float), returns.astype(float), 7)
    low, high = np.array(simulated.confidence_interval(0.9999))
    assert ((low <= [1, 2] @ exact) & ([1, 2] @ exact <= high)).all()
    assert oracle.error(simulated.lost_returns, exact[1]) < 0.05

    rng = np.random.default_rng(0)
    intervals = list(zip(rentals.tolist(), returns.tolist(), strict=True))
    days = [
        np.concatenate([rng.permutation(np.repeat([-1, 1], rng.poisson(rates))) for rates in intervals]).tolist()
        for _ in range(600)
    ]
    spread = np.std([np.dot([1, 2], oracle.replay(day, 7, 3)) for day in days])
    assert float(simulated.standard_error[3]) * math.sqrt(runs) == pytest.approx(spread, rel=0.1)


@pytest.mark.usefixtures("either_path")
def test_stocks_share_their_users_and_seeds_repeat(peaks):
    first, again, other = (bikejax.simulate(*peaks, 30, replications=20, seed=seed) for seed in (3, 3, 4))
    assert (np.diff(first.penalty, 2) >= -1e-12).all()
    assert (first.penalty == again.penalty).all()
    assert (first.penalty != other.penalty).any()


@pytest.mark.usefixtures("either_path")
def test_no_demand_and_mixed_capacities():
    simulated = bikejax.simulate([0.0], [0.0], [0, 2], replications=5)
    assert simulated.penalty.tolist() == [[0, math.inf, math.inf], [0, 0, 0]]


@given(st.integers(0, 2**32))
def test_given_events_against_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    events, capacity = rng.choice([-1, 0, 1], (3, 2, 25), p=rng.dirichlet([2, 1, 2])), np.array([0, 5, 21])
    played = bikejax.simulate_events(events, capacity, return_penalty=2)
    for i, docks in enumerate(capacity):
        lost = np.mean([[oracle.replay(day, docks, stock) for stock in range(docks + 1)] for day in events[i]], axis=0)
        np.testing.assert_allclose(played.penalty[i, : docks + 1], lost @ [1, 2])
    assert (bikejax.target_for_events(events, capacity, return_penalty=2) == played.target).all()


def test_waiting_in_given_events():
    # With no bike, two renters wait from minutes 1 and 2. A return at minute 6 serves one, and the day ends at 10.
    day = {"times": [1, 2, 0, 6], "horizon": 10, "patience": Patience(math.inf)}
    assert bikejax.simulate_events([-1, -1, 0, 1], 2, **day).rental_wait.tolist() == [5 + 8, 4, 0]
    assert bikejax.target_for_events([-1, -1, 0, 1], 2, **day) == 2
    first_only = day | {"patience": Patience(joining=([1.0], [0.0]))}
    assert bikejax.simulate_events([-1, -1, 0, 1], 2, **first_only).penalty.tolist() == [5 + 1, 4, 0]
    assert bikejax.target_for_events([-1, -1, 0, 1], 2, **first_only) == 2


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: bikejax.simulate([1.0], [1.0], 3, replications=0), "replications is 0"),
        (lambda: bikejax.simulate([1.0], [1.0], 3, replications=5).confidence_interval(95), "such as 0.95"),
        (lambda: bikejax.simulate_events([2], 3), "-1 for a rental"),
        (lambda: bikejax.simulate_events([1], 3, patience=Patience(5)), "no rates to judge"),
        (lambda: bikejax.simulate_events([1], 3, patience=Patience(math.inf)), "pass times="),
        (lambda: bikejax.simulate_events([1, 1], 3, patience=Patience(math.inf), times=[2, 1], horizon=5), "in order"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(bikejax.InputError, match=message):
        attempt()
