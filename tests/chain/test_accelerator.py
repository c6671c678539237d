"""The program that a GPU gets. It is lowered for CUDA, and run on the CPU."""

import re
import types

import jax
import numpy as np
import pytest

import bikejax
from benchmarks import workloads
from bikejax.chain import affine, solve, uniformization
from bikejax.validation import device as check
from tests import oracle

pytestmark = pytest.mark.usefixtures("optimised")
CITY = workloads.city()


def programs(capacity):
    def value(rentals, returns):
        return bikejax.penalty_curves(rentals, returns, capacity).penalty[:, 5].sum()

    return {"value": jax.jit(value), "gradient": jax.jit(jax.value_and_grad(value, (0, 1)))}


def for_cuda(program, *rates):
    on_any_platform = [jax.export.DisabledSafetyCheck.platform()]
    return jax.export.export(program, platforms=["cuda"], disabled_checks=on_any_platform)(*rates)


@pytest.mark.parametrize("native", ["on", "off"])
def test_lowered_for_cuda_from_a_cpu_the_city_is_one_tile(native, monkeypatch):
    monkeypatch.setenv("BIKEJAX_NATIVE", native)
    module = for_cuda(programs(CITY.capacity)["value"], *CITY[:2]).mlir_module()
    assert set(re.findall(r"tensor<121x(\d+)xf64>", module)) <= {"1", "2200"}
    assert "tensor<121x2200xf64>" in module
    # The tiles, the intervals, and the terms of a trip have fixed counts. The pieces and the trips do not.
    assert module.count("stablehlo.while") == 5


def test_the_module_for_cuda_gives_the_right_answers_on_the_cpu():
    rentals, returns, capacity = CITY.rentals[:5, ::8] * 4, CITY.returns[:5, ::8] * 4, CITY.capacity[:5]
    gradient = programs(capacity)["gradient"]
    value, slopes = for_cuda(gradient, rentals, returns).call(rentals, returns)
    stations = zip(rentals, returns, capacity, strict=True)
    assert oracle.error(value, sum(oracle.penalty(*station)[5] for station in stations)) < 1e-8
    assert oracle.error(np.array(slopes), np.array(gradient(rentals, returns)[1])) < 1e-8


@pytest.fixture
def trips(monkeypatch):
    """Counts each test of a condition in the loops whose length is found at run time. Each makes a host wait."""
    counted = []

    def while_loop(condition, body, start):
        def counting(carry):
            jax.debug.callback(lambda: counted.append(1))
            return body(carry)

        jax.debug.callback(lambda: counted.append(1))
        return jax.lax.while_loop(condition, counting, start)

    def fori_loop(first, end, body, start):
        if isinstance(end, int):
            return jax.lax.fori_loop(first, end, body, start)
        _, result = while_loop(lambda carry: carry[0] < end, lambda carry: (carry[0] + 1, body(*carry)), (first, start))
        return result

    lax = types.SimpleNamespace(**vars(jax.lax) | {"while_loop": while_loop, "fori_loop": fori_loop})
    monkeypatch.setattr(uniformization, "lax", lax)
    monkeypatch.setattr(affine, "as_one_function", lambda function, *arguments: function(*arguments))
    monkeypatch.setattr(solve, "platform_of", lambda devices: "gpu")
    return counted


@pytest.mark.parametrize(("name", "most"), [("value", 1000), ("gradient", 3000)])
def test_the_host_seldom_waits(trips, name, most):
    """A tile's trips follow its fastest station in each interval, so those stations stand for the city."""
    fastest = np.unique((CITY.rentals + CITY.returns).argmax(axis=0))
    jax.block_until_ready(programs(CITY.capacity[fastest])[name](CITY.rentals[fastest], CITY.returns[fastest]))
    jax.effects_barrier()
    print(f"The {name} tests {len(trips):,} conditions.")
    assert 4 * CITY.rentals.shape[1] <= len(trips) <= most


def test_the_command_that_checks_a_device(cli, monkeypatch):
    done = cli("check --stations 3")
    assert done.exit_code == 0, done.output
    assert done.stdout.count("passed") == 6

    right = check._day_by_scipy
    monkeypatch.setattr(check, "_day_by_scipy", lambda *station: right(*station) * (1 + 1e-6))
    done = cli("check --stations 1")
    assert done.exit_code == 1
    assert "FAILED" in done.stdout


def test_a_missing_gpu_is_named():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(bikejax.InputError, match="JAX finds no GPU"):
        bikejax.check_device("gpu")
