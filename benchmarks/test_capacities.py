"""The frontier against that of a release, and the search against the frontier."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import bikejax
from benchmarks import results, workloads
from benchmarks.conftest import ROOT
from tests import oracle

RELEASE = "7bca8ba"
CAPACITIES = range(1, 101)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder with that release's package, compiled."""
    archive = subprocess.run(["git", "archive", RELEASE, "bikejax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"commit {RELEASE} is not in this checkout")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([sys.executable, folder / "bikejax/compiled/build.py"], check=True)
    return folder


def test_the_frontier_against_a_release(benchmark, process, release, both_paths):
    code = """
import pathlib, timeit, jax, numpy as np, bikejax
assert pathlib.Path(bikejax.__file__).is_relative_to({folder!r})
jax.config.update("jax_enable_x64", True); rates = np.load("rates.npy")
solve = lambda: np.asarray(bikejax.capacity_frontier(*rates, range(1, 101)).penalty)
np.save("{name}.npy", solve())
print(min(timeit.repeat(solve, number=1, repeat={repeat})))
"""
    np.save("rates.npy", workloads.city()[:2])
    repeat = 1 if results.is_jax_alone() else 4

    def take_turns():
        for name, folder in {"frontier_now": str(ROOT), "frontier_released": str(release)}.items():
            seconds = process(name, code.format(folder=folder, name=name, repeat=repeat), PYTHONPATH=folder)
            results.record(name, float(seconds))

    benchmark.pedantic(take_turns, rounds=repeat)
    assert oracle.error(*map(np.load, Path().glob("frontier_*.npy"))) < 1e-8


def test_the_search_against_the_frontier(race, both_paths):
    rentals, returns, _ = workloads.city()
    answers = race(
        1 if results.is_jax_alone() else 8,
        search=lambda: bikejax.search_capacity(rentals, returns, CAPACITIES, dock_cost=0.1),
        frontier=lambda: bikejax.best_capacity(bikejax.capacity_frontier(rentals, returns, CAPACITIES), dock_cost=0.1),
    )
    np.testing.assert_array_equal(answers["search"].capacity, answers["frontier"].capacity)
    np.testing.assert_array_equal(answers["search"].target, answers["frontier"].target)
    assert oracle.error(answers["search"].total, answers["frontier"].total) < 1e-8
