"""Trips against what riders can do: a file may also hold the bikes that trucks moved.

Staff undock a load within a few minutes, and dock it all at one other station. Groups of riders do that too, but only
now and then, and not while the city sleeps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._ledger import Ledger, counted, some
from bikejax._sorting import sorted_keys
from bikejax.time.days import part_of_day

# A batch has at least so many trips between the same two stations, each within these seconds of the one before.
_FEWEST_TRIPS = 5
_GAP_SECONDS = 60
# It also outnumbers the others between those stations within this long of it, which rules out a busy pair's chance.
_AROUND_SECONDS = 1800
# Batches are no groups if there are so many, and they are this share of the city's trips, or of their station's.
_FEWEST_BATCHES = 4
_SHARE_OF_CITY = 0.02
_SHARE_OF_STATION = 0.1
# Where they are more than this share of the city's trips, it is the times that are coarse or made up.
_MOST_OF_CITY = 1 / 3
# The city sleeps in the hours that have under this share of an average hour's other trips.
_ASLEEP = 0.25
_HOURS = 24
_STATION_BITS = 15


class _Batches(NamedTuple):
    """The rows that are in a batch, each with the number of its own."""

    row: Int[np.ndarray, " trip"]
    batch: Int[np.ndarray, " trip"]


def without_staff_moves(rows: pl.DataFrame, ids: list[str], ledger: Ledger) -> pl.DataFrame:
    """For trips with `from, to` and `start`. Batches by day could still be riders, so they are only reported."""
    if len(ids) >= 2**_STATION_BITS:
        return rows
    origin, destination, start = (rows[column].fill_null(0).to_numpy() for column in ("from", "to", "start"))
    row, batch = _batches(origin, destination, start)
    if not 0 < len(row) <= _MOST_OF_CITY * len(rows):
        return rows

    _, first_trips = np.unique(batch, return_index=True)
    if len(first_trips) < _FEWEST_BATCHES or len(row) < _SHARE_OF_CITY * len(rows):
        rentals, in_batches, batches = (
            np.bincount(stations, minlength=len(ids))
            for stations in (origin[origin >= 0], origin[row], origin[row[first_trips]])
        )
        is_regular = (batches >= _FEWEST_BATCHES) & (in_batches >= _SHARE_OF_STATION * rentals)
        row = row[is_regular[origin[row]]]

    hour = part_of_day(start, _HOURS)
    others_by_hour = np.bincount(hour, minlength=_HOURS) - np.bincount(hour[row], minlength=_HOURS)
    by_night = others_by_hour[hour[row]] < _ASLEEP * others_by_hour.mean()

    def finding(moves: Int[np.ndarray, " trip"], when: str) -> str:
        names = some((ids[station] for station in np.unique(origin[moves])), 8)
        return (
            f"{counted(len(moves), 'trips')} {when} are in batches that leave one station together for one other, "
            f"as when staff move bikes by truck. They start at {names}."
        )

    if not by_night.all():
        action = "They were counted as riders. If they are not, leave them out with --where, since they inflate demand."
        ledger.found(finding(row[~by_night], "by day"), action)
    if not by_night.any():
        return rows
    ledger.found(finding(row[by_night], "by night"), "They were left out.")
    ledger.leave_out("rows", "a batch that staff moved", by_night.sum())
    is_kept = np.ones(len(rows), bool)
    is_kept[row[by_night]] = False
    return rows.filter(is_kept)


def _batches(
    origin: Int[np.ndarray, " row"], destination: Int[np.ndarray, " row"], start: Int[np.ndarray, " row"]
) -> _Batches:
    """Each trip is one integer of its two stations and its time, so that a plain sort brings a batch together."""
    rows = np.flatnonzero((origin >= 0) & (destination >= 0) & (origin != destination) & (start > 0))
    keys = ((origin.astype(np.int64) << _STATION_BITS | destination) << 32 | start)[rows]
    ordered = sorted_keys(keys)
    first = np.flatnonzero(np.diff(ordered, prepend=0) > _GAP_SECONDS)
    size = np.diff(first, append=len(ordered))
    first = first[size >= _FEWEST_TRIPS]
    size = size[size >= _FEWEST_TRIPS]
    earliest = ordered[first]
    latest = ordered[first + size - 1]
    around = np.searchsorted(ordered, latest + _AROUND_SECONDS) - np.searchsorted(ordered, earliest - _AROUND_SECONDS)
    stands_out = 2 * size > around
    if not stands_out.any():
        return _Batches(rows[:0], rows[:0])
    is_suspect = np.isin(origin[rows], earliest[stands_out] >> (32 + _STATION_BITS), kind="table")
    rows = rows[is_suspect]
    keys = keys[is_suspect]
    batch = np.searchsorted(earliest[stands_out], keys, side="right") - 1
    is_member = (batch >= 0) & (keys <= latest[stands_out][batch])
    return _Batches(rows[is_member], batch[is_member])
