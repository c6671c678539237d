"""What `bikejax capacity` is asked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import InputError, count
from bikejax.options.bootstrap import BootstrapOptions
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option, Source
from bikejax.options.fields import (
    Bikes,
    DayWeights,
    Folder,
    Inputs,
    Report,
    Stations,
)
from bikejax.options.seasons import seasons_as_text, seasons_of
from bikejax.options.values import LARGEST_AMOUNT, above_zero, amount, positive_count
from bikejax.time.seasons import Season


def _share(flag: str, value: float) -> float:
    if not 0 < amount(flag, value) < 1:
        raise InputError(f"{flag} is {value!r}. Give a share above 0 and below 1, such as 0.95.")
    return float(value)


@dataclass(frozen=True)
class CapacityRequest(ContractOptions, BootstrapOptions):
    """Find how many docks each station should have. Give a budget, moves, a cost or a level of service.

    Writes capacity.csv, frontier.parquet, report.html and run.json, and for a council council.html and docks.geojson.

    The station list's columns min_capacity, max_capacity and dock_cost apply to single stations.

    Example: bikejax capacity trips.csv --stations stations.csv --add-docks 300 --module 4 -o docks
    """

    command = "capacity"
    values_trips_alone = True

    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    min_capacity: Annotated[
        int | None,
        Option("C", "The fewest docks: 1, or with a budget or moves the smallest station's.", count, "--min"),
    ] = None
    max_capacity: Annotated[
        int | None,
        Option("C", "The most: twice the largest station's, or with moves alone the same.", count, "--max"),
    ] = None
    dock_cost: Annotated[float | None, Option("X", "The cost of a dock for a day, in lost trips.", amount)] = None
    cost_table: Annotated[
        Source,
        Option("FILE", "A table of capacity, cost and optionally station_id. A row holds up to its capacity."),
    ] = None
    move_docks: Annotated[int | None, Option("N", "Keep the total of docks, and move at most this many.", count)] = None
    bikes: Bikes = None
    day_weights: DayWeights = None
    add_docks: Annotated[int | None, Option("N", "Add this many docks where they help most.", count)] = None
    module: Annotated[int, Option("K", "A station gains or loses this many docks at a time.", positive_count)] = 1
    service: Annotated[
        float | None,
        Option(
            "SHARE", "The fewest docks that serve this share of each station's renters, and of its returners.", _share
        ),
    ] = None
    scale: Annotated[
        float, Option("X", "Multiply all demand by this, as for growth.", partial(above_zero, largest=LARGEST_AMOUNT))
    ] = 1.0
    season: Annotated[
        str | Sequence[str] | Mapping[str, str] | None,
        Option(
            "NAME=FROM:TO",
            "A part of the year with its own demand and stocks. Dates are YYYY-MM-DD, or MM-DD for every year.",
            seasons_as_text,
            repeats=True,
        ),
    ] = None
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        ways_to_choose = [way for way in (self.dock_cost, self.cost_table, self.move_docks) if way is not None]
        if len(ways_to_choose) > 1:
            raise InputError("Give only one of --dock-cost, --cost-table and --move-docks.")
        if self.add_docks is not None and (self.dock_cost is not None or self.cost_table is not None):
            raise InputError(
                "--add-docks fixes the number of docks, and a cost would choose it. Give only one of them."
            )
        if self.service is not None and (ways_to_choose or self.add_docks is not None or self.bikes is not None):
            raise InputError("--service sizes and stocks each station alone. Give no cost, budget, moves or --bikes.")
        for flag, docks in (("--add-docks", self.add_docks), ("--move-docks", self.move_docks)):
            if docks and docks < self.module:
                raise InputError(f"{flag} is {docks}, which is less than one --module of {self.module}. Raise it.")
        if self.season and self.for_date:
            raise InputError("--for plans one day, and --season parts of the year. Give only one of them.")

    @property
    def seasons(self) -> tuple[Season, ...]:
        return seasons_of("--season", self.season or ())
