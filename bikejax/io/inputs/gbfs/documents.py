"""What one GBFS document holds, in any version."""

from __future__ import annotations

import itertools
from typing import Any

from bikejax._errors import InputError
from bikejax._ledger import distinct, some
from bikejax.io.files import headers
from bikejax.io.files.download import is_url, public
from bikejax.io.files.records import Record, as_text, text_table
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.bike_types import BikeType
from bikejax.io.inputs.gbfs import vehicles

INFORMATION = "station_information"
STATUS = "station_status"
SYSTEM = "system_information"
VEHICLES = "vehicle_types"

# For each kind of document: the columns of its table, each with the fields that may hold it, the likeliest first.
_FIELDS = {
    STATUS: {
        "bikes": ["num_bikes_available", "num_vehicles_available", "numBikesAvailable"],
        "docks": ["num_docks_available", "numDocksAvailable", "vehicle_docks_available"],
        "num_bikes_disabled": ["num_bikes_disabled", "num_vehicles_disabled"],
        "num_docks_disabled": ["num_docks_disabled"],
        "station_id": ["station_id"],
        "legacy_id": ["legacy_id"],
        "is_installed": ["is_installed"],
        "is_renting": ["is_renting"],
        "is_returning": ["is_returning"],
        "last_reported": ["last_reported"],
        "status": ["station_status", "status"],
    },
    INFORMATION: {
        "capacity": ["capacity", "vehicle_docks_capacity"],
        "capacity_by_type": ["vehicle_type_capacity", "vehicle_capacity", "vehicle_types_capacity"],
        "status": ["station_status", "status"],
        "short_name": ["short_name", "stationCode"],
        "station_id": ["station_id"],
        "name": ["name"],
        "legacy_id": ["legacy_id"],
        "lat": ["lat"],
        "lon": ["lon"],
        "is_valet_station": ["is_valet_station"],
        "is_virtual_station": ["is_virtual_station"],
        "takes_no_bikes": ["takes_no_bikes"],
        # These are not GBFS. An operator may add them to a saved feed.
        **{rule: [rule] for rule in ("weight", "no_stop", "stop_from", "stop_to")},
    },
}
_STATIONS_JUDGED = 50
# A table has these columns even if no record has their fields.
_REQUIRED = ("station_id", "capacity", "bikes")


def _data(document: Any) -> Any:
    """What is inside the envelope, which a saved file may lack."""
    if isinstance(document, dict):
        return document.get("data", document)
    return document


def _objects(value: Any) -> list[Record]:
    """The objects in a list. Anything else has none."""
    if not isinstance(value, list):
        return []
    return [item for item in value if isinstance(item, dict)]


def _any_has(records: list[Record], *fields: str) -> bool:
    return any(field in record for record in records for field in fields)


def _station_records(document: Any) -> list[Record] | None:
    """None if the document is not a list of stations in GBFS."""
    data = _data(document)
    listed = data.get("stations") if isinstance(data, dict) else data
    if not isinstance(listed, list):
        return None
    records = _objects(listed)
    if records and not _any_has(records, "station_id"):
        # Records under other names are an ordinary table.
        return None
    return records


def kind_of(document: Any) -> str | None:
    """None if it is no document that bikejax uses."""
    records = _station_records(document)
    if records == []:
        return None
    if records is not None:
        counts_bikes = _any_has(records, *_FIELDS[STATUS]["bikes"])
        return STATUS if counts_bikes and not _any_has(records, "name") else INFORMATION
    data = _data(document)
    if isinstance(data, dict) and "timezone" in data:
        return SYSTEM
    if isinstance(data, dict) and VEHICLES in data:
        return VEHICLES
    return None


def lists_no_stations(document: Any) -> bool:
    """Then nothing tells a status from a station list."""
    return _station_records(document) == []


def vehicle_type_ids(document: Any) -> set[str]:
    return vehicles.ids_in(_station_records(document) or [])


def vehicle_types_of(document: Any) -> vehicles.VehicleTypes:
    return vehicles.vehicle_types_of(_objects(_data(document)[VEHICLES]))


def timezone_of(system_information: Any) -> str | None:
    return _cell(_data(system_information)["timezone"])


def time_to_live(document: Any) -> float:
    """A document's `ttl`, or 0 if it has none that is a number."""
    ttl = document.get("ttl") if isinstance(document, dict) else None
    if isinstance(ttl, str) and ttl.strip().isdecimal():
        return int(ttl)
    if isinstance(ttl, int | float) and ttl > 0:
        return ttl
    return 0


def links_of(document: Any) -> dict[str, str]:
    """The URLs of the feeds that a `gbfs.json` lists, by kind. Before version 3 they are under a language."""
    data = _data(document)
    if not isinstance(data, dict):
        return {}
    for holder in _objects([data, data.get("en"), *data.values()]):
        if isinstance(holder.get("feeds"), list):
            return {str(feed.get("name")): str(feed["url"]) for feed in _objects(holder["feeds"]) if "url" in feed}
    return {}


def refuse_an_index(name: str, document: Any) -> None:
    """A manifest lists systems, and `gbfs_versions.json` versions of one. Neither says which is wanted."""
    data = _data(document)
    if not isinstance(data, dict):
        return
    systems = _objects(data["datasets"]) if isinstance(data.get("datasets"), list) else [data]
    versions = [version for system in systems for version in _objects(system.get("versions"))]
    urls = [public(version["url"]) for version in versions if is_url(version.get("url"))]
    if urls:
        what = "a GBFS manifest" if "datasets" in data else "a list of GBFS versions"
        raise InputError(f"{name} is {what}, not a feed. Give one of the gbfs.json URLs in it: {some(urls, 12)}")


def as_table(
    name: str, document: Any, kind: str, space: Workspace, vehicle_types: vehicles.VehicleTypes | None = None
) -> Table:
    """The fields under their standard names, then the others. A status also has its time, as `last_updated`."""
    records = _station_records(document) or []
    kinds = vehicles.kinds_in(records, vehicle_types or {})
    has_other_vehicles = BikeType.NO_BIKE in kinds.values()
    if has_other_vehicles:
        records = [vehicles.without_others_places(record, kinds) for record in records]
    columns = {}
    for header, fields in _FIELDS[kind].items():
        if header in _REQUIRED or _any_has(records, *fields):
            columns[header] = [_cell(_first_given(record, fields)) for record in records]
    if "name" in columns:
        # Trips may call a station by its name in any language.
        in_each_language = itertools.zip_longest(*(_translations(record.get("name")) for record in records))
        columns |= {f"{number} name": list(names) for number, names in enumerate(in_each_language, start=1)}
    if "capacity_by_type" in columns:
        # It matters only where there is no plain capacity.
        pairs = zip(columns["capacity"], columns["capacity_by_type"], strict=True)
        columns["capacity_by_type"] = [by_type if plain is None else None for plain, by_type in pairs]
    if kind == STATUS and _any_has(records, *vehicles.FIELDS):
        # A run that does not read the types only needs to know whether there are e-bikes, which a few stations show.
        judged = len(records) if space.reads_types or has_other_vehicles else _STATIONS_JUDGED
        by_type = vehicles.type_columns(records[:judged], columns["bikes"][:judged], kinds)
        columns |= {role: cells + [None] * (len(records) - len(cells)) for role, cells in by_type.items()}
    if kind == STATUS and isinstance(document, dict):
        stamps = [value for key, value in document.items() if key.lower().replace("_", "").startswith("lastupdated")]
        if stamps:
            columns["last_updated"] = [as_text(stamps[0])] * len(records)

    # A bare list may be an operator's own table. In a feed, only what the user names is worth the time.
    is_bare_list = isinstance(document, list)
    others = list(space.columns.values())
    if is_bare_list:
        others = distinct(field for record in records for field in record)
    standard = {field for fields in _FIELDS[kind].values() for field in fields}
    for field in others:
        if field not in standard and _any_has(records, field):
            columns[field] = [_cell(record.get(field)) for record in records]
    if is_bare_list:
        # An empty required column stays only if nothing else could take its role.
        roles_of_others = {role for field in others for role in headers.roles(field)}
        columns = {header: cells for header, cells in columns.items() if any(cells) or header not in roles_of_others}
    return text_table(name, columns, space)


def _first_given(record: Record, fields: list[str]) -> Any:
    for field in fields:
        value = record.get(field)
        if value is not None:
            return value
    return None


def _cell(value: Any) -> str | None:
    """A field as text. Localised text gives English or its first language, and counts by vehicle their sum."""
    if isinstance(value, dict):
        return _sum_or_first(list(value.values()), preferred=value.get("en"))
    if not isinstance(value, list):
        return as_text(value)
    items = _objects(value)
    if not items or len(items) < len(value):
        return as_text(value)
    if "text" in items[0]:
        english = [item for item in items if str(item.get("language")).startswith("en")]
        return _cell((english or items)[0].get("text"))
    return _sum_or_first([item.get("count") for item in items])


def _translations(value: Any) -> list[str | None]:
    if isinstance(value, dict):
        return [as_text(text) for text in value.values()]
    return [as_text(item.get("text")) for item in _objects(value)]


def _sum_or_first(values: list[Any], preferred: Any = None) -> str | None:
    counts = [value for value in values if isinstance(value, int | float)]
    if counts:
        return str(sum(counts))
    if preferred is not None:
        return _cell(preferred)
    return _cell(values[0]) if values else None
