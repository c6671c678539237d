"""What a person reads of a sweep."""

from __future__ import annotations

from bikejax._ledger import counted
from bikejax.city.city import Tables
from bikejax.jobs.sweep.request import SweepRequest
from bikejax.jobs.sweep.shards import SweepWork
from bikejax.jobs.sweep.steps import Swept
from bikejax.report.remarks import stencil_line
from bikejax.report.summary import Summary


def present(request: SweepRequest, work: SweepWork, swept: Swept, tables: Tables) -> Summary:
    docks = "its own capacity"
    if work.capacities is not None:
        docks = f"capacities {work.capacities[0]} to {work.capacities[-1]}"
    shards = f"{swept.shards:,} in {swept.folder}"
    if swept.resumed:
        shards += f", {swept.resumed:,} of them from an earlier run"
    return Summary(
        title=f"Sweep of {counted(len(work.city.stations), 'stations')}",
        figures={"Each station": f"{counted(len(work.scenarios), 'scenarios')}, at {docks}", "Shards": shards},
        tables={},
        facts={"shards": swept.shards, "resumed": swept.resumed},
        assumptions=stencil_line(swept.native),
    )
