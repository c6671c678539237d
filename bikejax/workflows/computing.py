"""The setting in which every job computes, and a city's curves in it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from bikejax._errors import InputError
from bikejax._options import Options
from bikejax.chain.native import Native
from bikejax.chain.solve import Devices, default_device, native_for
from bikejax.chain.tiling import single_use
from bikejax.station.curves import choose_method, curves_of
from bikejax.station.patience import Patience
from bikejax.station.results import Curves
from bikejax.station.solving import as_problem, solve
from bikejax.station.stations import Stations, check_stations
from bikejax.station.timeline import Outlook, outlook
from bikejax.workflows.city import City, Stocks


def _local_devices(choice: str) -> list[Any]:
    try:
        return jax.local_devices(backend=None if choice == "auto" else choice)
    except RuntimeError:
        raise InputError('JAX finds no GPU. Install it with pip install ".[cuda]", or pass --device cpu.') from None


def shared_over(options: Options) -> Devices:
    """The devices to share the stations over, if there are several."""
    return tuple(devices) if len(devices := _local_devices(options.device)) > 1 else None


@contextlib.contextmanager
def computing(device: str) -> Iterator[None]:
    with jax.enable_x64(True), jax.default_device(_local_devices(device)[0]), single_use():
        yield


class Solved(NamedTuple):
    # NumPy arrays of shape `(day, station, stock)`.
    curves: Curves
    # With the lengths of their queues settled, so that nothing searches for them again.
    stations: Stations
    kernels: frozenset[str]
    platform: str
    native: Native

    def outlook(self, stock: Stocks, device: str) -> Outlook:
        """The day from those stocks. Only a report needs it, so it is not computed until then."""
        with computing(device):
            return jax.tree.map(np.asarray, outlook(self.stations, stock.ravel()))


def solve_city(options: Options, city: City, patience: Patience | None = None) -> Solved:
    stations = check_stations(*city.arrays, **options.prices, patience=patience, minutes=city.demand.minutes)
    solution = solve(stations, options.method, shared_over(options))
    native = native_for(type(as_problem(solution.stations).model))
    kernels = choose_method(*city.arrays).ravel().tolist() if options.method == "auto" else [options.method]
    curves = city.cut(curves_of(solution))
    return Solved(curves, solution.stations, frozenset(kernels), default_device().platform, native)
