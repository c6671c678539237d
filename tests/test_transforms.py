"""Every public array function under `jit`, `vmap` and `grad`, with good, bad and empty input."""

import dataclasses
import inspect
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bikejax
from bikejax import InputError, Patience, Penalties
from tests import oracle

GOOD, RETURNS = np.array([[3.0, 1.0], [1.0, 2.0]]), np.array([1.0, 4.0])
BAD = np.array([[3.0, 1.0], [-1e-9, 2.0]])
EVENTS, TRAVEL = np.array([[-1, -1, 1, 1, 1]]), 1 - np.eye(3)


def curves(rates, **options):
    return bikejax.penalty_curves(rates, RETURNS, 4, **options)


def scenarios(rates):
    return curves(jnp.stack([rates, 2 * rates]))


def frontier(rates):
    return bikejax.capacity_frontier(rates, RETURNS, [2, 4])


# Each takes one station's rates or several, and gives one number for each.
TRACEABLE = {
    "penalty_curves": lambda r: curves(r).at(2).penalty,
    "penalty_curves expm": lambda r: curves(r, method="expm").lost_rentals[..., 2],
    "mixed_curves": lambda r: bikejax.mixed_curves(
        jnp.stack([r, 2 * r], axis=-2), np.stack([RETURNS, RETURNS]), 4
    ).penalty[..., 1, 2],
    "mixed_curves split": lambda r: bikejax.mixed_curves(
        jnp.stack([r, 2 * r], axis=-2), np.stack([RETURNS, RETURNS]), 4, split_docks=True
    ).penalty[..., 1, 2],
    "penalty_envelope": lambda r: bikejax.penalty_envelope(r, RETURNS, 4, bikejax.Grid(5), minutes=5)[1][..., 2],
    "capacity_frontier": lambda r: frontier(r).penalty[..., 1],
    "timeline": lambda r: bikejax.timeline(r, RETURNS, 4, 2).empty[..., 2],
    "timeline shares": lambda r: bikejax.timeline(r, RETURNS, 4, 2).share_empty[..., 1],
    "penalty_curves by interval": lambda r: curves(GOOD[0], penalties=Penalties(r, full=r), minutes=2).penalty[..., 2],
    "stock_distribution": lambda r: bikejax.stock_distribution(r, RETURNS, 4, chances=[0.5, 0.5])[..., 2, 1],
    "log_likelihood": lambda r: bikejax.log_likelihood(r, RETURNS, 4, [1, math.nan, 3]),
    "best_visit": lambda r: bikejax.best_visit(r, RETURNS, 4, 2).saving,
    "long_run": lambda r: bikejax.long_run(r, RETURNS, 4).penalty,
    "steady_state": lambda r: bikejax.steady_state(r, RETURNS, 4).penalty.sum(axis=-1),
    "robustness": lambda r: bikejax.robustness(scenarios(r), 1).regret[1],
    "average_curves": lambda r: bikejax.average_curves(scenarios(r), [1, 3]).penalty[..., 2],
    "simulate_events": lambda r: bikejax.simulate_events(
        EVENTS, 2, rental_penalty=r[..., 0], return_penalty=r[..., 1]
    ).penalty[..., 1],
}
# Their results are whole numbers or random, so each has a test of its own.
OTHERS = {"simulate", "noisy_demand", "target_for_events", "choose_method"}
# Its stations are not a batch, so tests/networks has its transforms.
OTHERS |= {"network_losses"}
NETWORK = bikejax.Network([2, 2], [0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 0, 1], 5, 2)
KNOWN_ONLY = {
    "allocate_fleet": lambda r: bikejax.allocate_fleet(curves(r), 3).penalty,
    "best_capacity": lambda r: bikejax.best_capacity(frontier(r), 0.1).total.sum(),
    "search_capacity": lambda r: bikejax.search_capacity(r, RETURNS, [2, 4], 0.1).total.sum(),
    "move_docks": lambda r: bikejax.move_docks(r, RETURNS, 4, 1).penalty.sum(),
    "route_trucks": lambda r: bikejax.route_trucks(curves(r), [0, 4], TRAVEL, 1, iterations=5).saving.sum(),
    "dispatch_policy": lambda r: bikejax.dispatch_policy(r, RETURNS, 4, TRAVEL, 1, shift=(0, 60)).price,
    "network_targets": lambda r: bikejax.network_targets(NETWORK, r.ravel()),
    "simulate_network": lambda r: bikejax.simulate_network(NETWORK, r.ravel(), [1, 1]).minutes,
}
TRANSFORMS = {"jit": jax.jit, "vmap": jax.vmap, "grad": lambda f: jax.grad(lambda r: f(r).sum())}


def test_the_tables_hold_every_array_function():
    # A function counts unless it is known to work on tables, so a new package cannot slip past.
    on_tables = "bikejax.jobs", "bikejax.examples", "bikejax.validation", "bikejax.report"
    public = {name: getattr(bikejax, name) for name in bikejax.__all__}
    modules = {name: f.__module__ for name, f in public.items() if inspect.isfunction(f)}
    # The function of a job has the package itself as its module.
    functions = {name for name, module in modules.items() if module != "bikejax" and not module.startswith(on_tables)}
    assert functions == {name.split()[0] for name in TRACEABLE} | OTHERS | set(KNOWN_ONLY)


@pytest.mark.parametrize("name", TRACEABLE)
def test_the_eager_answer_or_nan(name):
    function = TRACEABLE[name]
    eager, none = np.asarray(function(GOOD)), GOOD[:0]
    with pytest.raises(InputError, match="-1e-09"):
        function(BAD)
    assert function(none).shape == (0,)
    for traced in jax.jit(function), jax.jit(jax.vmap(function)):
        np.testing.assert_allclose(traced(GOOD), eager, 1e-9)
        np.testing.assert_allclose(traced(BAD), [eager[0], np.nan], 1e-9)
        assert traced(none).shape == (0,)

    gradient = jax.jit(TRANSFORMS["grad"](function))
    slopes = np.transpose([(function(GOOD + h) - function(GOOD - h)) / 2e-5 for h in 1e-5 * np.eye(2)[:, None]])
    np.testing.assert_allclose(gradient(GOOD), slopes, atol=1e-6)
    np.testing.assert_allclose(gradient(BAD), [slopes[0], [np.nan] * 2], atol=1e-6)
    assert gradient(none).shape == (0, 2)


@pytest.mark.parametrize("name", KNOWN_ONLY)
def test_a_function_that_needs_known_values_says_so(name):
    for transform in TRANSFORMS.values():
        with pytest.raises(InputError, match=f"{name} needs known values"):
            transform(KNOWN_ONLY[name])(GOOD)


def test_known_values_may_be_closed_over():
    assert jax.jit(lambda: KNOWN_ONLY["move_docks"](GOOD))() == KNOWN_ONLY["move_docks"](GOOD)
    with pytest.raises(InputError, match="replications is traced"):
        jax.jit(lambda n: bikejax.simulate(GOOD, RETURNS, 4, replications=n))(5)


def test_nan_in_every_mode_and_for_that_station_alone():
    def penalty(rates, returns=RETURNS):
        return bikejax.penalty_curves(rates, returns, 4).penalty[..., 2]

    assert np.isnan(jax.grad(penalty)(np.array([np.nan, 1.0]))).all()
    assert np.isnan(jax.jit(jax.hessian(penalty))(BAD[1])).all()
    # Tangents that would cancel.
    moved = jax.jit(lambda r: jax.jvp(penalty, [r], [np.array([[1.0, -1.0]] * 2)])[1])(BAD)
    assert np.isnan(moved).tolist() == [False, True]
    shared = jax.jit(jax.grad(lambda returns, rates: penalty(rates, returns)[0]))
    np.testing.assert_allclose(shared(RETURNS, BAD), shared(RETURNS, GOOD))
    assert np.isfinite(shared(RETURNS, BAD)).all()


def test_simulations():
    def penalty(rates, price=1.0):
        return bikejax.simulate(rates, RETURNS, 4, replications=20, rental_penalty=price).penalty[..., 2]

    np.testing.assert_allclose(jax.jit(penalty)(BAD), [penalty(GOOD)[0], np.nan])
    assert penalty(GOOD[:0]).shape == jax.vmap(penalty)(GOOD[:0]).shape == (0,)
    for function in penalty, jax.jit(penalty):
        with pytest.raises(InputError, match="no derivative"):
            jax.grad(function)(GOOD[0])
    assert jax.grad(penalty, 1)(GOOD[0], 1.0) == pytest.approx(float(penalty(GOOD[0], 2.0) - penalty(GOOD[0])))
    target = jax.jit(lambda events: bikejax.target_for_events(events, 2))
    assert target(np.stack([EVENTS, 2 * EVENTS])).tolist() == [2, -1]
    assert target(np.zeros((0, 1, 5))).shape == bikejax.choose_method(GOOD[:0], RETURNS, 4).shape == (0,)
    noisy = jax.jit(lambda error: bikejax.noisy_demand(GOOD, GOOD, 3, error)[0])
    np.testing.assert_allclose(noisy(0.1), bikejax.noisy_demand(GOOD, GOOD, 3)[0])
    assert np.isnan(noisy(1.5)).all()


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (bikejax.timeline, {"stock": 2}),
        (bikejax.best_visit, {}),
        (bikejax.long_run, {}),
        (bikejax.steady_state, {}),
        (bikejax.simulate, {"replications": 20}),
        (bikejax.penalty_envelope, {"grid": bikejax.Grid(5), "minutes": 5}),
        (lambda rentals, returns, capacity, **more: bikejax.simulate_events(EVENTS, capacity, **more), {}),
        (lambda rentals, returns, capacity, **more: bikejax.target_for_events(EVENTS, capacity, **more), {}),
    ],
)
def test_each_function_that_advises_max_capacity_takes_it(function, arguments):
    with pytest.raises(InputError, match="Pass max_capacity"):
        jax.jit(lambda c: function(GOOD, RETURNS, c, **arguments))(4)
    traced = jax.jit(lambda c: function(GOOD, RETURNS, c, max_capacity=6, **arguments))(4)
    eager = function(GOOD, RETURNS, 4, **arguments)
    for ours, theirs in zip(*map(jax.tree.leaves, (traced, eager)), strict=True):
        np.testing.assert_allclose(np.asarray(ours)[tuple(map(slice, theirs.shape))], theirs, 1e-9, 1e-12)


def test_a_traced_stock_that_does_not_fit():
    def at(rates, stock):
        return bikejax.penalty_curves(rates, RETURNS, 4, max_capacity=6).at(stock).penalty

    both = jax.jit(jax.vmap(jax.value_and_grad(at), (None, 0)))
    values, slopes = both(GOOD[0], np.array([2, -1, 2.7, np.nan, 5, 7, 1e12]))
    assert values[0] == pytest.approx(oracle.penalty(GOOD[0], RETURNS, 4)[2])
    assert np.isnan(values).tolist() == np.isnan(slopes).all(axis=1).tolist() == [False] + [True] * 6


def test_a_tolerance_for_each_station():
    three = bikejax.penalty_curves([[6.0, 1.0]] * 3, RETURNS, 2)
    tolerance = np.array([0.0, 0.0, 5.0])
    assert three.stock_range(tolerance)[0].tolist() == three.stock_range(tolerance[:, None])[0].tolist() == [2, 2, 0]
    assert jax.jit(three.stock_range)(tolerance - [0, 1, 0])[0].tolist() == [2, -1, 0]
    assert dataclasses.replace(three, penalty=three.penalty * np.nan).stock_range()[1].tolist() == [-1] * 3
    with pytest.raises(InputError, match="do not match"):
        three.stock_range(np.ones(2))


def test_traced_weights():
    two = bikejax.penalty_curves([[8.0], [1.0]], [[1.0], [3.0]], 10, max_capacity=12)
    average = jax.jit(lambda weights: bikejax.average_curves(two, weights))
    assert [average(np.array(w)).target for w in ([1.0, 1.0], [0.0, 1.0], [-1.0, 2.0], [0.0, 0.0])] == [8, 3, -1, -1]
    slope = jax.grad(lambda weights: average(weights).penalty[4])(np.array([0.0, 1.0]))
    np.testing.assert_allclose(slope, [two.penalty[0, 4] - two.penalty[1, 4], 0], atol=1e-12)


@pytest.mark.slow
def test_traced_queues_grow_as_known_ones_do():
    def penalty(rate):
        return bikejax.penalty_curves(rate, [1.0], 5, patience=Patience(math.inf), minutes=60).penalty[5]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(penalty)))(np.array([[60.0], [1500.0]]))
    assert values[0] == pytest.approx(float(penalty([60.0])), 1e-8)
    assert slopes[0, 0] == pytest.approx(float(penalty([60.01]) - penalty([59.99])) / 0.02, 1e-6)
    # No queue of up to 1,000 is enough.
    assert np.isnan([values[1], slopes[1, 0]]).all()


@pytest.mark.slow
def test_traced_queues_grow_for_a_timeline():
    def empty(rate):
        return bikejax.timeline(rate, [70.0], 5, 5, patience=Patience(math.inf), minutes=60).cost_to_go[0]

    np.testing.assert_allclose(jax.vmap(empty)(np.array([[130.0]]))[0], empty([130.0]), 1e-8)
