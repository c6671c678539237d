"""The user's table of changes, with the ways between the stations that its closures need."""

from __future__ import annotations

import datetime

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._ledger import Ledger, counted, some
from bikejax.city.walks import walk_from
from bikejax.consistency.travel_times import DRIVING, WALKING
from bikejax.demand.changes import Change, Changes
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.changes import read_changes
from bikejax.io.inputs.matrix import Matrix
from bikejax.io.inputs.stations.listing import StationList
from bikejax.options.shared import Options
from bikejax.time.days import day_number

# With nothing else to go by, a walk takes so many times as long as the drive.
_SLOWER_THAN_DRIVING = 4


def changes_of(options: Options, space: Workspace, listed: StationList) -> Changes | None:
    """For all the listed stations, and all dates."""
    if options.table_of_changes is None:
        return None
    rows = read_changes(options.table_of_changes, space, listed, options.date_order)
    closing = np.unique([row.station for row in rows if row.closed and row.station is not None]).astype(int)
    return Changes(tuple(rows), closing, _walk_from(closing, options, space, listed.frame))


def changes_on(
    changes: Changes | None, date: datetime.date | None, ledger: Ledger, *, counted_as: int | None = None
) -> Changes | None:
    """`Changes.around`, with a word on what holds."""
    if changes is None:
        return None
    near = changes.around(None if date is None else day_number(date), counted_as=counted_as)
    others = len(changes.rows) - len(near.rows)
    if others and date is None:
        ledger.warn(
            f"This run is for no date, so {counted(others, 'changes')} with a date had no effect. Pass --for DATE."
        )
    ledger.leave_out("changes", "for other dates", others)
    ledger.assumptions["Changes"] = _described(near.rows)
    return near


def _described(rows: tuple[Change, ...]) -> str:
    kinds = {
        "scales": sum(row.scale != 1 for row in rows),
        "events": sum(any(row.added) for row in rows),
        "closures": sum(row.closed for row in rows),
    }
    described = ", ".join(counted(count, kind) for kind, count in kinds.items() if count) or "none"
    if kinds["closures"]:
        described += "; all of a closed station's riders go to its nearest open neighbours"
    return described


def _walk_from(
    closing: Int[np.ndarray, " closing"], options: Options, space: Workspace, stations: pl.DataFrame
) -> Float[np.ndarray, "closing station"]:
    """By any walking times that the job has, or else by the coordinates, or else by any driving times."""
    if not len(closing):
        return np.empty((0, len(stations)))
    walk_times = getattr(options, "walk_times", None)
    travel_times = getattr(options, "travel_times", None)
    if walk_times is not None:
        walk = walk_from(closing, stations, Matrix(walk_times, space.unrecorded(), "walking times", WALKING))
    elif travel_times is not None and not stations["lat"].count():
        matrix = Matrix(travel_times, space.unrecorded(), "travel times", DRIVING)
        walk = walk_from(closing, stations, matrix, _SLOWER_THAN_DRIVING)
    else:
        walk = walk_from(closing, stations, None)

    alone = stations["station_id"].gather(closing[np.isinf(walk).all(axis=-1)])
    if len(alone):
        space.ledger.warn(
            f"The neighbours of {some(alone, 8)} are unknown, so the riders there are left out while it is closed. "
            "Give the stations' lat and lon."
        )
    return walk
