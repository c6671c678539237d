"""What several jobs have to say."""

from __future__ import annotations

from typing import Any, NamedTuple

import polars as pl

from bikejax._ledger import counted
from bikejax.chain.native import Native
from bikejax.demand.estimators import Censoring
from bikejax.demand.rates import Demand
from bikejax.io.demand_table import censoring_frame
from bikejax.report.summary import by_day, headed, top
from bikejax.workflows.city import City, Stocks
from bikejax.workflows.computing import Solved


def stencil_line(native: Native) -> dict[str, str]:
    path = f"compiled, for {native.instruction_set}" if native.instruction_set else "JAX"
    return {"Stencil": f"{path} ({native.reason})"}


def method_line(solved: Solved) -> dict[str, str]:
    kernels = " and ".join(sorted(solved.kernels, reverse=True))
    return {"Method": f"{kernels}, exact, float64, on the {solved.platform.upper()}"} | stencil_line(solved.native)


def stations_covered(city: City) -> str:
    enough = "" if city.active.all() else f", {city.active.sum():,} with enough evidence"
    return counted(len(city.active), "stations") + enough


class Remarks(NamedTuple):
    figures: dict[str, str]
    tables: dict[str, pl.DataFrame]
    facts: dict[str, Any]


def turned_away(demand: Demand, censoring: Censoring | None, names: pl.DataFrame | None = None) -> Remarks:
    if censoring is None:
        return Remarks({}, {}, {})
    riders = (demand.rates - censoring.served.rates).sum(axis=(0, 2, 3)).clip(0)
    shown = censoring_frame(demand, censoring).with_columns(
        turned_away=pl.col("rentals") + pl.col("returns") - pl.col("served_rentals") - pl.col("served_returns"),
        **{name: pl.format("{}%", (100 * pl.col(name)).round().cast(int)) for name in ("time_empty", "time_full")},
    )
    worst = top(shown.filter(pl.col("turned_away") >= 0.05), "turned_away")
    worst = worst if names is None else worst.join(names, "station_id", maintain_order="left")
    table = headed(worst, "station_id", "name", "day", "turned_away", "time_empty", "time_full")
    figures = {"Riders turned away a day in the past": by_day(demand.days, riders)}
    return Remarks(figures, {"Stations that turned most riders away": table}, {"turned_away": riders.tolist()})


def fleet_remarks(city: City, stock: Stocks, bikes: int | None) -> tuple[list[str], list[str]]:
    """The notes and the warnings for a fixed fleet, where some stations have no demand."""
    if bikes is None or not (idle := ~city.active).any():
        return [], []
    if spare := stock[0, idle].sum():
        return [], [
            f"The stations with demand hold {bikes - spare:,} bikes. The other {spare:,} go to stations with none."
        ]
    return [
        f"None of the fleet goes to the {counted(idle.sum(), 'stations')} with little or no demand in the input."
    ], []
