"""The program that a GPU gets. It is lowered for CUDA, and run on the CPU."""

import re
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bikejax
from benchmarks import workloads
from bikejax.chain import affine, solve, uniformization
from bikejax.station.arguments import check_stations
from bikejax.trucks.dispatch import visit_kernels
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Midnight, Offers
from bikejax.validation.by_scipy import PlainStation
from tests import oracle

pytestmark = pytest.mark.usefixtures("optimised")
CITY = workloads.city()


def programs(capacity):
    def value(rentals, returns):
        return bikejax.penalty_curves(rentals, returns, capacity).penalty[:, 5].sum()

    def by_interval(rentals, returns):
        penalties = bikejax.Penalties(1 + returns, 1 + rentals, empty=0.1, full=0.2)
        return bikejax.penalty_curves(rentals, returns, capacity, penalties=penalties, minutes=15).penalty[:, 5]

    def likelihood(rentals, returns):
        stocks = np.where(np.arange(rentals.shape[-1] + 1) % 4, np.nan, 5)
        return bikejax.log_likelihood(rentals, returns, capacity, stocks)

    def periodic(rentals, returns):
        steps = rentals.shape[-1]
        day = SteppedDay(check_stations(rentals, returns, capacity), np.arange(steps + 1.0), repeats=True)
        offers = Offers(*np.outer([0.3, 0.8, 0.1, 0.1], np.ones(steps)))
        five_bikes = np.tile(np.arange(capacity.max() + 1) == 5, (len(capacity), 1))
        conduct, midnight = visit_kernels.once_round(day, offers, Midnight(five_bikes, five_bikes))
        return jnp.concatenate([*conduct, *midnight], axis=-1)

    functions = {"value": value, "gradient": jax.value_and_grad(value, (0, 1))}
    functions |= {"penalties": by_interval, "likelihood": likelihood, "periodic": periodic}
    return {name: jax.jit(function) for name, function in functions.items()}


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


@pytest.mark.parametrize("name", ["penalties", "likelihood", "periodic"])
def test_the_other_kernels_for_cuda_need_no_host_and_give_the_cpus_answers(name):
    rates = CITY.rentals[:5, ::8] * 4, CITY.returns[:5, ::8] * 4
    program = programs(CITY.capacity[:5])[name]
    exported = for_cuda(program, *rates)
    assert "callback" not in exported.mlir_module()
    assert "@bikejax" not in exported.mlir_module()
    assert oracle.error(exported.call(*rates), program(*rates)) < 1e-8


@pytest.mark.parametrize("name", ["penalties", "likelihood", "periodic"])
def test_on_a_gpu_the_other_kernels_take_the_city_as_one_tile(name, monkeypatch):
    monkeypatch.setattr(solve, "platform_of", lambda devices: "gpu")
    module = for_cuda(programs(CITY.capacity)[name], *CITY[:2]).mlir_module()
    assert set(re.findall(r"tensor<121x(\d+)xf64>", module)) - {"1"} == {"2200"}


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


@pytest.mark.parametrize(
    ("name", "most"),
    [("value", 1000), ("gradient", 3000), ("penalties", 1000), ("likelihood", 1500), ("periodic", 2000)],
)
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
    assert done.stdout.count("passed") == 12

    right = PlainStation.intervals
    monkeypatch.setattr(PlainStation, "intervals", lambda station: [part * (1 + 1e-6) for part in right(station)])
    done = cli("check --stations 3 --precision double")
    assert done.exit_code == 1
    assert done.stdout.count("FAILED") == 6


def test_a_missing_gpu_is_named():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(bikejax.InputError, match="JAX finds no GPU"):
        bikejax.check_device("gpu")
