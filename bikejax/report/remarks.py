"""What several jobs have to say."""

from __future__ import annotations

from typing import Any, NamedTuple

import polars as pl

from bikejax._ledger import counted
from bikejax.city.city import City, Stocks
from bikejax.city.solving import Solved
from bikejax.compiled.native import Native
from bikejax.demand.estimate import Censoring
from bikejax.demand.rates import Demand
from bikejax.io.stored.demand_table import censoring_frame
from bikejax.report.wording import by_day, headed, top

# Fewer riders a day than this are not worth a row in a table or an arrow on a map.
FEWEST_RIDERS_SHOWN = 0.05


def stencil_line(native: Native) -> dict[str, str]:
    """The assumption that says whether compiled code ran, and why."""
    if native.instruction_set:
        return {"Stencil": f"compiled, for {native.instruction_set} ({native.reason})"}
    return {"Stencil": f"JAX ({native.reason})"}


def method_lines(solved: Solved) -> dict[str, str]:
    """The assumptions that say how the curves were computed."""
    kernels = " and ".join(sorted(solved.kernels, reverse=True))
    method = f"{kernels}, exact, {solved.stations.rentals.dtype}, on the {solved.platform.upper()}"
    return {"Method": method, **stencil_line(solved.native)}


def stations_covered(city: City) -> str:
    stations = counted(len(city.stations), "stations")
    if city.active.all():
        return stations
    return f"{stations}, {city.active.sum():,} with enough evidence"


class Remarks(NamedTuple):
    """Additions to a `Summary`."""

    figures: dict[str, str]
    tables: dict[str, pl.DataFrame]
    facts: dict[str, Any]


def turned_away(demand: Demand, censoring: Censoring | None, names: pl.DataFrame | None = None) -> Remarks:
    """How many riders were turned away in the past, and where. `names` has `station_id` and `name`."""
    if censoring is None:
        return Remarks({}, {}, {})
    riders = demand.total_by_day(demand.rates - censoring.served.rates).clip(0)
    by_station = censoring_frame(demand, censoring).with_columns(
        turned_away=pl.col("rentals") + pl.col("returns") - pl.col("served_rentals") - pl.col("served_returns"),
        time_empty=_per_cent("time_empty"),
        time_full=_per_cent("time_full"),
    )
    worst = top(by_station.filter(pl.col("turned_away") >= FEWEST_RIDERS_SHOWN), "turned_away")
    if names is not None:
        worst = worst.join(names, "station_id", maintain_order="left")
    table = headed(worst, "station_id", "name", "day", "turned_away", "time_empty", "time_full")
    return Remarks(
        figures={"Riders turned away a day in the past": by_day(demand.days, riders)},
        tables={"Stations that turned most riders away": table},
        facts={"turned_away": riders.tolist()},
    )


def _per_cent(share: str) -> pl.Expr:
    return pl.format("{}%", (100 * pl.col(share)).round().cast(int))


def allocation_remarks(city: City, stock: Stocks, bikes: int | None) -> tuple[list[str], list[str]]:
    """The notes and the warnings for a fixed fleet, where some stations have no demand."""
    idle = ~city.active
    if bikes is None or not idle.any():
        return [], []
    # The same bikes are parked on every kind of day.
    parked = stock[0, idle].sum()
    if parked:
        warning = (
            f"The stations with demand hold {bikes - parked:,} bikes. The other {parked:,} go to stations with none."
        )
        return [], [warning]
    note = f"None of the fleet goes to the {counted(idle.sum(), 'stations')} with little or no demand in the input."
    return [note], []
