"""What a column's header means.

A header is cut into known words, whatever its case, spacing or accents, and its role follows from the kinds of
word in it. One with an unknown word has no role, so `Departure temperature` is not a departure time.
"""

from __future__ import annotations

import functools
import re

from bikejax.io.files.vocabulary import AVAILABLE, BIKES, DOCKS, KINDS, NAMES, squeeze

# The roles that a column could have, each with a rank. Of two columns, the one with the lower rank is the likelier.
Ranks = dict[str, int]

SIDES = ("start", "end")
_TRIP_ROLES = [f"{side}_{part}" for side in SIDES for part in ("time", "date", "station", "lat", "lon")]
ROLES = (*_TRIP_ROLES, "duration", "trip_id", "station_id", "name", "capacity", *NAMES)

# The rank of a column that is a station only if no other is, such as a dock's number.
LAST_RESORT = 9
# "Rental" stands for the start only where no header says "start", so its ranks come after all of those.
_AFTER_START = 4
# A count that is known only by its words comes after any that is known by its whole name.
_AFTER_WHOLE_NAMES = 100
_TYPES_OF_BIKE = {
    "ebikes": re.compile("(?<!availabl)(?<!disponibl)(?<!fre)ebike|electri"),
    "classic_bikes": re.compile("mechani|mecani|classic"),
}
_OTHER_PART = re.compile("cargo|type|overflow")
_NOT_IN_USE = re.compile("unavail|disabled|scooter")
# Such as `name_fr` and `Name (EN)`.
_WITH_A_LANGUAGE = re.compile(r"(?P<header>.+?)[\s_.:/(-]+[a-z]{2}\)?", re.IGNORECASE)
_AFTER_PLAIN_NAMES = 2
UNIT_SECONDS = {"milliseconds": 0.001, "seconds": 1, "minutes": 60, "hours": 3600}
_LONGEST_WORD = max(map(len, KINDS))
# Only so many letters of a header are read, which bounds the search for its words.
_LONGEST_HEADER = 60


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...] | None:
    """The text cut into known words, the longest first. None if it cannot be."""
    if not text:
        return ()
    for length in range(min(len(text), _LONGEST_WORD), 0, -1):
        word = text[:length]
        rest = _words(text[length:]) if word in KINDS else None
        if rest is not None:
            return word, *rest
    return None


def kinds_of(header: str) -> set[str]:
    """The kinds of word in a header, after any number that it starts with."""
    words = _words(squeeze(header).lstrip("0123456789")[:_LONGEST_HEADER]) or ()
    kinds = {KINDS[word] for word in words} - {"filler"}
    sides = [word for word in words if KINDS[word] in SIDES]
    if sides[1:] == ["stop"]:
        # In "start stop", the stop is a place, as for a bus.
        return (kinds - set(SIDES)) | {KINDS[sides[0]], "place"}
    return kinds


def says_utc(header: str) -> bool:
    return "utc" in kinds_of(header)


def unit_seconds(header: str) -> float | None:
    """The seconds in the unit of time that the header names, if it names one."""
    kinds = kinds_of(header)
    return next((seconds for unit, seconds in UNIT_SECONDS.items() if unit in kinds), None)


@functools.lru_cache(maxsize=4096)
def roles(header: str) -> Ranks:
    squeezed = squeeze(header)
    by_whole_name = {role: 1 + names.index(squeezed) for role, names in NAMES.items() if squeezed in names}
    found = _of_a_count(squeezed) | by_whole_name | _by_words(squeezed, kinds_of(header))
    return found or _of_a_translation(header)


def _of_a_translation(header: str) -> Ranks:
    translated = _WITH_A_LANGUAGE.fullmatch(header)
    if translated and "name" in roles(translated["header"]):
        return {"name": _AFTER_PLAIN_NAMES}
    return {}


def mentions_id(header: str) -> bool:
    """Whether any word of the header means an id, whatever the other words are."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    return any(KINDS.get(squeeze(word)) == "id" for word in words)


def _of_a_count(squeezed: str) -> Ranks:
    """For a header such as `totalStands availabilities bikes`. One that names a type of bike is only a part."""
    if not any(word in squeezed for word in AVAILABLE):
        return {}
    last_bikes = max(squeezed.rfind(word) for word in BIKES)
    last_docks = max(squeezed.rfind(word) for word in DOCKS)
    for role, words in _TYPES_OF_BIKE.items():
        if words.search(squeezed):
            counts_bikes = last_bikes >= last_docks and not _NOT_IN_USE.search(squeezed)
            return {role: _AFTER_WHOLE_NAMES} if counts_bikes else {}
    if last_bikes == last_docks or _OTHER_PART.search(squeezed) or _NOT_IN_USE.search(squeezed):
        return {}
    return {"bikes" if last_bikes > last_docks else "docks": _AFTER_WHOLE_NAMES}


def _by_words(squeezed: str, kinds: set[str]) -> Ranks:
    sides = kinds & set(SIDES)
    of_trip = kinds & {"trip", "rental"}
    rest = kinds - sides - of_trip
    if len(sides) > 1:
        return {}
    if sides:
        return _of_one_end(sides.pop(), rest)

    units = rest & UNIT_SECONDS.keys()
    others = rest - units - {"time"}
    if others == {"duration"} or (of_trip and units and not others):
        return {"duration": 0 if units else 1}
    if of_trip and rest == {"id"}:
        return {"trip_id": 0}
    if "rental" in of_trip and rest:
        # The rental is meant as opposed to the return.
        return {role: _AFTER_START + rank for role, rank in _of_one_end("start", rest).items()}
    if rest and not of_trip:
        return _of_a_station(squeezed, rest)
    return {}


def _of_one_end(side: str, kinds: set[str]) -> Ranks:
    """For a header that names the start or the end of a trip, from the kinds of its other words."""
    found = {f"{side}_{axis}": 0 for axis in ("lat", "lon") if kinds - {"place"} == {axis}}
    if kinds - {"utc"} == {"date"}:
        found[f"{side}_date"] = 0
    elif kinds <= {"date", "time", "utc", "milliseconds"}:
        found[f"{side}_time"] = 0 if kinds else 1
    if kinds <= {"place", "docks", "id", "name"}:
        found[f"{side}_station"] = _rank_as_station(kinds)
    return found


def _rank_as_station(kinds: set[str]) -> int:
    """An id is best, then a bare station, then a name, and then a header that says only "from" or "to"."""
    if "docks" in kinds and "place" not in kinds:
        return LAST_RESORT
    if not kinds:
        return 3
    if "name" in kinds:
        return 2
    return 0 if "id" in kinds else 1


def _of_a_station(squeezed: str, kinds: set[str]) -> Ranks:
    """For a header of a station list. The English words come before their equivalents."""
    found = {axis: 0 for axis in ("lat", "lon") if kinds - {"place", "id"} == {axis}}
    if kinds <= {"place", "id"}:
        of_other_words = 2 if "id" in kinds else 3
        found["station_id"] = {"stationid": 0, "id": 1}.get(squeezed, of_other_words)
    if "name" in kinds and kinds <= {"place", "name"}:
        found["name"] = 0 if "name" in squeezed else 1
    if "docks" in kinds and kinds <= {"docks", "place", "id"}:
        found["capacity"] = 0 if "capacity" in squeezed else 1
    return found
