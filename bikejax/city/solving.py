"""The setting in which every job computes, and a city's curves in it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax.chain.batching.tiling import single_use
from bikejax.chain.solve import Devices, Method, default_device, native_for
from bikejax.city.arrays import CityArrays, arrays_of
from bikejax.city.city import City, Stocks
from bikejax.compiled.native import Native
from bikejax.decisions.frontier import Frontier, capacity_frontier
from bikejax.options.shared import Options
from bikejax.station.curves import choose_method, curves_of
from bikejax.station.patience import Patience
from bikejax.station.results import Curves
from bikejax.station.solving import solve
from bikejax.station.stations import Stations
from bikejax.station.timeline import Outlook, outlook


def _local_devices(choice: str) -> list[Any]:
    backend = None if choice == "auto" else choice
    try:
        return jax.local_devices(backend=backend)
    except RuntimeError:
        raise InputError('JAX finds no GPU. Install it with pip install ".[cuda]", or pass --device cpu.') from None


def shared_over(options: Options) -> Devices:
    """The devices to share the stations over, or None if there is only one."""
    devices = _local_devices(options.device)
    if len(devices) == 1:
        return None
    return tuple(devices)


@contextlib.contextmanager
def computing(device: str) -> Iterator[None]:
    """Float64 on the chosen device, whatever the caller's settings are."""
    with jax.enable_x64(True), jax.default_device(_local_devices(device)[0]), single_use():
        yield


class Solved(NamedTuple):
    """A city's curves, and how they were computed."""

    # NumPy arrays of shape `(day, station, stock)`.
    curves: Curves
    # With the lengths of their queues settled, so that nothing searches for them again.
    stations: Stations
    kernels: frozenset[str]
    platform: str
    native: Native
    # As in `CityArrays`.
    asked: Int[np.ndarray, " boundary"] | None = None

    @property
    def target(self) -> Stocks:
        return np.asarray(self.curves.target, np.int64)

    def outlook(self, stock: Stocks, device: str) -> Outlook:
        """The day from those stocks. Only a report needs it, so it is not computed until then."""
        with computing(device):
            return jax.tree.map(np.asarray, outlook(self.stations, stock.ravel(), self.asked))


def solve_city(options: Options, city: City, patience: Patience | None = None) -> Solved:
    return solve_arrays(options, city, arrays_of(options, city), patience)


def solve_arrays(options: Options, city: City, arrays: CityArrays, patience: Patience | None = None) -> Solved:
    """For the city's stations, with other rates or penalties than their own."""
    solution = solve(arrays.as_stations(patience), options.method, shared_over(options))
    kernels: list[str] = [options.method]
    if options.method == "auto":
        kernels = choose_method(arrays.rentals, arrays.returns, arrays.capacity).ravel().tolist()
    return Solved(
        curves=city.cut(curves_of(solution)),
        stations=solution.stations,
        kernels=frozenset(kernels),
        platform=default_device().platform,
        native=native_for(),
        asked=arrays.asked,
    )


def solve_frontier(
    arrays: CityArrays, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices = None
) -> Frontier:
    """The best stock and its penalty at each of the capacities, in NumPy."""
    frontier = capacity_frontier(**arrays.keywords, capacities=capacities, method=method, devices=devices)
    return jax.tree.map(np.asarray, frontier)
