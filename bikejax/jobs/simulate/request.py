"""What `bikejax simulate` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import InputError, count, truck_count
from bikejax.options.changes import ChangesOptions
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option, Source
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.fields import (
    FILE_FORMATS,
    Depot,
    DropSeconds,
    FleetTable,
    Folder,
    LostMinutes,
    OsrmAddress,
    PickSeconds,
    Progress,
    Report,
    RideTimes,
    RunningCost,
    Speed,
    Stations,
    Status,
    StopSeconds,
    TravelTimes,
    TruckCapacity,
    Walk,
    WalkSpeed,
    WalkTimes,
)
from bikejax.options.trucks import RUNNING_COST
from bikejax.options.values import amount, shift_minutes

_simulation = partial(Option, panel="The simulation")
_broken = partial(Option, panel="Broken bikes")


@dataclass(frozen=True)
class SimulateRequest(ChangesOptions, EbikeOptions, ContractOptions):
    """Find what trucks save in a simulated city that keeps its bikes, and whose days follow one another.

    It tries the operators' rule, planned routes and live dispatch, each with up to all of the trucks. Writes
    simulation.csv, choices.csv, report.html and run.json, and with --best-shifts fleet.csv.

    Example: bikejax simulate trips.csv --stations stations.csv --status status.csv --trucks 3 --days weekdays -o trucks
    """

    command = "simulate"
    follows_riders = True

    inputs: Annotated[Source, Option("INPUT", f"Trips, flows or a demand table: {FILE_FORMATS}")]
    stations: Stations
    status: Status = None
    trucks: Annotated[int | None, Option("N", "Up to so many trucks, all empty at the depot.", truck_count)] = None
    _: KW_ONLY
    bikes: Annotated[int | None, Option("N", "Instead of --status, so many bikes, spread evenly.", count)] = None
    fleet: FleetTable = None
    best_shifts: Annotated[bool, Option("", "Also search when the same hours of trucks would save most.")] = False
    length: Annotated[
        int | None, _simulation("DAYS", "The days to count. By default 30.", partial(count, smallest=2))
    ] = None
    warm_up: Annotated[int, _simulation("DAYS", "The days before those, which are not counted.", count)] = 4
    replay: Annotated[bool, _simulation("", "Play the real trips, and do not draw riders.")] = False
    seed: Annotated[int, _simulation("N", "The seed of the simulated riders.", count)] = 0
    max_hours: Annotated[float, _simulation("HOURS", "Refuse a run that is likely to take longer.", amount)] = 1
    walk: Walk = 0
    walk_times: WalkTimes = None
    ride_times: RideTimes = None
    walk_speed: WalkSpeed = 4
    lost_minutes: LostMinutes = 30
    breakdowns: Annotated[
        float, _broken("SHARE", "The rides after which the bike is broken.", partial(amount, largest=1))
    ] = 0
    collect_broken: Annotated[
        bool, _broken("", "Drivers take the broken bikes at their stops, and get them back mended the next day.")
    ] = False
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
    output: Folder = None
    report: Report = True
    progress: Progress = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.fleet is None) == (self.trucks is None):
            raise InputError("Give either --trucks, or --fleet with a row for each truck, and not both.")
        if (self.status is None) == (self.bikes is None):
            raise InputError(
                "The city keeps the bikes that it starts with. Give either --status or --bikes, and not both."
            )
        if self.replay and self.changes is not None:
            raise InputError("--replay plays the trips as they were, so --changes cannot alter them. Give only one.")
