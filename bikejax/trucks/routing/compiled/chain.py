"""One chain of the compiled search. Its steps run without Python's lock, so chains can run side by side."""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import weakref
from typing import Any, get_type_hints

import numpy as np

from bikejax.compiled import native
from bikejax.trucks.routing.problem import IDLE, Problem, Tour
from bikejax.trucks.routing.rebuilding import log_promise
from bikejax.trucks.routing.settings import Settings

_C_TYPES: dict[type, Any] = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}
_WHOLE = np.ctypeslib.ndpointer(np.int64, flags="C")
_REAL = np.ctypeslib.ndpointer(np.float64, flags="C")
# No city has as many bikes, and the C++ counts them in an int.
_MOST_SPARE = 10**9


def _structure(types: dict[str, Any]) -> type[ctypes.Structure]:
    """The fields must be in the order of those in problem.h."""
    return type("Structure", (ctypes.Structure,), {"_fields_": list(types.items())})


_TRUCK = dict(capacity=int, back=float, leave=float, start=int, route_end=int, load=int, returnable=int, at_depot=int)
_Truck = _structure({name: _C_TYPES[kind] for name, kind in _TRUCK.items()})
_Settings = _structure({name: _C_TYPES[kind] for name, kind in get_type_hints(Settings).items()})
_SECONDS_AND_PRICES = (
    "stop_seconds",
    "pick_seconds",
    "drop_seconds",
    "driving_penalty",
    "slot_seconds",
    "shortfall_penalty",
)
_Problem = _structure(
    dict.fromkeys(("slots", "size", "width", "truck_count", "spare"), ctypes.c_int64)
    | dict.fromkeys((*_SECONDS_AND_PRICES, "usual_price"), ctypes.c_double)
    | dict.fromkeys(("pick", "drop", "prize", "spread", "hours", "travel", "log_promise"), ctypes.c_void_p)
    | dict.fromkeys(("station", "broken", "trucks"), ctypes.c_void_p)
)


def is_available() -> bool:
    return native.status().instruction_set is not None


@functools.cache
def _library() -> ctypes.CDLL:
    library = native.library()
    chain = ctypes.c_void_p
    whole = ctypes.c_int64
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "new": (chain, [ctypes.POINTER(_Problem), ctypes.POINTER(_Settings), ctypes.c_uint64]),
        "free": (None, [chain]),
        "offer": (ctypes.c_bool, [chain, whole, _WHOLE, whole]),
        "run": (ctypes.c_bool, [chain, whole, ctypes.c_double]),
        "tour": (whole, [chain, ctypes.c_bool, whole, _WHOLE, _WHOLE, _REAL]),
    }
    for name, (result, arguments) in signatures.items():
        function = getattr(library, f"bikejax_chain_{name}")
        function.restype = result
        function.argtypes = arguments
    return library


def _with_memory(outcome: Any) -> Any:
    if not outcome:
        raise MemoryError("The search for routes ran out of memory.")
    return outcome


class Chain:
    def __init__(self, problem: Problem, usual_price: float, settings: Settings, seed: int) -> None:
        nodes = problem.nodes
        reals = nodes.pick, nodes.drop, nodes.prize, nodes.spread, nodes.hours, problem.travel
        # The C++ only points to these, so they are kept here.
        self._arrays = [np.ascontiguousarray(array, np.float64) for array in reals]
        self._arrays.append(log_promise(problem, usual_price, settings).astype(np.float64))
        self._arrays += [np.ascontiguousarray(array, np.int64) for array in (nodes.station, nodes.broken)]
        self._trucks = (_Truck * len(problem.trucks))(
            *(_Truck(*(getattr(truck, name) for name in _TRUCK)) for truck in problem.trucks)
        )
        described = _Problem(
            *nodes.pick.shape,
            len(problem.trucks),
            min(problem.spare, _MOST_SPARE),
            *problem.handling,
            *(getattr(problem, name) for name in _SECONDS_AND_PRICES[3:]),
            usual_price,
            *(array.ctypes.data for array in self._arrays),
            ctypes.addressof(self._trucks),
        )
        self._size = problem.size
        self._chain = _with_memory(
            _library().bikejax_chain_new(described, _Settings(*dataclasses.astuple(settings)), seed)
        )
        weakref.finalize(self, _library().bikejax_chain_free, self._chain)

    def offer(self, truck: int, stops: list[int]) -> None:
        """Gives the truck these stops, if they gain more than its own. No other truck may have their stations."""
        _with_memory(_library().bikejax_chain_offer(self._chain, truck, np.array(stops, np.int64), len(stops)))

    def run(self, steps: int, spent: float) -> None:
        """At the temperature for that share of the budget."""
        _with_memory(_library().bikejax_chain_run(self._chain, steps, spent))

    def tours(self, *, best: bool) -> list[Tour]:
        stops, moves = np.zeros((2, self._size + 2), np.int64)
        figures = np.zeros(2)
        tours = []
        for truck in range(len(self._trucks)):
            count = _library().bikejax_chain_tour(self._chain, best, truck, stops, moves, figures)
            tour = Tour(stops[:count].tolist(), moves[: count + 2].tolist(), *figures.tolist())
            tours.append(tour if count else IDLE)
        return tours
