"""What a person reads of a sweep."""

from __future__ import annotations

from bikejax._ledger import counted
from bikejax.city.city import Tables
from bikejax.jobs.sweep.request import SweepRequest
from bikejax.jobs.sweep.shards import Work
from bikejax.jobs.sweep.steps import Swept
from bikejax.page.account import Account
from bikejax.page.remarks import stencil_line


def present(request: SweepRequest, work: Work, swept: Swept, tables: Tables) -> Account:
    docks = "its own capacity"
    if work.capacities is not None:
        docks = f"capacities {work.capacities[0]} to {work.capacities[-1]}"
    shards = f"{swept.shards:,} in {swept.folder}"
    if swept.resumed:
        shards += f", {swept.resumed:,} of them from an earlier run"
    return Account(
        title=f"Sweep of {counted(len(work.city.stations), 'stations')}",
        figures={"Each station": f"{counted(len(work.scenarios), 'scenarios')}, at {docks}", "Shards": shards},
        tables={},
        facts={"shards": swept.shards, "resumed": swept.resumed},
        assumptions=stencil_line(swept.native),
    )
