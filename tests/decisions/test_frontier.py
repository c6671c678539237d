import jax
import numpy as np
import pytest

import bikejax
from bikejax.decisions import frontier as frontier_module
from tests import oracle

RENTALS, RETURNS = np.random.default_rng(0).gamma(1.5, 3, (2, 3, 4))
CAPACITIES = [7, 0, 1, 40, 12]


def lowest(rentals, returns, capacities=CAPACITIES):
    return np.array(
        [[oracle.penalty(a, b, c).min() for c in capacities] for a, b in zip(rentals, returns, strict=True)]
    )


@pytest.mark.parametrize("method", ["uniformization", "expm"])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_against_scipy(method, wrap):
    frontier = wrap(lambda *rates: bikejax.capacity_frontier(*rates, CAPACITIES, method))(RENTALS, RETURNS)
    assert oracle.error(frontier.penalty, lowest(RENTALS, RETURNS)) < 1e-8
    assert frontier.target[:, 0].tolist() == [
        oracle.penalty(*rates, 7).argmin() for rates in zip(RENTALS, RETURNS, strict=True)
    ]


def test_blocks_may_end_anywhere(monkeypatch):
    monkeypatch.setattr(frontier_module, "_BLOCK", 100)
    assert (
        oracle.error(bikejax.capacity_frontier(RENTALS, RETURNS, CAPACITIES).penalty, lowest(RENTALS, RETURNS)) < 1e-8
    )


@pytest.mark.parametrize("method", ["uniformization", "expm"])
def test_derivatives(method):
    def ours(scale):
        return bikejax.capacity_frontier(scale * RENTALS[0], RETURNS[0], [0, 3, 7], method, return_penalty=1.0).penalty

    less, same, more = (lowest([scale * RENTALS[0]], RETURNS[:1], [0, 3, 7])[0] for scale in (0.999, 1, 1.001))
    first, second = jax.jit(jax.vmap(lambda s: (jax.jacrev(ours)(s), jax.hessian(ours)(s))))(np.ones(2))
    assert oracle.error(first[0], (more - less) / 2e-3) < 1e-5
    assert oracle.error(second[0], (more - 2 * same + less) / 1e-6) < 1e-4


def test_derivative_by_a_penalty_is_the_loss_that_it_prices():
    def ours(price):
        return bikejax.capacity_frontier(RENTALS[0], RETURNS[0], [3, 7], return_penalty=price).penalty

    losses = [oracle.losses(RENTALS[0], RETURNS[0], capacity) for capacity in (3, 7)]
    assert oracle.error(jax.jacfwd(ours)(2.0), [lost[1, ([1, 2] @ lost).argmin()] for lost in losses]) < 1e-8


def test_with_patience():
    frontier = bikejax.capacity_frontier(RENTALS[0], RETURNS[0], [2, 6], patience=bikejax.Patience(9), minutes=15)
    expected = [oracle.waiting(RENTALS[0], RETURNS[0], c, 15, oracle.exponential(9, 9)).sum(0).min() for c in (2, 6)]
    assert oracle.error(frontier.penalty, expected) < 1e-8


def test_capacities_of_the_thesis(thesis):
    frontier = bikejax.capacity_frontier(thesis.rentals, thesis.returns, range(1, 61))
    choice = bikejax.best_capacity(frontier, dock_cost=1)
    assert (choice.capacity[0], choice.capacity[2], choice.target[2]) == (13, 38, 37)
    totals = choice.total[0], frontier.penalty[0, 11] + 12, choice.total[2]
    np.testing.assert_allclose(totals, [24.000457, 24.000492, 50.199012], atol=1e-6, rtol=0)


def test_cost_tables_limits_and_edges():
    frontier = bikejax.capacity_frontier(RENTALS, RETURNS, range(2, 12))
    # Docks come in racks of four, the second station has room for six, and the third gets its docks free.
    cost = np.tile(1.5 * np.ceil(np.arange(2, 12) / 4), (3, 1))
    cost[1, 5:], cost[2] = np.inf, 0
    choice = bikejax.best_capacity(frontier, cost_table=cost)
    assert choice.capacity.tolist() == ((lowest(RENTALS, RETURNS, range(2, 12)) + cost).argmin(-1) + 2).tolist()
    assert choice.on_edge.tolist() == [choice.capacity[0] == 11, choice.capacity[1] == 6, True]


def test_kinds_of_day_are_weighted():
    frontier = bikejax.capacity_frontier(RENTALS[:2], RETURNS[:2], range(20))
    choice = bikejax.best_capacity(frontier, 0.2, day_weights=[5, 2])
    total = np.array([5, 2]) / 7 @ lowest(RENTALS[:2], RETURNS[:2], range(20)) + 0.2 * np.arange(20)
    assert (int(choice.capacity), choice.target.shape) == (total.argmin(), (2,))
    assert choice.total == pytest.approx(total.min())


@pytest.mark.parametrize("capacities", [[], [2.5], [-1], [1001], [[1, 2]]])
def test_bad_capacities(capacities):
    with pytest.raises(bikejax.InputError, match="capacities"):
        bikejax.capacity_frontier(RENTALS, RETURNS, capacities)
