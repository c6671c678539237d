"""The e-bikes and the scooters at a station, in each of the shapes in which feeds count them."""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import Any

from bikejax.io.files.records import Record
from bikejax.io.inputs.bike_types import BikeType, type_described, type_named

# By the id of a type of vehicle.
VehicleTypes = Mapping[str, BikeType]
FIELDS = ("vehicle_types_available", "num_ebikes_available", "num_bikes_available_types")


def vehicle_types_of(vehicle_types: list[Record]) -> VehicleTypes:
    return {str(vehicle.get("vehicle_type_id")): type_described(vehicle) for vehicle in vehicle_types}


def type_columns(
    records: list[Record], totals: list[str | None], vehicle_types: VehicleTypes
) -> dict[str, list[str | None]]:
    """The columns `ebikes`, `scooters` and `unknown_types`. Scooters count only if the total includes them."""
    kinds = collections.defaultdict(lambda: BikeType.UNKNOWN, vehicle_types)
    columns: dict[str, list[str | None]] = {"ebikes": [], "scooters": [], "unknown_types": []}
    for record, total in zip(records, totals, strict=True):
        by_name = _counts_by_name(record)
        by_kind: collections.Counter[BikeType] = collections.Counter()
        for name, count in by_name.items():
            if name not in kinds:
                kinds[name] = type_named(name)
            by_kind[kinds[name]] += count
        ebikes = record.get("num_ebikes_available")
        if ebikes is None and any(record.get(field) is not None for field in FIELDS):
            ebikes = by_kind[BikeType.ELECTRIC]
        unknown = [name for name, count in by_name.items() if count and kinds[name] == BikeType.UNKNOWN]
        includes_scooters = total == str(by_kind.total())
        columns["ebikes"].append(None if ebikes is None else str(ebikes))
        columns["scooters"].append(str(by_kind[BikeType.NO_BIKE] * includes_scooters))
        columns["unknown_types"].append(unknown[0] if unknown and "num_ebikes_available" not in record else None)
    return columns


def _counts_by_name(record: Record) -> dict[str, int]:
    """From `{"electric": 2}`, `[{"ebike": 2}]`, or `[{"vehicle_type_id": "7", "count": 2}]`."""
    given: Any = record.get("num_bikes_available_types") or record.get("vehicle_types_available")
    counts: collections.Counter[str] = collections.Counter()
    for entry in given if isinstance(given, list) else [given]:
        if not isinstance(entry, dict):
            continue
        pairs = [(entry.get("vehicle_type_id"), entry["count"])] if "count" in entry else entry.items()
        for name, count in pairs:
            if str(count).removesuffix(".0").isdecimal():
                counts[str(name)] += int(float(count))
    return counts
