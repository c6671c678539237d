"""The compiled stencil against its definition in JAX, on each instruction set that this machine has."""

import functools
import math
import operator
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st
from jax.sharding import Mesh, PartitionSpec

import bikejax
from bikejax.compiled import build, native
from bikejax.decisions import frontier as frontier_module, sensitivity
from bikejax.decisions.frontier import lowest_penalty
from bikejax.station.ahead import run_ahead
from bikejax.station.arguments import check_stations
from bikejax.station.distribution import chances_by_stock
from tests import oracle
from tests.chain.test_batching import city
from tests.samples import STATIONS, skip_for_lack, steady_demand

pytestmark = pytest.mark.usefixtures("optimised")
LANES = 19


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.delenv(native.VARIABLE, raising=False)
    if not (found := native.status()).instruction_set:
        skip_for_lack(found.reason)


@functools.cache
def program(path, dtype):
    """Curves and gradients of a traced batch. The path is chosen when it is traced."""

    def solve(rentals, returns, prices, capacity):
        options = {"rental_penalty": prices[0], "return_penalty": prices[1], "max_capacity": 1000}
        curves = bikejax.penalty_curves(rentals, returns, capacity, "uniformization", **options)
        return curves.at(capacity // 3).penalty.sum(), (curves.lost_rentals, curves.lost_returns, curves.penalty)

    shapes = [np.zeros((LANES, 3), dtype)] * 2 + [np.zeros((2, LANES), dtype), np.zeros(LANES, np.int32)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(native.VARIABLE, path)
        return jax.jit(jax.grad(solve, (0, 1, 2), has_aux=True)).lower(*shapes).compile()


def assert_close(ours, theirs, tolerance):
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        real = np.isfinite(b)
        np.testing.assert_array_equal(np.asarray(a)[~real], np.asarray(b)[~real])
        assert not real.any() or oracle.error(np.asarray(a)[real], np.asarray(b)[real]) < tolerance


@functools.cache
def random_case(seed, dtype):
    """With its answer from JAX. Rates are from 0 to a few hundred, and some are NaN or negative."""
    rng = np.random.default_rng(seed)
    rates = rng.gamma(0.5, 10 ** rng.uniform(-3, 2, (2, LANES, 1)), (2, LANES, 3)) * (rng.random((2, LANES, 3)) > 0.2)
    rates[0, rng.integers(LANES, size=2), 1] = np.nan, -1
    capacity = rng.integers(0, rng.choice([2, 9, 60, 1001]), LANES, np.int32)
    capacity[0] = 1000 * (seed % 4 == 0)
    case = *rates.astype(dtype), rng.uniform(0, 3, (2, LANES)).astype(dtype), capacity
    return case, program("off", np.float64)(*(x.astype(float) for x in case[:3]), capacity)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@pytest.mark.parametrize("seed", range(8))
def test_values_and_gradients_equal_jaxs(instruction_set, dtype, tolerance, seed):
    case, expected = random_case(seed, dtype)
    assert_close(program(instruction_set, dtype)(*case), expected, tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
def test_rates_at_the_limit(instruction_set, dtype, tolerance):
    rates = np.array([[1e5, 1e5, 0], [1e5, 0, 1e5]])

    def penalty(rates):
        return bikejax.penalty_curves(*rates, 8, "uniformization").penalty[3]

    value, gradient = jax.value_and_grad(penalty)(rates.astype(dtype))
    # The oracle's rounding is too large here for a short step, so the steps are long and the formula is of fifth order.
    around = [oracle.penalty(*(rates + 100 * step * np.eye(2, 3, -1)), 8)[3] for step in (-2, -1, 1, 2)]
    slope = np.dot([1, -8, 8, -1], around) / 1200
    assert oracle.error(value, oracle.penalty(*rates, 8)[3]) < tolerance
    assert oracle.error(gradient[1, 0], slope) < max(1e-6, 10 * tolerance)


@settings(max_examples=3)
@given(stations=st.integers(1, 40))
@example(stations=0)
@example(stations=1100)
def test_batches_from_none_upward(instruction_set, stations):
    rentals, returns, capacity = city(stations, stations, intervals=2)
    solve = jax.jit(jax.vmap(lambda *station: bikejax.penalty_curves(*station, max_capacity=40).penalty))
    penalty = np.asarray(solve(rentals, returns, capacity))
    assert penalty.shape == (stations, 41)
    for i in range(stations)[:: stations // 9 + 1]:
        assert oracle.error(penalty[i, : capacity[i] + 1], oracle.penalty(rentals[i], returns[i], capacity[i])) < 1e-8


def small_city(dtype):
    """With stations of no docks, of one, with no riders, with only one side's, and too busy for one piece."""
    rentals, returns, capacity = city(LANES, intervals=4)
    capacity[:3] = 0, 1, 2
    rentals[3] = returns[3] = returns[4] = rentals[5] = 0
    rentals[6, 1], returns[6, 1] = 210, 190
    return rentals.astype(dtype), returns.astype(dtype), capacity


def pushed_forward(rentals, returns, capacity):
    def curves(rentals, returns, price):
        curves = bikejax.penalty_curves(rentals, returns, capacity, return_penalty=price)
        return curves.lost_rentals, curves.penalty

    price = rentals.dtype.type(2)
    return jax.jvp(curves, (rentals, returns, price), (returns - 1, np.ones_like(rentals), price))


def with_patience(patience):
    def solve(*stations):
        curves = bikejax.penalty_curves(*stations, patience=patience, minutes=np.array([10, 30, 15, 15]))
        return curves.lost_rentals, curves.lost_returns, curves.rental_wait / 100, curves.return_wait / 100

    return solve


KINDS = {
    "forward mode": pushed_forward,
    "timeline": lambda *stations: bikejax.timeline(*stations, stations[-1] // 3, rental_penalty=2),
    "visit": lambda *stations: bikejax.best_visit(*stations, stations[-1] // 3).by_interval,
    "chances": lambda *stations: chances_by_stock(check_stations(*stations), stations[-1] // 3),
    "ahead": lambda *stations: run_ahead(*stations, stations[-1] // 3),
    "lowest": lambda *stations: lowest_penalty(check_stations(*stations), "uniformization").penalty,
    "mean patience": with_patience(bikejax.Patience(8, return_mean=math.inf, queues=(40, 3))),
    "tables of patience": with_patience(bikejax.Patience(joining=([0.9, 0.0, 0.5], [1.0, 0.25]))),
    "cut queues": lambda *stations: (
        bikejax.penalty_curves(*stations, patience=bikejax.Patience(8, queues=(0, 2)), minutes=15).cut_error / 100
    ),
}


@functools.cache
def by_jax(kind):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(native.VARIABLE, "off")
        return KINDS[kind](*small_city(np.float64))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_other_kinds_equal_jaxs(instruction_set, kind, dtype, tolerance):
    assert_close(KINDS[kind](*small_city(dtype)), by_jax(kind), tolerance)


def test_a_frontier_is_one_call_and_breaks_ties_as_jax_does(instruction_set, monkeypatch):
    rentals, returns, _ = city(7, intervals=3)
    rentals[0] = returns[0] = 0
    rentals[1] = returns[1]

    def frontier(rentals):
        return bikejax.capacity_frontier(rentals, returns, [13, 0, 1, 32, 6], return_penalty=np.arange(1, 8))

    assert jax.jit(frontier).lower(rentals).as_text().count("bikejax_stencil") == 1
    ours = frontier(rentals)
    monkeypatch.setenv(native.VARIABLE, "off")
    assert_close(ours, frontier(rentals), 1e-8)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@pytest.mark.parametrize("with_fines", [False, True])
def test_a_frontier_that_shares_work_equals_each_capacity_alone(instruction_set, dtype, tolerance, with_fines):
    """The rates change from next to none to hundreds, and often only one side has any."""
    rng = np.random.default_rng(0)
    shape = (frontier_module._STATIONS_FOR_SHARING + 3, 12)
    volume = np.sort(10 ** rng.uniform(-3, 1.5, (shape[0], 1)), axis=0)
    rates = (rng.gamma(0.4, volume, (2, *shape)) * (rng.random((2, *shape)) > 0.2)).astype(dtype)
    rates[:, 0] = 0
    rates[:, 1, :2] = [[50, 20], [75, 0]]
    charges = rng.uniform(0, 2, (4, *shape)) * (rng.random((4, *shape)) > 0.3)
    prices = {"penalties": bikejax.Penalties(*charges.astype(dtype)), "minutes": 1} if with_fines else {}
    capacities = np.array([70, 3, *range(0, 64, 3)])
    frontier = bikejax.capacity_frontier(*rates, capacities, **prices)

    curves = bikejax.penalty_curves(*rates.astype(float), capacities[:, None], **prices)
    lowest = np.min(curves.penalty, axis=-1).T
    at_target = np.take_along_axis(np.asarray(curves.penalty), np.asarray(frontier.target).T[..., None], axis=-1)
    assert_close([frontier.penalty, at_target[..., 0].T], [lowest, lowest], tolerance)
    if dtype == np.float64:
        np.testing.assert_array_equal(frontier.target, curves.target.T)


def test_calls_from_many_threads_neither_deadlock_nor_differ(compiled):
    rentals, returns, capacity = city(300)
    gradient = jax.jit(jax.grad(lambda r: bikejax.penalty_curves(r, returns, capacity).penalty[:, 0].sum()))

    def both(_):
        return np.asarray(bikejax.penalty_curves(rentals, returns, capacity).penalty), np.asarray(gradient(rentals))

    alone = both(0)
    with ThreadPoolExecutor(16) as pool:
        for answer in pool.map(both, range(48), timeout=300):
            np.testing.assert_equal(answer, alone)


@pytest.mark.parametrize("path", ["on", "off"])
def test_under_jit_the_penalty_alone_costs_one_curve(compiled, monkeypatch, path):
    monkeypatch.setenv(native.VARIABLE, path)
    marker = "bikejax_stencil" if path == "on" else "func.func private @_run_staged"

    def lowered(*fields):
        solve = jax.jit(lambda r: operator.attrgetter(*fields)(bikejax.penalty_curves(r, np.ones(3), 6)))
        return solve.lower(np.ones((5, 3))).as_text()

    one, all_three = lowered("penalty"), lowered("penalty", "lost_rentals", "lost_returns")
    assert one.count(marker) == all_three.count(marker) == 1
    assert "5x1x7x" in one
    assert "5x2x7x" not in one


def test_an_exported_program_holds_no_custom_call(compiled):
    def total(rentals):
        return (
            bikejax.penalty_curves(rentals, np.ones(2), 4).penalty[1]
            + bikejax.capacity_frontier(rentals, np.ones(2), [3]).penalty[0]
        )

    function, rentals = jax.jit(jax.value_and_grad(total)), np.array([3.0, 1.0])
    exported = jax.export.export(function)(rentals)
    assert "bikejax" not in exported.mlir_module().replace("bikejax/", "").replace("bikejax.", "")
    assert_close(exported.call(rentals), function(rentals), 1e-8)


def test_inside_shard_map(compiled):
    rentals, spec = city(4, intervals=3)[0], PartitionSpec("stations")

    def solve(rentals):
        return bikejax.penalty_curves(rentals, jnp.ones(3), 5).penalty

    sharded = jax.shard_map(solve, mesh=Mesh(np.array(jax.devices()[:1]), ("stations",)), in_specs=spec, out_specs=spec)
    assert_close(*(jax.jit(jax.value_and_grad(lambda r, f=f: f(r).sum()))(rentals) for f in (sharded, solve)), 1e-12)


@pytest.fixture
def reloaded(compiled):
    native._load.cache_clear()
    yield
    native._load.cache_clear()


def stencil_line():
    result = bikejax.plan(steady_demand(["1"]), STATIONS)
    assert result["plan"]["penalty"][0] == pytest.approx(oracle.penalty([2], [1], 4).min())
    return result.run["assumptions"]["Stencil"]


def test_the_record_says_which_path_ran(compiled, monkeypatch):
    assert stencil_line().startswith("compiled, for ")
    monkeypatch.setenv(native.VARIABLE, "off")
    assert stencil_line() == "JAX (BIKEJAX_NATIVE is off)"
    monkeypatch.setenv(native.VARIABLE, "fast")
    with pytest.raises(bikejax.InputError, match="BIKEJAX_NATIVE is 'fast'"):
        stencil_line()


def test_an_older_jaxlib_gets_jaxs_stencil(reloaded, monkeypatch):
    monkeypatch.setattr(native.jaxlib, "__version__", "0.4.1")
    assert "this is 0.4.1" in stencil_line()


@pytest.mark.parametrize(("compiler", "reason"), [("no-such-compiler", "no C++ compiler"), ("false", "build failed")])
def test_a_failed_build_gets_jaxs_stencil(reloaded, monkeypatch, tmp_path, compiler, reason):
    monkeypatch.setenv("CXX", compiler)
    assert build.compile_library(str(tmp_path)) == build.FAILURE
    monkeypatch.setattr(build, "HERE", str(tmp_path))
    assert reason in stencil_line()


def test_sensitivity_compiles_once():
    sizes = []
    for rentals in (2.0, 3.0):
        bikejax.sensitivity(steady_demand(["1", "2"], rentals), STATIONS, draws=0)
        sizes.append(sensitivity._gradient._cache_size())
    assert sizes[0] == sizes[1] > 0
