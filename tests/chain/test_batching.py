"""Tiles, shapes and devices."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import bikejax
from bikejax.chain import solve
from bikejax.chain.batching import threads
from bikejax.chain.model import Chains
from bikejax.chain.uniformization import Uniformization
from bikejax.chain.walk import Walk
from tests import oracle


def city(stations, seed=0, intervals=48):
    rng = np.random.default_rng(seed)
    rentals, returns = rng.gamma(0.5, 1, (2, stations, intervals)) * rng.lognormal(0, 1, (stations, 1))
    return rentals, returns, rng.integers(0, 41, stations)


def assert_sample_is_right(penalty, rentals, returns, capacity):
    # One station of each capacity.
    for i in np.unique(capacity, return_index=True)[1]:
        assert (
            oracle.error(np.asarray(penalty)[i, : capacity[i] + 1], oracle.penalty(rentals[i], returns[i], capacity[i]))
            < 1e-8
        )


@pytest.fixture
def jax_path(monkeypatch):
    monkeypatch.setenv("BIKEJAX_NATIVE", "off")


def test_a_large_batch_on_every_rung_compiles_once(jax_path):
    rentals, returns, capacity = city(700)
    assert_sample_is_right(bikejax.penalty_curves(rentals, returns, capacity).penalty, rentals, returns, capacity)
    shapes = threads._run_tiles._cache_size()
    bikejax.penalty_curves(*city(931, seed=1))
    assert threads._run_tiles._cache_size() == shapes


def test_a_large_traced_batch_and_its_gradient():
    rentals, returns, capacity = city(400)
    penalty, pullback = jax.vjp(lambda r: bikejax.penalty_curves(r, returns, capacity).penalty, rentals)
    assert_sample_is_right(penalty, rentals, returns, capacity)
    (gradient,) = pullback(np.tile(np.eye(41)[0], (400, 1)))
    step = 1e-5 * np.eye(48)[7]
    more, less = (bikejax.penalty_curves(rentals + k * step, returns, capacity).penalty[:, 0] for k in (1, 0))
    assert oracle.error(gradient[:, 7], (more - less) / 1e-5) < 1e-4


def test_a_large_batch_of_one_capacity():
    rentals, returns, _ = city(1000)
    assert_sample_is_right(bikejax.penalty_curves(rentals, returns, 23).penalty, rentals, returns, np.full(1000, 23))


def test_a_busy_or_large_station_gets_a_tile_of_its_own():
    rentals, returns, capacity = city(100)
    rentals[5] = 3000
    capacity[9] = 900
    calls = list(
        threads._calls(Uniformization(2), Walk(0, 900), Chains(rentals, returns, None, capacity.astype(float)))
    )
    assert {5, 9} <= {int(call.members[0]) for call in calls if call.width == 1}
    assert sorted(np.concatenate([call.members for call in calls])) == list(range(100))
    assert max(call.model.high for call in calls if len(call.members) > 1) == 64


@pytest.mark.parametrize("stations", [227, 228, 5000])
def test_arrays_on_either_side_of_the_size_that_gets_the_compilers_hint(jax_path, stations):
    """`vmap` makes one tile of 9 states by twice this many lanes. Float32 has the largest reductions."""
    rentals, returns = (rates.astype(np.float32) for rates in city(stations, intervals=3)[:2])

    def penalty(rentals, returns):
        return bikejax.penalty_curves(rentals, returns, 8).penalty[4]

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(penalty)))(rentals, returns)
    expected = [bikejax.penalty_curves(rentals + step * np.eye(3)[0], returns, 8).penalty[:, 4] for step in (0, 1e-6)]
    assert oracle.error(values, expected[0]) < 1e-4
    assert oracle.error(gradients[:, 0], (expected[1] - expected[0]) / 1e-6) < 1e-3


@pytest.fixture
def gpu_plan(monkeypatch):
    monkeypatch.setattr(solve, "platform_of", lambda devices: "gpu")


@pytest.mark.parametrize("method", ["uniformization", "expm"])
def test_the_gpu_tile_plan_on_the_cpu(gpu_plan, method):
    stations = city(37, intervals=3)
    assert_sample_is_right(bikejax.penalty_curves(*stations, method).penalty, *stations)


@pytest.mark.parametrize("method", ["uniformization", "expm"])
def test_values_frontier_and_gradients_lower_for_cuda(gpu_plan, method):
    rentals, returns, capacity = city(20, intervals=3)

    def everything(rentals):
        def total(rentals):
            curves = bikejax.penalty_curves(rentals, returns.astype(np.float32), capacity, method)
            frontier = bikejax.capacity_frontier(rentals, returns.astype(np.float32), [3, 9], method)
            return curves.penalty[:, 0].sum() + frontier.penalty.sum()

        return jax.value_and_grad(total)(rentals)

    unchecked = [
        jax.export.DisabledSafetyCheck.custom_call(name)
        for name in ("cusolver_getrf_ffi", "cu_lu_pivots_to_permutation")
    ]
    module = jax.export.export(jax.jit(everything), platforms=["cuda"], disabled_checks=unchecked)(
        rentals.astype(np.float32)
    ).mlir_module()
    assert "callback" not in module
    assert "xla_cpu" not in module
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)
    assert bool(products) == (method == "expm")


@pytest.mark.slow
def test_stations_sharded_over_virtual_devices():
    code = """
import jax, numpy as np, bikejax
from bikejax.chain import solve
from tests.chain.test_batching import assert_sample_is_right, city
devices, (rentals, returns, capacity) = jax.devices(), city(50, intervals=3)
assert len(devices) == 4

def gradient(devices):
    total = lambda r: bikejax.penalty_curves(r, returns, capacity, devices=devices).penalty[:, 0].sum()
    return jax.grad(total)(rentals)

for platform in ("cpu", "gpu"):
    solve.platform_of = lambda devices: platform
    solved = lambda rentals: bikejax.penalty_curves(rentals, returns, capacity, devices=devices).penalty
    assert len(jax.jit(solved)(rentals).devices()) == 4
    assert_sample_is_right(solved(rentals), rentals, returns, capacity)
np.testing.assert_allclose(gradient(devices), gradient(None), atol=1e-9)
frontiers = [bikejax.capacity_frontier(rentals, returns, [2, 9], devices=d).penalty for d in (devices, None)]
np.testing.assert_allclose(*frontiers, atol=1e-9)
"""
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu"}
    run = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | settings,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
