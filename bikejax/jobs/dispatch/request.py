"""What `bikejax dispatch` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import InputError, count, truck_count
from bikejax.options.changes import ChangesOptions
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.fields import (
    At,
    Depot,
    DropSeconds,
    FleetTable,
    Folder,
    Inputs,
    OsrmAddress,
    PickSeconds,
    Progress,
    Report,
    RunningCost,
    Speed,
    Stations,
    Status,
    StopSeconds,
    TravelTimes,
    TruckCapacity,
)
from bikejax.options.trucks import RUNNING_COST
from bikejax.options.values import (
    listening_address,
    positive_count,
    seconds_between_polls,
    server_address,
    shift_minutes,
)

_serving = partial(Option, panel="Drivers' phones")


@dataclass(frozen=True)
class DispatchRequest(ChangesOptions, EbikeOptions, ContractOptions):
    """Send each truck to its next few stops, from the stations' status now.

    Writes dispatch.csv, report.html (a board that reloads itself) and run.json. With --serve, drivers answer from
    their phones: their links are in links.csv, and all orders and answers in dispatch.sqlite. With --simulate, it
    writes simulation.csv instead: the trips that are lost a day with each number of trucks, if each day began at the
    targets. bikejax simulate has days that follow one another.

    Example: bikejax dispatch trips.csv --stations stations.csv --status status.csv --fleet fleet.csv --every 60 -o now
    """

    command = "dispatch"
    follows_riders = True

    inputs: Inputs
    stations: Stations
    status: Status = None
    trucks: Annotated[int | None, Option("N", "So many trucks, all empty at the depot.", truck_count)] = None
    _: KW_ONLY
    fleet: FleetTable = None
    at: At = None
    every: Annotated[
        float | None, Option("SECONDS", "Keep polling the status and the fleet, until Ctrl-C.", seconds_between_polls)
    ] = None
    serve: Annotated[
        int | str | None,
        _serving("[HOST:]PORT", "With --every, serve a page for each driver and a live board.", listening_address),
    ] = None
    public_url: Annotated[
        str | None, _serving("URL", "Where the phones reach that server, if through a proxy.", server_address)
    ] = None
    simulate: Annotated[
        int | None, Option("DAYS", "Simulate so many days, each from the targets.", partial(count, smallest=2))
    ] = None
    stops: Annotated[int, Option("N", "The most stops to list for each truck.", positive_count)] = 3
    truck_capacity: TruckCapacity = 25
    leave: Annotated[str, Option("HH:MM", "When the trucks' shift starts.")] = "06:00"
    shift: Annotated[float, Option("MINUTES", "From then until their last stop.", shift_minutes)] = 960
    depot: Depot = None
    travel_times: TravelTimes = None
    osrm: OsrmAddress = None
    speed: Speed = 15
    stop_seconds: StopSeconds = 120
    pick_seconds: PickSeconds = 60
    drop_seconds: DropSeconds = 60
    driving_cost: RunningCost = RUNNING_COST
    seed: Annotated[int, Option("N", "The seed of the simulated riders.", count)] = 0
    output: Folder = None
    report: Report = True
    progress: Progress = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.fleet is None) == (self.trucks is None):
            raise InputError("Give either --fleet, with where each truck is and its load, or --trucks, and not both.")
        if self.status is None and self.simulate is None:
            raise InputError("Orders start from the bikes that are there. Give --status.")
        if self.every is not None and self.simulate is not None:
            raise InputError("--every follows a live status, and --simulate makes up days. Give only one of them.")
        if self.simulate is not None and self.needs_types:
            raise InputError("--simulate knows one type of bike. For two, run bikejax simulate with --ebikes.")
        if self.every is not None and self.output is None:
            raise InputError("--every writes its orders to a folder. Give an output.")
        if self.serve is not None and self.every is None:
            raise InputError("--serve follows the trucks from poll to poll. Give it with --every SECONDS.")
        if self.public_url is not None and self.serve is None:
            raise InputError("--public-url is for the links that --serve makes. Give it with --serve.")
