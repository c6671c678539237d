"""Timing, and the table that `pytest benchmarks` prints at its end. Nothing here asserts a time."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import jax
import pytest

from benchmarks import results

ROOT = Path(__file__).parents[1]
# A process's own high-water mark. The figure that `wait4` gives also counts the parent's memory at the fork.
_REPORT_PEAK = """
import atexit, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr))
"""


@pytest.fixture(params=["on", "off"], ids=["compiled", "jax"])
def both_paths(request, monkeypatch):
    """Runs a benchmark with compiled code, and again on JAX alone."""
    monkeypatch.setenv("BIKEJAX_NATIVE", request.param)


@pytest.fixture
def race(benchmark):
    """Times several ways of doing one job and returns their answers.

    They take turns, so that a busy machine slows them alike, and each one's best time is kept.
    """

    def run(rounds, **contenders):
        answers = {name: jax.block_until_ready(function()) for name, function in contenders.items()}

        def take_turns():
            for name, function in contenders.items():
                # The other libraries' threads spin for a moment after their work.
                time.sleep(0.15)
                until = time.perf_counter() + 0.2
                while (start := time.perf_counter()) < until:
                    jax.block_until_ready(function())
                    results.record(name, time.perf_counter() - start)

        benchmark.pedantic(take_turns, rounds=rounds)
        benchmark.extra_info.update({name: results.BEST[results.named(name)] for name in contenders})
        return answers

    return run


@pytest.fixture
def process(tmp_path):
    """Runs Python code in a new process, and records its peak memory in MB under `name`."""

    def run(name, code, cache="cache", **variables):
        name = results.named(name)
        environment = os.environ | {"BIKEJAX_CACHE": cache, "PYTHONPATH": str(ROOT)} | variables
        # An installed package has its bytecode.
        environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(tmp_path / "bytecode")}
        environment.pop("OPENBLAS_NUM_THREADS", None)
        measured = _REPORT_PEAK * (sys.platform == "linux") + code
        done = subprocess.run([sys.executable, "-c", measured], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        if sys.platform == "linux":
            results.PEAK[name] = max(results.PEAK.get(name, 0), int(done.stderr.split()[-1]) / 1024)
        return done.stdout

    return run


def pytest_terminal_summary(terminalreporter):
    if results.BEST:
        machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
        terminalreporter.write(f"\n{machine}, JAX {jax.__version__} on the {jax.default_backend().upper()}\n\n")
        terminalreporter.write(results.table())
