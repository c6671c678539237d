"""The rules of time zones, from the package `tzdata` alone.

The system and Polars each have rules too, but those are as old as the machine's last update or as Polars's release.
With one source, every part of a run agrees, and upgrading `tzdata` brings all of them up to date.
"""

from __future__ import annotations

import datetime
import functools
import zoneinfo
from importlib import resources
from typing import NamedTuple

from bikejax._errors import InputError
from bikejax.time.clock import DAY_SECONDS


class ClockChange(NamedTuple):
    """The second of UTC, counted from 1970, from which a zone is `offset` seconds ahead of UTC."""

    second: int
    offset: int


@functools.cache
def _names() -> dict[str, str]:
    listed = resources.files("tzdata").joinpath("zones").read_text(encoding="utf-8").split()
    return {name.casefold(): name for name in listed}


def zone_name(flag: str, name: str) -> str:
    """The zone's name as the database spells it."""
    known = _names().get(str(name).strip().casefold())
    if known is None:
        raise InputError(f"The time zone {name!r} is unknown. Pass one such as {flag} Europe/Oslo.")
    return known


@functools.cache
def rules_of_zone(name: str) -> zoneinfo.ZoneInfo:
    path = resources.files("tzdata").joinpath(f"zoneinfo/{zone_name('--timezone', name)}")
    with path.open("rb") as rules:
        return zoneinfo.ZoneInfo.from_file(rules, key=name)


def offset_at(zone: str | None, second: int) -> int:
    """The seconds by which the clock is ahead of UTC, at that second of UTC. With no zone, it is never ahead."""
    if zone is None:
        return 0
    utc = datetime.datetime.fromtimestamp(0, datetime.UTC) + datetime.timedelta(seconds=second)
    offset = utc.astimezone(rules_of_zone(zone)).utcoffset()
    assert offset is not None
    return int(offset.total_seconds())


def changes_between(zone: str | None, first: int, last: int) -> list[ClockChange]:
    """Those after the second `first` and up to `last`. No zone changes its clock twice within a day."""
    changes = []
    for early in range(first, last, DAY_SECONDS):
        late = min(early + DAY_SECONDS, last)
        offset = offset_at(zone, late)
        if offset == offset_at(zone, early):
            continue
        while late - early > 1:
            middle = (early + late) // 2
            if offset_at(zone, middle) == offset:
                late = middle
            else:
                early = middle
        changes.append(ClockChange(late, offset))
    return changes
