"""Options that several jobs have, as annotations for their requests."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated

from bikejax._errors import count, truck_size
from bikejax.options.declaring import Option, Place, Source
from bikejax.options.values import amount, amounts, clock_time, named_amounts, server_address, speed

FILE_FORMATS = "CSV, JSON, gz, zip, xlsx or Parquet, as files, folders or globs."
STATION_LIST = "A table with station_id and capacity, or a GBFS feed as a file, a folder or the URL of gbfs.json."

Inputs = Annotated[
    Source,
    Option("INPUT", f"Trips, or a demand table (station_id, start, rentals, returns): {FILE_FORMATS}"),
]
Trips = Annotated[Source, Option("TRIPS", f"Trip files: {FILE_FORMATS}")]
Stations = Annotated[Source, Option("FILE", STATION_LIST)]
Status = Annotated[Source, Option("FILE", "The stations now, as GBFS or a table of station_id and bikes.")]
At = Annotated[
    datetime.datetime | str | None,
    Option(
        "TIME",
        "When the status was taken, as 'YYYY-MM-DD HH:MM' on the city's clock. By default its own time.",
        clock_time,
    ),
]

_work = partial(Option, panel="The work")
TruckCapacity = Annotated[int, Option("N", "The bikes that a truck holds.", truck_size)]
Depot = Annotated[
    str | tuple[float, float] | None,
    Option("ID|LAT,LON", "By default the row `depot` of --travel-times, or else the station nearest to the work."),
]
TravelTimes = Annotated[Source, Option("FILE", "Seconds of driving: a column `from`, then one for each id.")]
OsrmAddress = Annotated[
    str | None, Option("URL", "Instead of --travel-times, ask this OSRM server, and keep its answer.", server_address)
]
FleetTable = Annotated[
    Source,
    Option(
        "FILE", "Instead of --trucks, a table with a row for each truck: its capacity, start, load, shift and more."
    ),
]
Speed = Annotated[float, _work("KM/H", "As the crow flies, where there are no --travel-times.", speed)]
StopSeconds = Annotated[float, _work("S", "For each stop.", amount)]
PickSeconds = Annotated[float, _work("S", "For each bike taken on.", amount)]
DropSeconds = Annotated[float, _work("S", "For each bike left.", amount)]

RunningCost = Annotated[float, _work("X", "The cost of an hour of driving and stopping, in lost trips.", amount)]

_riders = partial(Option, panel="Riders")
WalkTimes = Annotated[Source, _riders("FILE", "Seconds on foot: a column `from`, then one for each id.")]
RideTimes = Annotated[Source, _riders("FILE", "The same by bike. By default from the trips.")]
Walk = Annotated[float, _riders("MINUTES", "The longest that a renter walks to a bike.", amount)]
LostMinutes = Annotated[float, _riders("MINUTES", "The cost of a lost trip.", amount)]
WalkSpeed = Annotated[float, _riders("KM/H", "As the crow flies, where there are no --walk-times.", speed)]

Folder = Annotated[Place | None, Option("DIR", "The folder to write to.")]
Report = Annotated[bool, Option("", "Whether to write report.html.")]
Progress = Annotated[Callable[[int, int], None] | None, Option("", "Called with the parts done, and those in all.")]

# A negative fleet passes here, and is refused later with the range that would fit.
Bikes = Annotated[int | None, Option("N", "Place exactly this many bikes.", partial(count, smallest=-math.inf))]
SpareBikes = Annotated[int, Option("N", "Bikes at the depot, which may be added to the stations.", count)]

DayWeights = Annotated[
    Mapping[str, float] | None,
    Option("DAY=X,...", "How often each kind of day comes, where its name does not say.", named_amounts),
]

Scales = Annotated[Sequence[float], Option("X,...", "All demand is multiplied by each in turn.", amounts, "--scale")]
Error = Annotated[float, Option("SHARE", "The largest random error in a rate.", partial(amount, largest=1))]
Seed = Annotated[int, Option("N", "The seed of the random errors.", count)]
