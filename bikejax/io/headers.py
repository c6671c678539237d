"""What a column's header means.

A header is cut into known words, whatever its case, spacing or accents, and its role follows from the kinds of
word in it. One with an unknown word has no role, so `Departure temperature` is not a departure time.
"""

from __future__ import annotations

import functools

from bikejax.io.vocabulary import KINDS, NAMES, squeeze

SIDES = "start", "end"
_TRIP_ROLES = [f"{side}_{part}" for side in SIDES for part in ("time", "date", "station", "lat", "lon")]
ROLES = (*_TRIP_ROLES, "duration", "trip_id", "station_id", "name", "capacity", *NAMES)
_UNIT_SECONDS = {"milliseconds": 0.001, "seconds": 1, "minutes": 60, "hours": 3600}
# The rank of a column that is a station only if no other is, such as a dock's number.
LAST_RESORT = 9
_LONGEST = max(map(len, KINDS))


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...] | None:
    if not text:
        return ()
    for length in range(min(len(text), _LONGEST), 0, -1):
        if text[:length] in KINDS and (rest := _words(text[length:])) is not None:
            return text[:length], *rest
    return None


def kinds_of(header: str) -> set[str]:
    """The kinds of word in a header, after any number that it starts with."""
    words = _words(squeeze(header).lstrip("0123456789")[:60]) or ()
    sides = [word for word in words if KINDS[word] in SIDES]
    if len(sides) == 2 and sides[1] == "stop":
        # As in a bus stop.
        return {KINDS[sides[0]], "place", *(KINDS[word] for word in words if word not in sides)} - {"filler"}
    return {KINDS[word] for word in words} - {"filler"}


def says_utc(header: str) -> bool:
    return "utc" in kinds_of(header)


def unit_seconds(header: str) -> float | None:
    return next((seconds for unit, seconds in _UNIT_SECONDS.items() if unit in kinds_of(header)), None)


def _of_one_end(side: str, rest: set[str]) -> dict[str, int]:
    found = {f"{side}_{axis}": 0 for axis in ("lat", "lon") if rest - {"place"} == {axis}}
    if rest <= {"date", "time", "utc", "milliseconds"}:
        found[f"{side}_date" if rest - {"utc"} == {"date"} else f"{side}_time"] = 0 if rest else 1
    if rest <= {"place", "docks", "id", "name"}:
        usual = 3 if not rest else 2 if "name" in rest else 0 if "id" in rest else 1
        found[f"{side}_station"] = LAST_RESORT if "docks" in rest and "place" not in rest else usual
    return found


@functools.lru_cache(maxsize=4096)
def roles(header: str) -> dict[str, int]:
    """The roles that a column could have, each with a rank: of two columns, the lower rank is the likelier."""
    squeezed, kinds = squeeze(header), kinds_of(header)
    found = {role: 1 + names.index(squeezed) for role, names in NAMES.items() if squeezed in names}
    sides, trip, rest = kinds & {*SIDES}, kinds & {"trip", "rental"}, kinds - {*SIDES, "trip", "rental"}
    units = rest & _UNIT_SECONDS.keys()
    if sides:
        return found | (_of_one_end(min(sides), rest) if len(sides) == 1 else {})
    if rest - units - {"time"} == {"duration"} or (trip and units and rest - units <= {"time"}):
        found["duration"] = 0 if units else 1
    elif trip and rest == {"id"}:
        found["trip_id"] = 0
    elif "rental" in trip and rest:
        # As opposed to the return.
        found |= {role: rank + 4 for role, rank in _of_one_end("start", rest).items()}
    elif rest and not trip:
        found |= {axis: 0 for axis in ("lat", "lon") if rest - {"place", "id"} == {axis}}
        if rest <= {"place", "id"}:
            found["station_id"] = ["stationid", "id", squeezed].index(squeezed) + ("id" not in rest)
        if "name" in rest and rest <= {"place", "name"}:
            found["name"] = 0 if "name" in squeezed else 1
        if "docks" in rest and rest <= {"docks", "place", "id"}:
            found["capacity"] = 0 if "capacity" in squeezed else 1
    return found
