"""Options that several jobs have, as annotations for their requests."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated

from bikejax._errors import count
from bikejax.options.declaring import Option, Place, Source
from bikejax.options.values import amount, amounts

FILE_FORMATS = "CSV, JSON, gz, zip, xlsx or Parquet, as files, folders or globs."
STATION_LIST = "A table with station_id and capacity, or a GBFS feed as a file, a folder or the URL of gbfs.json."

Inputs = Annotated[
    Source,
    Option("INPUT", f"Trips, or a demand table (station_id, start, rentals, returns): {FILE_FORMATS}"),
]
Trips = Annotated[Source, Option("TRIPS", f"Trip files: {FILE_FORMATS}")]
Stations = Annotated[Source, Option("FILE", STATION_LIST)]

Folder = Annotated[Place | None, Option("DIR", "The folder to write to.")]
Report = Annotated[bool, Option("", "Whether to write report.html.")]
Progress = Annotated[Callable[[int, int], None] | None, Option("", "Called with the parts done, and those in all.")]

# A negative fleet passes here, and is refused later with the range that would fit.
Bikes = Annotated[int | None, Option("N", "Place exactly this many bikes.", partial(count, smallest=-math.inf))]
SpareBikes = Annotated[int, Option("N", "Bikes at the depot, which may be added to the stations.", count)]

Scales = Annotated[Sequence[float], Option("X,...", "All demand is multiplied by each in turn.", amounts, "--scale")]
Error = Annotated[float, Option("SHARE", "The largest random error in a rate.", partial(amount, largest=1))]
Seed = Annotated[int, Option("N", "The seed of the random errors.", count)]
