"""Opens a `Result` that was pickled in format 1.

That format holds the job's own values, with the function that makes the report from them, and names each by the
private module that it was in. Those that have moved are found through the table below.

The classes that such a pickle names must keep their fields in order, and the functions their arguments. Add only at
the end, with a default. `tests/jobs/test_stored_results.py` opens a stored pickle of each job.
"""

from __future__ import annotations

import pkgutil
import sys
import types
from collections.abc import Mapping
from typing import Any

from bikejax.jobs.pickles import Contents

# By the old module and the old name, where it is now. All are within `bikejax`.
_MOVED = {
    "chain.native": {"Native": "compiled.native:Native"},
    "report.summary": {"Account": "page.account:Account"},
    "report.backtest": {"_page": "jobs.backtest.account:_page"},
    "report.capacity": {"_page": "jobs.capacity.account:_page"},
    "report.network": {"_page": "jobs.network.page:network_page"},
    "report.plan": {"_page": "jobs.plan.page:plan_page"},
    "report.route": {"_page": "jobs.route.page:route_page"},
    "report.sensitivity": {"_page": "jobs.sensitivity.account:_page"},
    "workflows.backtest": {"Scores": "jobs.backtest.steps:Scores"},
    "workflows.capacity": {
        "Brief": "jobs.capacity.rules:Brief",
        "Choice": "jobs.capacity.choosing:Choice",
        "Design": "jobs.capacity.steps:Design",
    },
    "workflows.city": {"City": "city.city:City"},
    "workflows.computing": {"Solved": "city.solving:Solved"},
    "workflows.fleet": {"Fleet": "city.fleet:Fleet"},
    "workflows.network": {"Targets": "jobs.network.steps:Targets", "Trial": "jobs.network.comparing:Comparison"},
    "workflows.plan": {"Plan": "jobs.plan.steps:Plan"},
    "workflows.route": {"Night": "jobs.route.steps:Night", "Streets": "jobs.route.streets:Streets"},
}


class _OldModule(types.ModuleType):
    """Stands in for a module that is gone. It imports nothing until a pickle asks it for a name."""

    def __init__(self, name: str) -> None:
        super().__init__(f"bikejax.{name}")
        self._moved = _MOVED[name]

    def __getattr__(self, name: str) -> Any:
        if name not in self._moved:
            raise AttributeError(name)
        return pkgutil.resolve_name(f"bikejax.{self._moved[name]}")


def answer_to_old_names() -> None:
    for module in map(_OldModule, _MOVED):
        sys.modules.setdefault(module.__name__, module)


def unpack(state: Mapping[str, Any]) -> Contents:
    return Contents(state["tables"], state["_files"], state["run"], state["_account"])
