"""Settings for the tests, the benchmarks and the examples in docstrings."""

import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import bikejax

# For test workers and other child processes. Threads only slow BLAS down on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
