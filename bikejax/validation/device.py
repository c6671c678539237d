"""The main kernels on one synthetic city, each timed and compared with an independent computation."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
import scipy.linalg
from jaxtyping import Float, Int

from bikejax._errors import InputError, count
from bikejax.chain.solve import default_device
from bikejax.city.solving import computing
from bikejax.examples.thesis import thesis_stations
from bikejax.station.curves import penalty_curves
from bikejax.station.timeline import timeline

# By precision, the largest error that passes, relative to the larger of 1 and the value.
_TOLERANCE = {"float64": 1e-8, "float32": 1e-3}
# SciPy is slow, so it checks only so many stations.
_CHECKED = 5
_TIMED_CALLS = 3
_DOCKS = (10, 60)
_VOLUMES = (0.1, 1.5)
# An imaginary step this small gives a derivative with no cancellation.
_STEP = 1e-30


class _Workload(NamedTuple):
    rentals: Float[np.ndarray, "station interval"]
    returns: Float[np.ndarray, "station interval"]
    capacity: Int[np.ndarray, " station"]


class _KernelCheck(NamedTuple):
    """`call` runs it on the city. `read` takes what SciPy is asked for from one station's part of that result."""

    call: Callable[[], Any]
    read: Callable[[Any, int], Any]
    expected: Callable[[int], Any]


def check_device(device: str = "auto", *, stations: int = 2200) -> pl.DataFrame:
    """Runs the main kernels on a synthetic city, checks their answers against SciPy, and times them.

    Args:
        device: `"auto"`, `"cpu"` or `"gpu"`.
        stations: The size of the city.

    Returns:
        A row for each kernel and precision: `device, kernel, precision, first_seconds, seconds, error, passed`.
    """
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"--device is {device!r}. Choose auto, cpu or gpu.")
    city = _city(count("--stations", stations, 1))
    checked = np.unique(np.linspace(0, len(city.capacity) - 1, _CHECKED).astype(int)).tolist()
    rows = []
    with computing(device):
        for precision, tolerance in _TOLERANCE.items():
            for name, kernel in _kernels(city, precision).items():
                first_seconds, result = _timed(kernel.call)
                seconds = min(_timed(kernel.call)[0] for _ in range(_TIMED_CALLS))
                error = np.max([_error(kernel.read(result, row), kernel.expected(row)) for row in checked])
                passed = bool(error < tolerance)
                rows.append((default_device().device_kind, name, precision, first_seconds, seconds, error, passed))
    columns = ["device", "kernel", "precision", "first_seconds", "seconds", "error", "passed"]
    return pl.DataFrame(rows, columns, orient="row")


def _city(stations: int) -> _Workload:
    """The thesis's patterns of demand, at many volumes and sizes."""
    rng = np.random.default_rng(0)
    thesis = thesis_stations()
    pattern = np.arange(stations) % len(thesis.names)
    volume = rng.uniform(*_VOLUMES, (stations, 1))
    rentals, returns = (np.asarray(rates)[pattern] * volume for rates in (thesis.rentals, thesis.returns))
    return _Workload(rentals, returns, rng.integers(*_DOCKS, stations))


def _kernels(city: _Workload, precision: str) -> dict[str, _KernelCheck]:
    rates = jax.device_put((city.rentals.astype(precision), city.returns.astype(precision)), default_device())
    half_full = city.capacity // 2

    @jax.jit
    def curves(rentals: jax.Array, returns: jax.Array) -> jax.Array:
        return penalty_curves(rentals, returns, city.capacity).penalty

    @jax.jit
    @jax.grad
    def gradient(rentals: jax.Array, returns: jax.Array) -> jax.Array:
        return penalty_curves(rentals, returns, city.capacity).at(half_full).penalty.sum()

    @jax.jit
    def empty(rentals: jax.Array, returns: jax.Array) -> jax.Array:
        return timeline(rentals, returns, city.capacity, half_full).empty

    def by_scipy(row: int, more_rentals: complex = 0) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each stock at the end from each at the start, and the penalty from each."""
        day = _day_by_scipy(city.rentals[row] + more_rentals, city.returns[row], city.capacity[row])
        return day[:-1, :-1], day[:-1, -1]

    return {
        "curves": _KernelCheck(
            lambda: curves(*rates),
            lambda result, row: result[row, : city.capacity[row] + 1],
            lambda row: by_scipy(row)[1].real,
        ),
        "gradient": _KernelCheck(
            lambda: gradient(*rates),
            lambda result, row: result[row].sum(),
            lambda row: by_scipy(row, _STEP * 1j)[1][half_full[row]].imag / _STEP,
        ),
        "timeline": _KernelCheck(
            lambda: empty(*rates),
            lambda result, row: result[row, -1],
            lambda row: by_scipy(row)[0][half_full[row], 0].real,
        ),
    }


def _day_by_scipy(rentals: np.ndarray, returns: np.ndarray, capacity: int) -> np.ndarray:
    """The product of the intervals' exponentials. One more state, the last, sums the lost riders."""
    stocks = np.arange(capacity + 1)
    day = np.eye(capacity + 2)
    for rent, bring in zip(rentals, returns, strict=True):
        generator = np.zeros(day.shape, rentals.dtype)
        generator[stocks[1:], stocks[:-1]] = rent
        generator[stocks[:-1], stocks[1:]] = bring
        generator[stocks, stocks] = -generator.sum(axis=1)[:-1]
        generator[0, -1] += rent
        generator[capacity, -1] += bring
        day = day @ scipy.linalg.expm(generator)
    return day


def _timed(call: Callable[[], Any]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, np.asarray(result)


def _error(found: Any, expected: Any) -> float:
    return float(np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected))))
