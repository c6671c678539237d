"""What `bikejax capacity` is asked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import InputError, count
from bikejax.options.bootstrap import BootstrapOptions
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option, Source
from bikejax.options.fields import (
    Bikes,
    Folder,
    Inputs,
    Report,
    Stations,
)
from bikejax.options.values import amount, amounts, pairs


def _day_weights(flag: str, value: str | Mapping[str, float]) -> dict[str, float]:
    given = pairs(flag, value)
    weights = amounts(flag, list(given.values()))
    return dict(zip(given, weights, strict=True))


@dataclass(frozen=True)
class CapacityRequest(ContractOptions, BootstrapOptions):
    """Find how many docks each station should have. With no cost and no moves, the docks stay as they are.

    Writes capacity.csv, frontier.parquet, report.html and run.json.

    The station list's columns min_capacity, max_capacity and dock_cost apply to single stations.

    Example: bikejax capacity trips.csv --stations stations.csv --move-docks 100 -o docks
    """

    command = "capacity"

    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    min_capacity: Annotated[
        int | None,
        Option("C", "The fewest docks: 1, or with --move-docks the smallest station's.", count, "--min"),
    ] = None
    max_capacity: Annotated[
        int | None,
        Option("C", "The most: twice the largest station's, or with --move-docks the same.", count, "--max"),
    ] = None
    dock_cost: Annotated[float | None, Option("X", "The cost of a dock for a day, in lost trips.", amount)] = None
    cost_table: Annotated[
        Source,
        Option("FILE", "A table of capacity, cost and optionally station_id. A row holds up to its capacity."),
    ] = None
    move_docks: Annotated[int | None, Option("N", "Keep the total of docks, and move at most this many.", count)] = None
    bikes: Bikes = None
    day_weights: Annotated[
        Mapping[str, float] | None,
        Option("DAY=X,...", "How often each kind of day comes, where its name does not say.", _day_weights),
    ] = None
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        ways_to_choose = [way for way in (self.dock_cost, self.cost_table, self.move_docks) if way is not None]
        if len(ways_to_choose) > 1:
            raise InputError("Give only one of --dock-cost, --cost-table and --move-docks.")
