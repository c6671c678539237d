"""What `bikejax demand` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax.options.declaring import Option, Place, Source
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.fields import (
    STATION_LIST,
    Trips,
)


@dataclass(frozen=True)
class DemandRequest(EbikeOptions):
    """Turn trips into expected rentals and returns by station and time of day.

    Example: bikejax demand trips.csv --days weekdays -o demand.csv
    """

    command = "demand"
    solves = False
    always_reads_types = True

    trips: Trips
    stations: Annotated[Source, Option("FILE", f"{STATION_LIST} The table then uses its ids.")] = None
    _: KW_ONLY
    output: Annotated[Place | None, Option("FILE", "The CSV or Parquet file to write.")] = None
