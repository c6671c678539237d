"""What a person reads of a sweep."""

from __future__ import annotations

from bikejax._ledger import counted
from bikejax._requests import SweepRequest
from bikejax.report.remarks import stencil_line
from bikejax.report.summary import Account
from bikejax.workflows.city import Tables
from bikejax.workflows.sweep import Shards, Work


def present(request: SweepRequest, work: Work, shards: Shards, tables: Tables) -> Account:
    docks = (
        "its own capacity" if work.capacities is None else f"capacities {work.capacities[0]} to {work.capacities[-1]}"
    )
    earlier = f", {shards.resumed:,} of them from an earlier run" if shards.resumed else ""
    figures = {
        "Each station": f"{counted(len(work.scenarios), 'scenarios')}, at {docks}",
        "Shards": f"{shards.total:,} in {shards.folder}{earlier}",
    }
    facts = {"shards": shards.total, "resumed": shards.resumed}
    return Account(
        f"Sweep of {counted(len(work.city.stations), 'stations')}",
        figures,
        {},
        facts,
        None,
        stencil_line(shards.native),
    )
