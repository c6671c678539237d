"""The fleet that the user's options describe."""

from __future__ import annotations

from typing import NamedTuple

from bikejax.city.trucks.driving import Driving
from bikejax.city.trucks.sites import is_depot
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.fleet import read_fleet
from bikejax.io.inputs.matrix import DEPOT
from bikejax.options.trucks import TruckOptions
from bikejax.time.clock import clock_minute
from bikejax.trucks.fleet import FleetRow, Handling

# Only so many of --trucks are used, which is more than any city has.
_MOST_TRUCKS = 500


class Fleet(NamedTuple):
    """The trucks as they were described, and how long their work takes."""

    rows: list[FleetRow]
    handling: Handling

    @property
    def places(self) -> dict[str, str]:
        """Where the trucks start and end, in order and once each. Each has the words that name it in a message."""
        places: dict[str, str] = {}
        for row in self.rows:
            places.setdefault(row.start, f"The start of truck {row.name}")
            if row.end is not None:
                places.setdefault(row.end, f"The end of truck {row.name}")
        return places

    def returning(self, driving: Driving) -> Fleet:
        """With an end for every truck. That is the depot if the user has one, and otherwise where the truck starts."""
        has_depot = driving.depot is not None or (driving.matrix is not None and driving.matrix.has(DEPOT))
        rows = [row._replace(end=row.end or (DEPOT if has_depot else row.start)) for row in self.rows]
        return self._replace(rows=rows)


def fleet_of(options: TruckOptions, space: Workspace, *, skips_bad_rows: bool = False) -> Fleet:
    leave_at = None if options.leave is None else clock_minute("--leave", options.leave)
    usual = FleetRow("", options.truck_capacity, DEPOT, None, 0, leave_at, options.shift)
    handling = Handling(options.stop_seconds, options.pick_seconds, options.drop_seconds)
    if options.trucks is None:
        listed = read_fleet(options.fleet, space, usual, handling, skips_bad_rows=skips_bad_rows)
        rows = [_with_depot_spelt_out(row) for row in listed]
    else:
        rows = [usual._replace(name=str(number)) for number in range(1, min(options.trucks, _MOST_TRUCKS) + 1)]
        if options.trucks > _MOST_TRUCKS:
            space.ledger.warn(f"--trucks is {options.trucks:,}, and only {_MOST_TRUCKS} were used.")
    return Fleet(rows, handling)


def _with_depot_spelt_out(row: FleetRow) -> FleetRow:
    start = DEPOT if is_depot(row.start) else row.start
    return row._replace(start=start, end=DEPOT if is_depot(row.end) else row.end)
