"""Penalties by station and interval, for lost trips and for minutes empty and full."""

import dataclasses

import jax
import numpy as np
import pytest
from jax.test_util import check_grads

import bikejax
from bikejax import InputError, Patience, Penalties
from tests import oracle

MINUTES = np.array([10.0, 30, 15, 60, 20])
CAPACITY = np.array([0, 1, 6, 11])
_RANDOM = np.random.default_rng(5)
# The intervals include one with no riders, one with next to none, and one that is summed in pieces.
RENTALS, RETURNS = _RANDOM.uniform(0.3, 1, (2, 4, 5)) * [4, 0, 3e-4, 150, 2]
PENALTIES = Penalties(*_RANDOM.uniform(0, 2, (4, 4, 5)))


def charges_at(station, penalties=PENALTIES):
    rental, returns, empty, full = (np.broadcast_to(field, RENTALS.shape) for field in dataclasses.astuple(penalties))
    return [rental[station], returns[station], empty[station] * MINUTES, full[station] * MINUTES]


def to_go(station, capacity=None, penalties=PENALTIES):
    capacity = CAPACITY[station] if capacity is None else capacity
    return oracle.charged_to_go(RENTALS[station], RETURNS[station], capacity, charges_at(station, penalties))


def curves(penalties=PENALTIES, **more):
    return bikejax.penalty_curves(RENTALS, RETURNS, CAPACITY, penalties=penalties, minutes=MINUTES, **more)


@pytest.mark.parametrize(
    "penalties",
    [PENALTIES, Penalties(rental=PENALTIES.rental[0], returns=[[1], [2], [3], [4]]), Penalties(0, 0, full=0.5)],
    ids=["all", "broadcast", "time alone"],
)
@pytest.mark.parametrize("method", ["uniformization", "expm"])
def test_curves_equal_scipys(either_path, method, penalties):
    found = curves(penalties, method=method)
    for station, docks in enumerate(CAPACITY):
        assert abs(found.penalty[station, : docks + 1] - to_go(station, penalties=penalties)[0]).max() < 1e-8
        lost = np.stack([found.lost_rentals[station], found.lost_returns[station]])
        assert oracle.error(lost[:, : docks + 1], oracle.losses(RENTALS[station], RETURNS[station], docks)) < 1e-8
        assert np.isposinf(found.penalty[station, docks + 1 :]).all()


def test_every_instruction_set_and_single_precision_agree(instruction_set):
    single = jax.tree.map(np.float32, (RENTALS, RETURNS, PENALTIES))
    found = bikejax.penalty_curves(*single[:2], CAPACITY, penalties=single[2], minutes=MINUTES).penalty
    assert found.dtype == np.float32
    assert oracle.error(found[3], to_go(3)[0]) < 1e-4
    assert oracle.error(curves().penalty[3], to_go(3)[0]) < 1e-10


def test_penalties_that_are_the_same_all_day_give_the_flat_ones_curves():
    by_station = np.array([1.0, 2, 3, 4])
    flat = bikejax.penalty_curves(RENTALS, RETURNS, CAPACITY, rental_penalty=by_station, return_penalty=2)
    np.testing.assert_array_equal(curves(Penalties(by_station[:, None], 2)).penalty, flat.penalty)


def test_the_frontier_the_timeline_and_the_visit_equal_scipys(either_path):
    priced = {"penalties": PENALTIES, "minutes": MINUTES}
    frontier = bikejax.capacity_frontier(RENTALS, RETURNS, [2, 9], **priced)
    day = bikejax.timeline(RENTALS, RETURNS, CAPACITY, 0, **priced)
    visit = bikejax.best_visit(RENTALS, RETURNS, CAPACITY, 0, **priced)
    for station, docks in enumerate(CAPACITY):
        assert oracle.error(frontier.penalty[station], [to_go(station, size)[0].min() for size in (2, 9)]) < 1e-9
        costs = to_go(station)
        assert oracle.error(day.cost_to_go[station, :, : docks + 1], costs) < 1e-9
        reached = [oracle.transition(RENTALS[station, :end], RETURNS[station, :end], docks)[0] for end in range(1, 5)]
        chances = np.array([np.eye(docks + 1)[0], *reached])
        savings = (chances * costs[:-1]).sum(axis=-1) - costs[:-1].min(axis=-1)
        assert oracle.error(visit.by_interval[station], savings) < 1e-8


def test_a_policy_with_no_trucks_has_the_cost_to_go_and_a_truck_goes_where_minutes_are_dear():
    travel = np.full((5, 5), 300)
    idle = bikejax.dispatch_policy(RENTALS, RETURNS, CAPACITY, travel, 0, minutes=MINUTES, penalties=PENALTIES)
    ends = np.searchsorted(idle.times, np.cumulative_sum(MINUTES, include_initial=True) - 1e-9)
    assert oracle.error(np.asarray(idle.values)[3, ends], to_go(3)) < 1e-8

    rentals, returns = np.full((2, 8), 1.0), np.full((2, 8), 0.2)
    for dear in range(2):
        fines = Penalties(0, 0, empty=np.eye(2)[dear, :, None])
        policy = bikejax.dispatch_policy(rentals, returns, 12, travel[:3, :3], 1, shift=(0, 240), penalties=fines)
        assert policy.next_stop(minute=0, stock=[0, 0], at=-1, load=20).station == dear


def test_repeats_grids_and_riders_who_wait_take_them_too():
    twice = oracle.charged_to_go(np.tile(RENTALS[3], 2), np.tile(RETURNS[3], 2), 11, np.tile(charges_at(3), 2))
    assert oracle.error(curves(repeat=2).penalty[3], twice[0]) < 1e-8
    assert oracle.error(curves(patience=Patience(0)).penalty[3], to_go(3)[0]) < 1e-8

    calm = {"rentals": [2.0, 1], "returns": [1.0, 3], "capacity": 4, "minutes": 30}
    calm["penalties"] = Penalties([1, 2], empty=[0.1, 0.3], full=0.2)
    exact = bikejax.penalty_curves(**calm).penalty
    assert oracle.error(bikejax.penalty_curves(**calm, grid=bikejax.Grid(0.25, "midpoint")).penalty, exact) < 1e-4

    waiting = calm | {"patience": Patience(20, rental_wait_penalty=0, return_wait_penalty=0)}
    day = bikejax.timeline(**waiting, stock=1)
    by_hand = np.dot([1, 2], day.lost_rentals) + day.lost_returns.sum()
    by_hand += 30 * (np.dot([0.1, 0.3], day.share_empty) + 0.2 * day.share_full.sum())
    assert oracle.error(bikejax.penalty_curves(**waiting).penalty[1], by_hand) < 1e-8


def test_they_pass_through_jit_and_vmap(either_path):
    def one_station(rentals, returns, capacity, penalties):
        priced = {"penalties": penalties, "minutes": MINUTES}
        return bikejax.penalty_curves(rentals, returns, capacity, max_capacity=11, **priced).penalty

    mapped = jax.jit(jax.vmap(one_station))(RENTALS, RETURNS, CAPACITY, PENALTIES)
    np.testing.assert_allclose(mapped, curves().penalty, rtol=1e-9)


READINGS = {
    "curves": lambda *rates, **priced: bikejax.penalty_curves(*rates, 4, **priced).penalty,
    "frontier": lambda *rates, **priced: bikejax.capacity_frontier(*rates, [3, 4], **priced).penalty,
    "visit": lambda *rates, **priced: bikejax.best_visit(*rates, 4, 0, **priced).by_interval,
    "timeline": lambda *rates, **priced: bikejax.timeline(*rates, 4, 1, **priced),
}


@pytest.mark.parametrize(
    "reading", ["curves", *(pytest.param(name, marks=pytest.mark.slow) for name in list(READINGS)[1:])]
)
def test_gradients_pass_in_both_modes(reading):
    rentals, returns, *fields = np.random.default_rng(1).uniform(0.5, 2, (6, 3))
    solve = jax.jit(lambda *given: READINGS[reading](*given[:2], penalties=given[2], minutes=2))
    check_grads(solve, (rentals, returns, Penalties(*fields)), order=1, modes=("fwd", "rev"))


def test_the_slope_of_time_empty_is_right_where_nobody_comes():
    def minutes_empty(returns):
        return bikejax.penalty_curves([0.0], returns, 3, penalties=Penalties(0, 0, empty=1), minutes=1).penalty[0]

    assert jax.grad(minutes_empty)(np.zeros(1))[0] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"penalties": Penalties(empty=1)}, "Penalties.empty.* pass minutes="),
        ({"penalties": Penalties(full=[0, 0, -1, 0, 0]), "minutes": 5}, r"Penalties.full\[2\] is -1"),
        ({"penalties": Penalties(rental=-1)}, "Penalties.rental is -1"),
        ({"penalties": Penalties(rental=[1, 2, 3, 4])}, r"5 intervals.*\(stations, 1\)"),
        ({"penalties": Penalties(returns=np.ones((3, 5)))}, "station axes do not match"),
        ({"penalties": Penalties(), "rental_penalty": 2}, "either penalties, or rental_penalty"),
        ({"penalties": 2}, "Give a bikejax.Penalties"),
    ],
)
def test_bad_penalties_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        bikejax.penalty_curves(RENTALS, RETURNS, CAPACITY, **given)


def test_a_bad_traced_penalty_spoils_its_station_alone():
    penalty = jax.jit(lambda penalties: bikejax.penalty_curves(RENTALS, RETURNS, 3, penalties=penalties).penalty)
    # With no minutes, a cost for time is bad unless it is 0.
    found = penalty(Penalties(rental=np.array([[1.0], [-1], [1], [1]]), empty=np.array([[0.0], [0], [1], [0]])))
    assert np.isnan(found).all(axis=-1).tolist() == [False, True, True, False]
