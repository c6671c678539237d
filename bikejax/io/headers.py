"""What a column's header means.

A header is cut into known words, whatever its case, spacing or accents, and its role follows from the kinds of
word in it. One with an unknown word has no role, so `Departure temperature` is not a departure time.
"""

from __future__ import annotations

import functools
import re
import unicodedata

_WORDS = {
    "start": "start started starting from departure depart origin begin checkout pickup unlock out source retiro "
    "origen salida inicio debut abfahrt",
    "end": "end ended ending stop stopped to return returned arrival destination dest finish checkin dropoff lock "
    "arribo destino llegada fin arrivee ankunft ziel ende",
    "place": "station stations terminal kiosk hub location place point estacion",
    "id": "id number no nr num nb code # key pk",
    "name": "name nombre nom nimi title",
    "date": "date day fecha datum",
    "time": "time at timestamp stamp hora heure zeit uhrzeit ms local epoch unix ts",
    "utc": "utc gmt",
    "trip": "trip ride rental journey hire",
    "docks": "capacity capacite capacidad kapasiteet kapazitat dock docks racks slots stands spaces lockers",
    "filler": "of de the ciclo cyclo bike total count dp",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}

# Roles that go by one of a few whole names.
_NAMES = {
    "lat": "lat latitude latitud y",
    "lon": "lon long lng longitude longitud x",
    "short_name": "shortname",
    "legacy_id": "legacyid",
    "min_capacity": "mincapacity mindocks",
    "max_capacity": "maxcapacity maxdocks",
    "dock_cost": "dockcost",
    "cost": "cost",
    "start": "start",
    "rentals": "rentals",
    "returns": "returns",
    "minutes": "minutes",
    "day": "day",
    "date": "date tripdate ridedate rentaldate",
    "time": "lastupdated timestamp time datetime lastreported",
    "bikes": "numbikesavailable numvehiclesavailable bikesavailable availablebikes freebikes bikes bikesnow",
    "docks": "numdocksavailable docksavailable availabledocks availablebikestands emptyslots freedocks docks",
    "bikes_disabled": "numbikesdisabled numvehiclesdisabled",
    "docks_disabled": "numdocksdisabled",
    "is_installed": "isinstalled",
    "is_renting": "isrenting",
    "is_returning": "isreturning",
}
TRIP_ROLES = ("start_time", "start_date", "start_station", "end_time", "end_date", "end_station", "trip_id")
ROLES = (*TRIP_ROLES, "station_id", "name", "capacity", *_NAMES)


def squeeze(header: str) -> str:
    return re.sub(r"[^\w#]|_", "", unicodedata.normalize("NFKD", header).casefold())


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...] | None:
    if not text:
        return ()
    for length in range(min(len(text), 12), 0, -1):
        if text[:length] in _KINDS and (rest := _words(text[length:])) is not None:
            return text[:length], *rest
    return None


def _kinds(header: str) -> set[str]:
    words = _words(squeeze(header)[:60]) or ()
    sides = [word for word in words if _KINDS[word] in ("start", "end")]
    if len(sides) == 2 and sides[1] == "stop":
        # As in a bus stop.
        return {_KINDS[sides[0]], "place", *(_KINDS[word] for word in words if word not in sides)} - {"filler"}
    return {_KINDS[word] for word in words} - {"filler"}


def says_utc(header: str) -> bool:
    return "utc" in _kinds(header)


def roles(header: str) -> dict[str, int]:
    """The roles that a column could have, each with a rank: of two columns, the lower rank is the likelier."""
    squeezed, kinds = squeeze(header), _kinds(header)
    found = {role: names.split().index(squeezed) for role, names in _NAMES.items() if squeezed in names.split()}
    sides, rest = kinds & {"start", "end"}, kinds - {"start", "end", "trip"}
    if len(sides) == 1:
        side = sides.pop()
        if rest <= {"date", "time", "utc"}:
            found[f"{side}_date" if rest - {"utc"} == {"date"} else f"{side}_time"] = 0 if rest else 1
        if rest <= {"place", "docks", "id", "name"}:
            found[f"{side}_station"] = 3 if not rest else 2 if "name" in rest else 0 if "id" in rest else 1
    elif not sides and kinds == {"trip", "id"}:
        found["trip_id"] = 0
    elif not sides and kinds and "trip" not in kinds:
        if kinds <= {"place", "id"}:
            found["station_id"] = ["stationid", "id", squeezed].index(squeezed) + ("id" not in kinds)
        if "name" in kinds and kinds <= {"place", "name"}:
            found["name"] = 0 if "name" in squeezed else 1
        if "docks" in kinds and kinds <= {"docks", "place", "id"}:
            found["capacity"] = 0 if "capacity" in squeezed else 1
    return found
