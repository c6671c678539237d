"""Stations whose past rates say nothing of tomorrow: they have stopped, or are used only for events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bikejax.demand.exposure import Exposure
from bikejax.demand.stretches import runs

STOPPED = "stopped"
EVENTS = "events"

# A station that has been closed for this many of the latest days has stopped. A shorter closure may be roadworks.
_STOPPED_DAYS = 14
# A station for events is open for at most so many days at a time, and on under this share of all days.
_LONGEST_EVENT = 7
_EVENT_SHARE = 0.25


class Dormant(NamedTuple):
    """Such a station. `why` is `STOPPED` or `EVENTS`. A demand table does not keep the last open day."""

    station_id: str
    why: str
    last_open_day: int | None = None


def dormant_stations(exposure: Exposure, ids: Sequence[str]) -> list[Dormant]:
    """As of the exposure's last day."""
    days = exposure.days
    found = []
    for station in np.flatnonzero(exposure.open.any(axis=0) & ~exposure.open.all(axis=0)).tolist():
        is_open = exposure.open[:, station]
        spells = runs(is_open[None])
        last_open_day = int(days[is_open][-1])
        # One short spell that lasts to the end is a new station.
        comes_and_goes = len(spells.length) > 1 and spells.length.max() <= _LONGEST_EVENT
        if comes_and_goes and is_open.mean() < _EVENT_SHARE:
            found.append(Dormant(ids[station], EVENTS, last_open_day))
        elif np.count_nonzero(days > last_open_day) >= _STOPPED_DAYS:
            found.append(Dormant(ids[station], STOPPED, last_open_day))
    return found
