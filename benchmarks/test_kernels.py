"""The kernels against their peers. Each benchmark also checks that the answers agree."""

import functools
import platform
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest

import bikejax
from benchmarks import peers, results, workloads
from bikejax.chain.uniformization import thresholds
from tests import oracle


def both(curves):
    return np.stack([curves.lost_rentals, curves.lost_returns], axis=1)


def error(ours, theirs):
    real = np.isfinite(theirs)
    return oracle.error(ours[..., : theirs.shape[-1]][real], np.asarray(theirs)[real])


def test_uniform(race, both_paths):
    batch = workloads.uniform()
    sample = batch.every(128)
    answers = race(
        5,
        uniform=lambda: bikejax.penalty_curves(*batch),
        uniform_numba=lambda: peers.numba_stencil(*batch),
        uniform_scipy=lambda: peers.scipy_loop(*sample),
        uniform_thesis=lambda: peers.thesis_procedure(*sample),
        uniform_plain=lambda: peers.plain_jax(sample.rentals, sample.returns, 30),
        uniform_expm=lambda: bikejax.penalty_curves(*sample, "expm"),
    )
    ours = both(answers["uniform"])
    assert error(ours, answers["uniform_numba"]) < 1e-8
    assert max(error(ours[::128], answers[f"uniform_{peer}"]) for peer in ("scipy", "plain")) < 1e-8
    assert error(ours[::128], both(answers["uniform_expm"])) < 1e-8
    assert error(ours[::128], answers["uniform_thesis"]) < 0.05


def test_penalties(race):
    batch = workloads.city()
    charges = np.random.default_rng(0).uniform(0.5, 2, (4, *batch.rentals.shape))
    answers = race(
        8,
        penalties_plain=lambda: bikejax.penalty_curves(*batch),
        penalties_trips=lambda: bikejax.penalty_curves(*batch, penalties=bikejax.Penalties(*charges[:2])),
        penalties_all=lambda: bikejax.penalty_curves(*batch, penalties=bikejax.Penalties(*charges), minutes=1),
    )
    expected = oracle.charged_to_go(batch.rentals[0], batch.returns[0], batch.capacity[0], charges[:, 0])[0]
    assert error(np.asarray(answers["penalties_all"].penalty[0]), expected) < 1e-8
    assert error(both(answers["penalties_trips"]), both(answers["penalties_plain"])) < 1e-8


def test_city(race, both_paths):
    batch = workloads.city()
    single = [rates.astype(np.float32) for rates in batch[:2]]
    rates, penalty = jax.device_put(batch[:2]), jax.jit(lambda *r: bikejax.penalty_curves(*r, batch.capacity).penalty)
    gradient = jax.jit(jax.value_and_grad(lambda *r: penalty(*r).min(axis=-1).sum(), (0, 1)))
    forward = jax.jit(lambda rates, tangents: jax.jvp(penalty, rates, tangents))
    answers = race(
        8,
        city=lambda: bikejax.penalty_curves(*batch),
        city_single=lambda: bikejax.penalty_curves(*single, batch.capacity),
        city_penalty=lambda: penalty(*rates),
        city_gradient=lambda: gradient(*rates),
        city_forward=lambda: forward(rates, rates),
        city_numba=lambda: peers.numba_stencil(*batch),
        city_simple=lambda: peers.numba_straightforward(*batch),
        city_scipy=lambda: peers.scipy_loop(*batch.every(100)),
    )
    ours = both(answers["city"])
    assert max(error(ours, answers[f"city_{peer}"]) for peer in ("numba", "simple")) < 1e-8
    assert error(ours[::100], answers["city_scipy"]) < 1e-8
    exact = np.asarray(answers["city"].penalty)
    assert error(np.asarray(answers["city_single"].penalty), exact) < 1e-4
    chosen_in_single = exact[np.arange(len(exact)), answers["city_single"].target]
    print(
        f"Single precision's choices lose {chosen_in_single.sum() / exact.min(axis=-1).sum() - 1:.0e} of the penalty."
    )
    assert chosen_in_single.sum() < (1 + 1e-4) * exact.min(axis=-1).sum()
    # Scaling all rates moves each lowest penalty alike by forward and by reverse mode.
    along = np.asarray(answers["city_forward"][1])[np.arange(len(exact)), exact.argmin(axis=-1)].sum()
    assert along == pytest.approx(np.vdot(answers["city_gradient"][1], batch[:2]), rel=1e-8)


def test_the_other_kernels(race):
    batch = workloads.city()
    answers = race(
        5,
        others_city=lambda: bikejax.penalty_curves(*batch),
        city_timeline=lambda: bikejax.timeline(*batch, batch.capacity // 2),
        city_visit=lambda: bikejax.best_visit(*batch),
        city_patience=lambda: bikejax.penalty_curves(*batch, patience=bikejax.Patience(10), minutes=15),
        city_simulate=lambda: bikejax.simulate(*batch, replications=100),
    )
    exact = np.asarray(answers["others_city"].penalty)
    assert error(np.asarray(answers["city_timeline"].cost_to_go[:, 0]), exact) < 1e-8
    assert answers["city_simulate"].penalty[:, 5].sum() == pytest.approx(exact[:, 5].sum(), rel=0.01)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an instruction set of x86")
def test_on_avx2(benchmark, process):
    """In a process of its own, where Numba too compiles for a CPU that has no wider vectors."""
    code = """
import time, timeit, jax, numpy as np, bikejax; from benchmarks import peers, workloads
jax.config.update("jax_enable_x64", True); city = workloads.city()
both = lambda: bikejax.penalty_curves(*city).lost_rentals.block_until_ready(), lambda: peers.numba_stencil(*city)[:, 0]
np.testing.assert_allclose(*(solve() for solve in both), rtol=1e-8, atol=1e-8)
turns = [[time.sleep(0.15) or min(timeit.repeat(solve, number=1, repeat=8)) for solve in both] for _ in range(8)]
print(*np.min(turns, axis=0))
"""
    limits = {"BIKEJAX_NATIVE": "avx2", "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    ours, theirs = map(float, benchmark.pedantic(process, ("avx2", code), limits).split())
    results.record("avx2", ours)
    results.record("avx2_numba", theirs)
    assert ours > 0 < theirs


def test_the_peak_of_multiply_adds(benchmark):
    """The series needs two for each curve, stock and term."""
    source = Path(__file__).with_name("peak.cc")
    subprocess.run(["c++", "-O2", "-march=native", "-ffp-contract=fast", "-pthread", source, "-o", "peak"], check=True)
    a_second = float(benchmark.pedantic(subprocess.check_output, (["./peak"],)))
    rentals, returns, capacity = workloads.city()
    terms = 2 + 2 * np.searchsorted(thresholds(64, order=0), rentals + returns)
    results.record("city_at_peak", 4 * terms.sum(axis=1) @ (capacity + 1) / a_second)
    assert a_second > 0


def test_two_types(race):
    batch = workloads.city()
    electric = np.random.default_rng(0).uniform(0.2, 0.7, (len(batch.capacity), 1))
    rentals, returns = (np.stack([(1 - electric) * rates, electric * rates], axis=1) for rates in batch[:2])
    answers = race(
        3,
        mixed=lambda: bikejax.mixed_curves(rentals, returns, batch.capacity),
        mixed_split=lambda: bikejax.mixed_curves(rentals, returns, batch.capacity, split_docks=True),
        mixed_city=lambda: bikejax.penalty_curves(*batch),
    )
    assert answers["mixed"].penalty.shape == answers["mixed_split"].penalty.shape == (2200, 121, 121)
    free = bikejax.mixed_curves(rentals, returns, batch.capacity, switch=1, switch_penalty=0)
    assert error(np.asarray(free.penalty[:, 0]), answers["mixed_city"].penalty) < 1e-8


def test_two_cores(process):
    code = """
import os, timeit; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{}])
import jax, bikejax; from benchmarks import workloads; jax.config.update("jax_enable_x64", True)
*rates, capacity = workloads.city(); rates = jax.device_put(rates)
penalty = jax.jit(lambda *rates: bikejax.penalty_curves(*rates, capacity).penalty)
print(min(timeit.repeat(lambda: penalty(*rates).block_until_ready(), number=1, repeat=60)))
"""
    for cores in (1, 2, 1, 2):
        results.record(f"cores_{cores}", float(process("cores", code.format(cores))))
    assert results.BEST["cores_2"] > 0


def test_one_station(race):
    one = workloads.uniform(1)
    answers = race(5, one=lambda: bikejax.penalty_curves(*one), one_scipy=lambda: peers.scipy_loop(*one))
    assert error(both(answers["one"]), answers["one_scipy"]) < 1e-8


def test_gradient(race):
    batch = workloads.uniform()
    rates, sample = batch[:2], batch.every(512)[:2]

    def total(rates):
        return bikejax.penalty_curves(*rates, 30).penalty[:, 15].sum()

    gradient = jax.jit(jax.value_and_grad(total))
    plain = jax.jit(jax.grad(lambda rates: peers.plain_jax(*rates, 30)[..., 15].sum()))
    answers = race(
        5,
        gradient=lambda: gradient(rates),
        gradient_plain=lambda: plain(sample),
    )
    assert oracle.error(np.array(answers["gradient"][1])[:, ::512], answers["gradient_plain"]) < 1e-8


def test_patience(race):
    batch = workloads.uniform(256)
    answers = race(
        3,
        patience=lambda: bikejax.penalty_curves(*batch, patience=bikejax.Patience(10), minutes=15),
        patience_scipy=lambda: oracle.waiting(
            batch.rentals[2], batch.returns[2], 30, 15, oracle.exponential(10, 10), 16
        ),
    )
    assert oracle.error(answers["patience"].penalty[2], answers["patience_scipy"].sum(axis=0)) < 1e-8


@pytest.mark.parametrize("axis", workloads.GROWTH)
def test_growth(race, axis):
    batches = {f"{axis}_{size}": workloads.uniform(**{axis: size}) for size in workloads.GROWTH[axis][1:]}
    answers = race(3, **{name: functools.partial(bikejax.penalty_curves, *batch) for name, batch in batches.items()})
    for name, batch in batches.items():
        assert error(both(answers[name])[::10_000], peers.scipy_loop(*batch.every(10_000))) < 1e-8


@pytest.mark.parametrize(("docks", "rate"), [(d, r) for d, rates in workloads.CROSSOVER.items() for r in rates])
def test_crossover(race, docks, rate):
    solve = functools.partial(bikejax.penalty_curves, *np.full((2, 48, 4), rate / 2), docks)
    methods = {f"{method}_{docks}_{rate}": functools.partial(solve, method) for method in ("uniformization", "expm")}
    stencil, matrix = race(1, **methods).values()
    assert oracle.error(stencil.penalty, matrix.penalty) < 1e-8


def test_fleet(race):
    batch = workloads.city(2000)
    bikes, waiting = batch.capacity.sum() // 3, {"patience": bikejax.Patience(10), "minutes": 15}
    plain, patient = bikejax.penalty_curves(*batch), bikejax.penalty_curves(*batch, **waiting)
    answers = race(
        2,
        fleet=lambda: bikejax.allocate_fleet(plain, bikes),
        fleet_curves=lambda: bikejax.penalty_curves(*batch),
        fleet_patience=lambda: bikejax.allocate_fleet(patient, bikes),
        fleet_patience_curves=lambda: bikejax.penalty_curves(*batch, **waiting),
    )
    assert np.sum(answers["fleet"].stock.tolist()) == np.sum(answers["fleet_patience"].stock.tolist()) == bikes


def test_moving_docks(race):
    """The moves include computing every curve that they need."""
    rentals, returns, capacity = workloads.city(2000)
    capacity = np.minimum(capacity, 60)
    answers = race(
        2,
        docks=lambda: bikejax.move_docks(rentals, returns, capacity, 500, bikes=20_000, minimum=10, maximum=60),
        docks_frontier=lambda: bikejax.capacity_frontier(rentals, returns, range(10, 61)),
    )
    assert np.abs(np.asarray(answers["docks"].capacity) - capacity).sum() == 2 * 500


_CALLS = {
    "curves": "bikejax.penalty_curves(*city)",
    "gradient": "gradient(city[:2])",
    "frontier": "bikejax.capacity_frontier(*city[:2], range(1, 101))",
    "search": "bikejax.search_capacity(*city[:2], range(1, 101), 0.1)",
    # `dispatch_policy` would also take the driving times, whose own size grows with the square of the stations.
    "policy": "ValueTable(market_for(day(), [Timetable((Shift(360, 1320),))] * 20, Handling())).price",
}


@pytest.mark.parametrize("name", _CALLS)
def test_first_call_and_memory(benchmark, process, name):
    code = """
import time, jax, numpy as np, bikejax
from benchmarks import workloads
from bikejax.station.arguments import check_stations
from bikejax.trucks.dispatch.policy import Handling, Shift, Timetable, ValueTable, in_steps, market_for
jax.config.update("jax_enable_x64", True)
city, _ = workloads.city({stations}), bikejax.search_capacity
gradient = jax.jit(jax.value_and_grad(lambda r: bikejax.penalty_curves(*r, city.capacity).penalty[:, 5].sum()))
day = lambda: in_steps(check_stations(*city), np.full(96, 15), repeats=True)
for _ in range(2):
    start = time.perf_counter()
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves({call}))
    print(time.perf_counter() - start)
"""

    def run(stations):
        return process(f"{name}_{stations}", code.format(stations=stations, call=_CALLS[name]))

    first, second = map(float, benchmark.pedantic(run, (2200,)).split())
    results.record(f"first_{name}", first)
    results.record(f"second_{name}", second)
    assert len(run(22000).split()) == 2
