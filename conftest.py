"""Settings for the tests, the benchmarks and the examples in docstrings."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

# For test workers and other child processes too. Threads only slow BLAS down on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest
from hypothesis import HealthCheck, settings

import bikejax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_UNOPTIMISED = "jax_disable_most_optimizations"


def pytest_configure(config):
    """Tests compile far more than they compute, so all their processes share one new cache and a quick compiler.

    Benchmarks get neither. Setting `XLA_FLAGS`, even to nothing, keeps the compiler that users have.
    """
    if any("benchmarks" in argument for argument in config.args):
        return
    quick = "--xla_cpu_parallel_codegen_split_count=1"
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = quick + " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
        if _UNOPTIMISED in jax.config.values:
            os.environ[_UNOPTIMISED.upper()] = "1"
            jax.config.update(_UNOPTIMISED, True)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="bikejax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    shared = {
        "jax_compilation_cache_dir": os.environ["JAX_COMPILATION_CACHE_DIR"],
        "jax_persistent_cache_min_compile_time_secs": 0.05,
        "jax_traceback_in_locations_limit": 0,
    }
    for name, value in shared.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)
    # Tracing makes millions of small objects, and few cycles.
    gc.set_threshold(100_000)


@pytest.fixture
def optimised():
    """For a test that computes more than it compiles."""
    if unoptimised := jax.config.values.get(_UNOPTIMISED):
        jax.config.update(_UNOPTIMISED, False)
    yield
    if unoptimised:
        jax.config.update(_UNOPTIMISED, True)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    """Nothing that a test writes lands in the checkout or in the user's cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BIKEJAX_CACHE", "off")


@pytest.fixture(scope="session")
def thesis():
    return bikejax.thesis_stations()


@pytest.fixture(scope="session")
def peaks(thesis):
    """Rentals and returns of the thesis's `peaks_symmetric`."""
    row = thesis.names.index("peaks_symmetric")
    return thesis.rentals[row], thesis.returns[row]


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).resolve().parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the operators' data is not in ../shared/data; it is not ours to ship")
    return folder
