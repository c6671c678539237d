"""Where released code had the classes and functions that pickles name.

A pickle names each by the private module that it was in. That holds for a `Result` of format 1, and for the public
classes, such as `Routes`, in any release. An import of a module that is gone gets a stand-in from here.
"""

from __future__ import annotations

import importlib.abc
import importlib.machinery
import pkgutil
import sys
import types
from collections.abc import Callable
from typing import Any

# By the old module and the old name, where it is now. All are within `bikejax`.
_MOVED = {
    "chain.native": {"Native": "compiled.native:Native"},
    "coupled": {},
    "coupled.network": {"Network": "networks.network:Network", "NetworkLosses": "networks.network:NetworkLosses"},
    "decisions.fleet": {"Allocation": "decisions.bike_allocation:Allocation"},
    "demand.estimators": {"Censoring": "demand.estimate:Censoring"},
    "dispatching": {},
    "dispatching.choosing": {"Chooser": "compat.old_policies:OldChooser"},
    "dispatching.day": {"Shift": "trucks.fleet:Shift", "Work": "trucks.fleet:Handling"},
    "dispatching.policy": {
        "DispatchPolicy": "compat.old_policies:OldDispatchPolicy",
        "Stop": "trucks.dispatch.policy:Stop",
    },
    "dispatching.values": {"ValueTable": "compat.old_policies:OldValueTable"},
    "jobs.result": {"SingleTable": "jobs.result:Result"},
    "report.backtest": {"_page": "jobs.backtest.summary:_page"},
    "report.capacity": {"_page": "jobs.capacity.summary:_page"},
    "report.network": {"_page": "jobs.network.page:network_page"},
    "report.plan": {"_page": "jobs.plan.page:plan_page"},
    "report.route": {"_page": "compat.pickles_v1:route_page_v1"},
    "report.sensitivity": {"_page": "jobs.sensitivity.summary:_page"},
    "report.summary": {"Account": "report.summary:Summary"},
    "routing": {},
    "routing.routes": {"Routes": "trucks.routing.routes:Routes"},
    "station.mixed": {"MixedCurves": "ebikes.curves:MixedCurves"},
    "workflows": {},
    "workflows.backtest": {"Scores": "city.backtesting:PolicyScores"},
    "workflows.capacity": {
        "Brief": "city.docks.rules:DockRules",
        "Choice": "city.docks.rules:DockChoice",
        "Design": "city.docks.design:DockDesign",
    },
    "workflows.city": {"City": "city.city:City"},
    "workflows.computing": {"Solved": "city.solving:Solved"},
    "workflows.fleet": {"Fleet": "city.bike_allocation:CityAllocation"},
    "workflows.network": {"Targets": "city.network_plans:Targets", "Trial": "city.network_plans:Comparison"},
    "workflows.plan": {"Plan": "city.planning:Plan"},
    "workflows.route": {"Night": "compat.pickles_v1:NightV1", "Streets": "compat.pickles_v1:StreetsV1"},
}


def moved_from(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that had names which are now elsewhere, or are now other names."""
    moved = _MOVED[module.removeprefix("bikejax.")]

    def find(name: str) -> Any:
        if name not in moved:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"bikejax.{moved[name]}")

    return find


class _OldModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """It is asked last, so only for a module that no longer exists."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "bikejax" or rest not in _MOVED:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: types.ModuleType) -> None:
        vars(module)["__getattr__"] = moved_from(module.__name__)


def answer_to_old_names() -> None:
    sys.meta_path.append(_OldModules())
