"""What several jobs have to say."""

from __future__ import annotations

from bikejax._ledger import counted
from bikejax.workflows.city import City, Stocks
from bikejax.workflows.computing import Solved


def method_line(solved: Solved) -> dict[str, str]:
    kernels = " and ".join(sorted(solved.kernels, reverse=True))
    return {"Method": f"{kernels}, exact, float64, on the {solved.platform.upper()}"}


def fleet_remarks(city: City, stock: Stocks, bikes: int | None) -> tuple[list[str], list[str]]:
    """The notes and the warnings for a fixed fleet, where some stations have no demand."""
    if bikes is None or not (idle := ~city.demand.seen).any():
        return [], []
    if spare := stock[0, idle].sum():
        return [], [
            f"The stations with demand hold {bikes - spare:,} bikes. The other {spare:,} go to stations with none."
        ]
    return [f"None of the fleet goes to the {counted(idle.sum(), 'stations')} with no demand in the input."], []
