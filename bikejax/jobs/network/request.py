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
    LostMinutes,
    Report,
    RideTimes,
    Stations,
    Walk,
    WalkSpeed,
    WalkTimes,
)
from bikejax.options.shared import Options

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
    walk_times: WalkTimes = None
    ride_times: RideTimes = None
    walk: Walk = 10
    lost_minutes: LostMinutes = 30
    walk_speed: WalkSpeed = 4
    simulations: Annotated[
        int | None,
        _simulation("DAYS", "By default 400, or fewer in a large city.", partial(count, smallest=2)),
    ] = None
    seed: Annotated[int, _simulation("N", "The seed of the simulated riders.", count)] = 0
    output: Folder = None
    report: Report = True
