"""What `bikejax network` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import count
from bikejax.options.declaring import Option, Source
from bikejax.options.fields import (
    FILE_FORMATS,
    Bikes,
    Folder,
    Report,
    Stations,
)
from bikejax.options.shared import Options
from bikejax.options.values import amount, speed

_riders = partial(Option, panel="Riders")
_simulation = partial(Option, panel="The simulation")


@dataclass(frozen=True)
class NetworkRequest(Options):
    """Find the best starting stocks when riders who are turned away walk or ride on to other stations.

    Writes network.csv, comparison.csv, spill.csv, report.html and run.json, and from trips flows.parquet.

    Example: bikejax network trips.csv --stations stations.csv --days weekdays -o network
    """

    command = "network"
    follows_riders = True

    inputs: Annotated[Source, Option("INPUT", f"Trips, or flows (origin, destination, start, trips): {FILE_FORMATS}")]
    stations: Stations
    _: KW_ONLY
    bikes: Bikes = None
    walk_times: Annotated[Source, _riders("FILE", "Seconds on foot: a column `from`, then one for each id.")] = None
    ride_times: Annotated[Source, _riders("FILE", "The same by bike. By default from the trips.")] = None
    walk: Annotated[float, _riders("MINUTES", "The longest that a renter walks to a bike.", amount)] = 10
    lost_minutes: Annotated[float, _riders("MINUTES", "The cost of a lost trip.", amount)] = 30
    walk_speed: Annotated[float, _riders("KM/H", "As the crow flies, where there are no --walk-times.", speed)] = 4
    simulations: Annotated[
        int | None,
        _simulation("DAYS", "By default 400, or fewer in a large city.", partial(count, smallest=2)),
    ] = None
    seed: Annotated[int, _simulation("N", "The seed of the simulated riders.", count)] = 0
    output: Folder = None
    report: Report = True
