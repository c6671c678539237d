"""The files that a dispatcher edits while `--every` runs. A slip in one must not stop the trucks."""

from __future__ import annotations

import datetime
import functools

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.city.changes import changes_of, changes_on
from bikejax.city.trucks.fleet import Fleet, fleet_of
from bikejax.city.trucks.roads import RoadMap
from bikejax.demand.changes import Changes
from bikejax.io.files.watched import Watched
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.fleet import UNTIL_MENDED
from bikejax.io.inputs.stations.listing import StationList
from bikejax.jobs.dispatch.request import DispatchRequest


class EditedFiles:
    """Until a poll has worked, somebody is at the terminal, and so a slip is an error.

    That is not so for a bad row of a served fleet, since such a run may be started again by a machine.
    """

    def __init__(self, request: DispatchRequest) -> None:
        self.has_worked = False
        self._request = request
        self._fleet: Watched[Fleet] = Watched(request.fleet)
        self._changes: Watched[Changes | None] = Watched(request.changes)
        self._changes_are_for: list[str] = []

    @property
    def _skips_bad_rows(self) -> bool:
        return self.has_worked or self._request.serve is not None

    def fleet(self, space: Workspace) -> Fleet:
        """Drivers who answer keep their trucks up to date, so then the last table can serve on."""
        read = functools.partial(fleet_of, self._request, skips_bad_rows=self._skips_bad_rows)
        try:
            return self._fleet.latest(space, read)
        except InputError as error:
            if self._request.serve is None or self._fleet.last is None:
                raise
            space.ledger.warn(f"{error} The fleet stays as it was.")
            return self._fleet.last

    def with_known_places(self, fleet: Fleet, road_map: RoadMap, listed: StationList, ledger: Ledger) -> Fleet:
        """Without the trucks whose start or end is unknown, unless that would leave none."""
        faults = {}
        for row in fleet.rows if self._skips_bad_rows else ():
            try:
                road_map.check(fleet._replace(rows=[row]).places, listed)
            except InputError as fault:
                faults[row.name] = fault
        if len(faults) == len(fleet.rows):
            return fleet
        for fault_of_row in faults.values():
            ledger.warn(f"{fault_of_row} {UNTIL_MENDED}")
        return fleet._replace(rows=[row for row in fleet.rows if row.name not in faults])

    def changes(self, space: Workspace, listed: StationList, date: datetime.date) -> Changes | None:
        if self._request.changes is None:
            return None
        if listed.ids != self._changes_are_for:
            self._changes = Watched(self._request.changes)
            self._changes_are_for = listed.ids
        try:
            changes = self._changes.latest(space, lambda aside: changes_of(self._request, aside, listed))
        except InputError as error:
            if not self.has_worked:
                raise
            changes = self._changes.last
            space.ledger.warn(
                f"{error} {'No changes hold' if changes is None else 'The earlier changes hold'} meanwhile."
            )
        return changes_on(changes, date, space.ledger)
