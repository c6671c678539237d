"""What `bikejax sites` is asked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import InputError, count
from bikejax._ledger import distinct
from bikejax.options.declaring import Option, Source
from bikejax.options.fields import FILE_FORMATS, STATION_LIST, DayWeights, Folder, Report, WalkTimes
from bikejax.options.shared import Options
from bikejax.options.values import amount, comma_separated, one_or_many, positive_count


def _ids(flag: str, value: str | Sequence[str]) -> list[str]:
    """An id that has a comma in it can be given in a list."""
    given = value if isinstance(value, list | tuple) else comma_separated(flag, value).split(",")
    return distinct(text for station in given if (text := str(station).strip()))


@dataclass(frozen=True)
class SitesRequest(Options):
    """Find what opening and closing stations would do, and how large each new one should be.

    Writes sites.csv, neighbours.csv, council.html, sites.geojson, report.html and run.json. It also writes
    the city as it would be, in demand.csv and stations.csv, which the other commands read.

    Trips cannot show demand where no station is near. With no INPUT and no --stations, the candidates' own rough trips
    give a first design.

    Example: bikejax sites trips.csv --stations stations.csv --open candidates.csv --choose 5 -o sites
    """

    command = "sites"

    inputs: Annotated[
        Source, Option("INPUT", f"Trips or a demand table, if the city has any: {FILE_FORMATS}", one_or_many)
    ] = None
    stations: Annotated[Source, Option("FILE", STATION_LIST)] = None
    _: KW_ONLY
    open: Annotated[
        Source,
        Option(
            "FILE", "Candidates: station_id, lat, lon, and any of name, capacity and trips (rentals a day, roughly)."
        ),
    ] = None
    close: Annotated[str | Sequence[str] | None, Option("ID,...", "Stations to close.", _ids)] = None
    choose: Annotated[
        int | None, Option("N", "Open only this many candidates: those that gain most together.", positive_count)
    ] = None
    walk_times: WalkTimes = None
    min_capacity: Annotated[
        int | None, Option("C", "The fewest docks of a new station. By default the smallest station's.", count, "--min")
    ] = None
    max_capacity: Annotated[
        int | None, Option("C", "The most. By default twice the largest station's.", count, "--max")
    ] = None
    dock_cost: Annotated[float, Option("X", "The cost of a dock for a day, in lost trips.", amount)] = 0.15
    trip_value: Annotated[float | None, Option("MONEY", "What a trip is worth, for the council's page.", amount)] = None
    day_weights: DayWeights = None
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.open is None and not self.close:
            raise InputError("Nothing would change. Give candidates with --open, or stations to --close.")
        if self.choose is not None and self.open is None:
            raise InputError("--choose picks among candidates. Give them with --open.")
        if self.inputs is not None and self.stations is None:
            raise InputError("The trips need their stations. Give --stations.")
        if self.close and self.inputs is None:
            raise InputError(
                "--close needs the riders of those stations. Give trips or a demand table, and --stations."
            )
