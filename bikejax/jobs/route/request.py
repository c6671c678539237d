"""What `bikejax route` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import InputError, count, truck_count
from bikejax.options.changes import ChangesOptions
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option, Place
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
    SpareBikes,
    Speed,
    Stations,
    Status,
    StopSeconds,
    TravelTimes,
    TruckCapacity,
)
from bikejax.options.values import amount

_work = partial(Option, panel="The work")
_search = partial(Option, panel="The search")


@dataclass(frozen=True)
class RouteRequest(ChangesOptions, EbikeOptions, ContractOptions):
    """Find which stations each truck visits, in what order, and how many bikes it takes or leaves at each.

    If a shift of the --fleet is under way at the status's time, the rest of that shift is planned. Writes routes.csv,
    routes.geojson, report.html, a page and a GPX file for each driver, and run.json.

    Example: bikejax route trips.csv --stations stations.csv --status status.csv --trucks 2 --leave 22:00 -o tonight
    """

    command = "route"

    inputs: Inputs
    stations: Stations
    status: Status
    trucks: Annotated[int | None, Option("N", "At most this many trucks.", truck_count)] = None
    _: KW_ONLY
    truck_capacity: TruckCapacity = 25
    shift: Annotated[float, Option("MINUTES", "From leaving the depot to being back.", amount)] = 300
    depot: Depot = None
    travel_times: TravelTimes = None
    spare_bikes: SpareBikes = 0
    speed: Speed = 15
    stop_seconds: StopSeconds = 120
    pick_seconds: PickSeconds = 60
    drop_seconds: DropSeconds = 60
    driving_cost: Annotated[float, _work("X", "The cost of an hour's driving, in lost trips.", amount)] = 4
    seconds: Annotated[float, _search("S", "The budget of time. A small city needs less.", amount)] = 30
    iterations: Annotated[int | None, _search("N", "Instead, a budget of steps, which is repeatable.", count)] = None
    seed: Annotated[int, _search("N", "The seed of the search.", count)] = 0
    fleet: FleetTable = None
    leave: Annotated[
        str | None, Option("HH:MM", "When the trucks leave. Riders then come and go during the shift.")
    ] = None
    broken_value: Annotated[
        float | None, Option("X", "Collect the status's disabled bikes, each worth so many lost trips.", amount)
    ] = None
    at: At = None
    orders: Annotated[
        Place | None, Option("DIR", "The folder of dispatch --serve. The trucks start where their drivers last were.")
    ] = None
    osrm: OsrmAddress = None
    output: Folder = None
    report: Report = True
    progress: Progress = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.status is None:
            raise InputError("Routes start from the bikes that are there. Give --status.")
        if (self.fleet is None) == (self.trucks is None):
            raise InputError("Give either --trucks, or --fleet with a row for each truck, and not both.")
