"""What `bikejax plan` is asked."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import InputError
from bikejax.options.bootstrap import BootstrapOptions
from bikejax.options.changes import ChangesOptions
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option, Source
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.fields import (
    Bikes,
    Folder,
    Inputs,
    Report,
    SpareBikes,
    Stations,
)
from bikejax.options.values import amount

_waiting = partial(Option, panel="Waiting riders")


@dataclass(frozen=True)
class PlanRequest(ChangesOptions, EbikeOptions, ContractOptions, BootstrapOptions):
    """Find the best starting stock for each station.

    Writes plan.csv, curves.parquet, report.html and run.json.

    Example: bikejax plan trips.csv --stations stations.csv --days weekdays -o tonight
    \f
    >>> import bikejax, polars as pl
    >>> demand = pl.DataFrame({"station_id": "a", "start": ["08:00", "09:00"], "rentals": [6, 1], "returns": [1, 4]})
    >>> result = bikejax.plan(demand, pl.DataFrame({"station_id": ["a"], "capacity": [10]}))
    >>> result["plan"].select("low", "target", "high").row(0)
    (6, 8, 10)
    """

    command = "plan"

    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    status: Annotated[
        Source,
        Option("FILE", "The stations now, as GBFS or a table of station_id and bikes. Adds stops.csv."),
    ] = None
    bikes: Bikes = None
    tolerance: Annotated[
        float,
        Option("X", "low to high are the stocks within this penalty of the best.", amount),
    ] = 0.5
    patience: Annotated[
        float | None,
        _waiting(
            "MINUTES", "Riders' mean patience, or inf. By default nobody waits.", partial(amount, largest=math.inf)
        ),
    ] = None
    rental_wait_penalty: Annotated[
        float,
        _waiting("X", "The penalty for each minute that a renter waits.", amount),
    ] = 1.0
    return_wait_penalty: Annotated[float, _waiting("X", "The same for a returner.", amount)] = 1.0
    spare_bikes: SpareBikes = 0
    visits: Annotated[bool, Option("", "Rank the best single daytime visit to each station, in visits.csv.")] = False
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.needs_types and (self.patience is not None or self.visits):
            raise InputError("--patience and --visits are for one type of bike. Leave them out, or --ebikes.")
        if self.needs_types and self.bootstrap is not None:
            raise InputError("--bootstrap is for one type of bike. Leave it out, or --ebikes.")
        fleet_is_from_status = self.status is not None and self.bikes is None
        if self.spare_bikes and not fleet_is_from_status:
            raise InputError("--spare-bikes adds to the bikes in --status. Give it with --status, and without --bikes.")
