"""The main kernels on one synthetic city, each timed and compared with an independent computation."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._arrays import AnyArray
from bikejax._errors import InputError, count
from bikejax.chain.solve import default_device
from bikejax.city.arrays import DTYPES
from bikejax.city.solving import computing
from bikejax.examples.thesis import thesis_stations
from bikejax.station.arguments import check_stations
from bikejax.station.curves import penalty_curves
from bikejax.station.likelihood import log_likelihood
from bikejax.station.penalties import Penalties
from bikejax.station.timeline import timeline
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Midnight, Offers
from bikejax.trucks.dispatch.visits import visits
from bikejax.validation.by_scipy import PlainStation

# By precision, the largest error that passes, relative to the larger of 1 and the value.
_TOLERANCE = {"float64": 1e-8, "float32": 1e-3}
# SciPy is slow, so it checks only so many stations.
_CHECKED = 5
_TIMED_CALLS = 3
_DOCKS = (10, 60)
_VOLUMES = (0.1, 1.5)
# An imaginary step this small gives a derivative with no cancellation.
_STEP = 1e-30
# A truck's chance, and its costs for coming and for each bike.
_OFFER = (0.3, 0.8, 0.1)


class _Workload(NamedTuple):
    rentals: Float[np.ndarray, "station interval"]
    returns: Float[np.ndarray, "station interval"]
    capacity: Int[np.ndarray, " station"]
    penalties: Float[np.ndarray, "4 station interval"]


class _KernelCheck(NamedTuple):
    """`call` runs it on the city. `read` takes what SciPy is asked for from one station's part of that result."""

    call: Callable[[], Any]
    read: Callable[[Any, int], Any]
    expected: Callable[[int], Any]


def check_device(device: str = "auto", *, stations: int = 2200, precision: str | None = None) -> pl.DataFrame:
    """Runs the main kernels on a synthetic city, checks their answers against SciPy, and times them.

    Args:
        device: `"auto"`, `"cpu"` or `"gpu"`.
        stations: The size of the city.
        precision: `"double"` or `"single"`. By default both are checked.

    Returns:
        A row for each kernel and precision: `device, kernel, precision, first_seconds, seconds, error, passed`.
    """
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"--device is {device!r}. Choose auto, cpu or gpu.")
    if precision not in (None, *DTYPES):
        raise InputError(f"--precision is {precision!r}. Choose double or single.")
    dtypes = [dtype.name for name, dtype in DTYPES.items() if precision in (None, name)]
    city = _city(count("--stations", stations, 1))
    checked = np.unique(np.linspace(0, len(city.capacity) - 1, _CHECKED).astype(int)).tolist()
    rows = []
    with computing(device):
        for dtype in dtypes:
            for name, kernel in _kernels(city, dtype).items():
                first_seconds, result = _timed(kernel.call)
                seconds = min(_timed(kernel.call)[0] for _ in range(_TIMED_CALLS))
                error = np.max([_error(kernel.read(result, row), kernel.expected(row)) for row in checked])
                passed = bool(error < _TOLERANCE[dtype])
                rows.append((default_device().device_kind, name, dtype, first_seconds, seconds, error, passed))
    columns = ["device", "kernel", "precision", "first_seconds", "seconds", "error", "passed"]
    return pl.DataFrame(rows, columns, orient="row")


def _city(stations: int) -> _Workload:
    """The thesis's patterns of demand, at many volumes and sizes."""
    rng = np.random.default_rng(0)
    thesis = thesis_stations()
    pattern = np.arange(stations) % len(thesis.names)
    volume = rng.uniform(*_VOLUMES, (stations, 1))
    rentals, returns = (np.asarray(rates)[pattern] * volume for rates in (thesis.rentals, thesis.returns))
    return _Workload(
        rentals,
        returns,
        rng.integers(*_DOCKS, stations),
        rng.random((len(dataclasses.fields(Penalties)), *rentals.shape)),
    )


def _kernels(city: _Workload, precision: str) -> dict[str, _KernelCheck]:
    rates = jax.device_put((city.rentals.astype(precision), city.returns.astype(precision)), default_device())
    penalties = jax.device_put(city.penalties.astype(precision), default_device())
    half_full = city.capacity // 2
    # Each station is seen half full at both ends of the day, and at the end each bike has a cost.
    seen = np.full((len(half_full), city.rentals.shape[-1] + 1), np.nan)
    seen[:, 0] = seen[:, -1] = half_full
    later = np.tile(np.linspace(0, 1, city.capacity.max() + 1), (len(half_full), 1))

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

    @jax.jit
    def by_interval(rentals: jax.Array, returns: jax.Array, penalties: jax.Array) -> jax.Array:
        return penalty_curves(rentals, returns, city.capacity, penalties=Penalties(*penalties), minutes=1).penalty

    @jax.jit
    def likelihood(rentals: jax.Array, returns: jax.Array) -> jax.Array:
        return log_likelihood(rentals, returns, city.capacity, seen.astype(precision))

    def own_stocks(result: np.ndarray, row: int) -> np.ndarray:
        return result[row, : city.capacity[row] + 1]

    def plain(row: int, more_rentals: complex = 0) -> PlainStation:
        rentals = city.rentals[row] + more_rentals if more_rentals else city.rentals[row]
        return PlainStation(rentals, city.returns[row], city.capacity[row])

    return {
        "curves": _KernelCheck(lambda: curves(*rates), own_stocks, lambda row: plain(row).penalty()),
        "gradient": _KernelCheck(
            lambda: gradient(*rates),
            lambda result, row: result[row].sum(),
            lambda row: plain(row, _STEP * 1j).penalty()[half_full[row]].imag / _STEP,
        ),
        "timeline": _KernelCheck(
            lambda: empty(*rates),
            lambda result, row: result[row, -1],
            lambda row: plain(row).chances()[half_full[row], 0],
        ),
        "penalties by interval": _KernelCheck(
            lambda: by_interval(*rates, penalties),
            own_stocks,
            lambda row: plain(row)._replace(penalties=city.penalties[:, row]).penalty(),
        ),
        "likelihood": _KernelCheck(
            lambda: likelihood(*rates),
            lambda result, row: result[row],
            lambda row: np.log(plain(row).chances()[half_full[row], half_full[row]]),
        ),
        "periodic values": _KernelCheck(
            lambda: _cost_a_day_earlier(city, precision, later),
            own_stocks,
            lambda row: plain(row).with_offers(own_stocks(later, row), *_OFFER),
        ),
    }


def _cost_a_day_earlier(city: _Workload, precision: str, later: Float[np.ndarray, "station stock"]) -> AnyArray:
    """One round of the dispatch policy's search."""
    stations = check_stations(city.rentals.astype(precision), city.returns.astype(precision), city.capacity)
    day = SteppedDay(stations, np.arange(stations.intervals + 1.0), repeats=True)
    chance, coming, a_bike = np.outer(_OFFER, np.ones(stations.intervals))
    with_no_bikes = np.broadcast_to(np.arange(later.shape[-1]) == 0, later.shape)
    _, midnight = visits().once_round(day, Offers(chance, coming, a_bike, a_bike), Midnight(later, with_no_bikes))
    return midnight.cost


def _timed(call: Callable[[], Any]) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, np.asarray(result)


def _error(found: Any, expected: Any) -> float:
    return float(np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected))))
