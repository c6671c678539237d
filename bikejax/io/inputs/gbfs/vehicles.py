"""The e-bikes and the scooters at a station, in each of the shapes in which feeds count them."""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import Any

from bikejax.io.files.records import Record
from bikejax.io.inputs.bike_types import BikeType, type_described, type_named

# By the id of a type of vehicle.
VehicleTypes = Mapping[str, BikeType]
_BY_ID = "vehicle_types_available"
_BY_NAME = "num_bikes_available_types"
FIELDS = (_BY_ID, _BY_NAME, "num_ebikes_available")
# The fields that count docks or room, each for some of the types.
_FREE_DOCKS = "vehicle_docks_available"
_PLACES = (_FREE_DOCKS, "vehicle_docks_capacity", "vehicle_type_capacity", "vehicle_capacity", "vehicle_types_capacity")


def vehicle_types_of(vehicle_types: list[Record]) -> VehicleTypes:
    return {str(vehicle.get("vehicle_type_id")): type_described(vehicle) for vehicle in vehicle_types}


def ids_in(records: list[Record]) -> set[str]:
    """The ids of the types that the stations mention."""
    available = {name for record in records if _BY_ID in record for name in _counts_by_name(record)}
    places = [place for record in records for field in _PLACES if field in record for place in _places(record, field)]
    return available | {name for ids, _ in places for name in ids}


def kinds_in(records: list[Record], described: VehicleTypes) -> VehicleTypes:
    """A type that the feed does not describe goes by its name. A system with no bikes is planned by its vehicles."""
    kinds = {name: type_named(name) for name in ids_in(records)} | dict(described)
    if set(kinds.values()) == {BikeType.NO_BIKE}:
        return dict.fromkeys(kinds, BikeType.CLASSIC)
    return kinds


def type_columns(
    records: list[Record], totals: list[str | None], vehicle_types: VehicleTypes
) -> dict[str, list[str | None]]:
    """Each station's vehicles by kind, and any type that is unknown. Scooters count only if the total includes them."""
    kinds = dict(vehicle_types)
    columns: dict[str, list[str | None]] = {"ebikes": [], "classic_bikes": [], "scooters": [], "unknown_types": []}
    for record, total in zip(records, totals, strict=True):
        by_name = _counts_by_name(record)
        by_kind: collections.Counter[BikeType] = collections.Counter()
        for name, count in by_name.items():
            if name not in kinds:
                kinds[name] = type_named(name)
            by_kind[kinds[name]] += count
        counts_each_type = any(record.get(field) is not None for field in (_BY_ID, _BY_NAME))
        ebikes = record.get("num_ebikes_available")
        if ebikes is None and counts_each_type:
            ebikes = by_kind[BikeType.ELECTRIC]
        bikes = by_kind.total() - by_kind[BikeType.NO_BIKE]
        is_by_type_alone = counts_each_type and "num_ebikes_available" not in record
        unknown = [name for name, count in by_name.items() if count and kinds[name] == BikeType.UNKNOWN]
        beyond_the_bikes = int(total) - bikes if total and total.isdecimal() else 0
        columns["ebikes"].append(None if ebikes is None else str(ebikes))
        columns["classic_bikes"].append(str(bikes - by_kind[BikeType.ELECTRIC]) if is_by_type_alone else None)
        columns["scooters"].append(str(max(min(by_kind[BikeType.NO_BIKE], beyond_the_bikes), 0)))
        columns["unknown_types"].append(unknown[0] if unknown and is_by_type_alone else None)
    return columns


def without_others_places(record: Record, kinds: VehicleTypes) -> Record:
    """The record in which docks that take no bike are disabled, and capacities by type are only those for bikes."""
    changed = dict(record)
    for field in _PLACES:
        places = _places(record, field)
        for_others = sum(count for ids, count in places if {kinds[name] for name in ids} == {BikeType.NO_BIKE})
        if not for_others:
            continue
        for_bikes = sum(count for _, count in places) - for_others
        changed[field] = for_bikes
        if field == _FREE_DOCKS:
            changed["num_docks_available"] = min(_count(record.get("num_docks_available"), for_bikes), for_bikes)
            changed["num_docks_disabled"] = _count(record.get("num_docks_disabled")) + for_others
        elif not for_bikes and for_others >= _count(record.get("capacity")):
            changed["takes_no_bikes"] = True
    return changed


def _count(value: Any, otherwise: int = 0) -> int:
    text = str(value).removesuffix(".0")
    return int(text) if text.isdecimal() else otherwise


def _places(record: Record, field: str) -> list[tuple[list[str], int]]:
    """From `{"7": 2}`, or `[{"vehicle_type_ids": ["7", "8"], "count": 2}]`."""
    given = record.get(field)
    if isinstance(given, dict):
        return [([name], _count(count)) for name, count in given.items()]
    places = []
    for entry in given if isinstance(given, list) else []:
        ids = entry.get("vehicle_type_ids", [entry.get("vehicle_type_id")]) if isinstance(entry, dict) else None
        if isinstance(ids, list):
            places.append(([str(name) for name in ids], _count(entry.get("count"))))
    return places


def _counts_by_name(record: Record) -> dict[str, int]:
    """From `{"electric": 2}`, `[{"ebike": 2}]`, or `[{"vehicle_type_id": "7", "count": 2}]`."""
    given: Any = record.get(_BY_NAME) or record.get(_BY_ID)
    counts: collections.Counter[str] = collections.Counter()
    for entry in given if isinstance(given, list) else [given]:
        if not isinstance(entry, dict):
            continue
        pairs = [(entry.get("vehicle_type_id"), entry["count"])] if "count" in entry else entry.items()
        for name, count in pairs:
            counts[str(name)] += _count(count)
    return counts
