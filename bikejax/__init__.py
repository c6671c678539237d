"""Exact, batched and differentiable stock and dock planning for bike-share stations.

Names are imported on first use, so that `bikejax --help` does not wait for JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bikejax._errors import InputError
from bikejax._version import __version__

_EXPORTS = {
    "station.curves": ["choose_method", "penalty_curves", "penalty_envelope"],
    "station.events": ["simulate_events", "target_for_events"],
    "station.grid": ["Grid"],
    "station.long_run": ["long_run", "steady_state"],
    "station.patience": ["Patience"],
    "station.results": ["Curves", "Losses"],
    "station.simulation": ["Simulation", "simulate"],
    "station.timeline": ["Timeline", "timeline"],
    "decisions.capacity": ["CapacityChoice", "best_capacity"],
    "decisions.docks": ["DockPlan", "move_docks"],
    "decisions.fleet": ["Allocation", "allocate_fleet"],
    "decisions.frontier": ["Frontier", "capacity_frontier"],
    "decisions.robustness": ["Robustness", "average_curves", "noisy_demand", "robustness"],
    "decisions.visits": ["Visit", "best_visit"],
    "examples.thesis": ["thesis_stations"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = ["InputError", "__version__", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bikejax' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f"bikejax.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
