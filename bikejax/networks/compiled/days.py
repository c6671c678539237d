"""Calling the compiled days. They run without Python's lock, so each core takes some of them."""

from __future__ import annotations

import ctypes
import dataclasses
import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import cpu_cores
from bikejax.compiled import native
from bikejax.networks.choices import Choices
from bikejax.networks.network import Network, NetworkLosses

_SIZES = ("stations", "flows", "intervals", "plans", "days")
_WHOLE = ("capacity", "origin", "destination", "interval", "minutes", "choices", "stocks")
_REAL = ("trips", "trip_minutes", "detours")
# One call follows about this many riders, a tenth of a second's work, so that Ctrl-C is soon heard.
_RIDERS_A_CALL = 5_000_000


class _Given(ctypes.Structure):
    """In the order of days.cc."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in _SIZES),
        ("lost_minutes", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in (*_WHOLE, *_REAL, "losses", "spill")),
    )


@functools.cache
def _library() -> ctypes.CDLL:
    library = native.library()
    library.bikejax_riders_new.argtypes = [ctypes.POINTER(_Given)]
    library.bikejax_riders_new.restype = ctypes.c_void_p
    library.bikejax_riders_follow.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64]
    library.bikejax_riders_follow.restype = ctypes.c_bool
    library.bikejax_riders_free.argtypes = [ctypes.c_void_p]
    library.bikejax_riders_free.restype = None
    return library


def followed(
    network: Network,
    choices: Choices,
    trips: Float[np.ndarray, " flow"],
    plans: Int[np.ndarray, "plan station"],
    days: int,
    seed: int,
    spill: Int[np.ndarray, "plan side station station"] | None,
) -> NetworkLosses:
    """As `following.followed`."""
    losses = np.zeros((len(dataclasses.fields(NetworkLosses)), len(plans), days, len(network.capacity)))
    whole = (network.capacity, network.origin, network.destination, network.interval, network.minutes)
    arrays = [np.ascontiguousarray(array, np.int32) for array in (*whole, choices.stations, plans)]
    arrays += [np.ascontiguousarray(array, np.float64) for array in (trips, network.trip_minutes, choices.minutes)]
    sizes = (len(network.capacity), len(trips), len(network.minutes), len(plans), days)
    places = [None if array is None else array.ctypes.data for array in (*arrays, losses, spill)]
    given = _Given(*sizes, network.lost_minutes, *places)
    seeds = np.random.SeedSequence(seed).generate_state(days, np.uint64)

    calls = max(cpu_cores(), int(trips.sum() * len(plans) * days / _RIDERS_A_CALL))
    firsts = np.unique(np.linspace(0, days, calls + 1).astype(int)).tolist()
    riders = _library().bikejax_riders_new(given)
    follow = functools.partial(_library().bikejax_riders_follow, riders, seeds.ctypes.data)
    threads = ThreadPoolExecutor(cpu_cores())
    try:
        if not riders or not all(threads.map(follow, firsts, firsts[1:])):
            raise MemoryError("The simulation of the network ran out of memory.")
    finally:
        threads.shutdown(cancel_futures=True)
        _library().bikejax_riders_free(riders)
    return NetworkLosses(*losses)
