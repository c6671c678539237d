"""GBFS 1.0 to 3.x, from files, a folder or a URL."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax._options import Source
from bikejax.io import headers
from bikejax.io.download import Access, fetch, is_url, public
from bikejax.io.formats import is_path
from bikejax.io.records import Record, as_text, is_json, load, parse, records_table, text_table
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table

_STATUS_FIELDS = {
    "bikes": ("num_bikes_available", "num_vehicles_available", "numBikesAvailable"),
    "docks": ("num_docks_available", "numDocksAvailable", "vehicle_docks_available"),
    "num_bikes_disabled": ("num_bikes_disabled", "num_vehicles_disabled"),
    "num_docks_disabled": ("num_docks_disabled",),
    **{
        name: (name,)
        for name in ("station_id", "legacy_id", "is_installed", "is_renting", "is_returning", "last_reported")
    },
    "status": ("station_status", "status"),
}
_INFORMATION_FIELDS = {
    "capacity": (
        "capacity",
        "vehicle_docks_capacity",
        "vehicle_type_capacity",
        "vehicle_capacity",
        "vehicle_types_capacity",
    ),
    "status": ("station_status", "status"),
    "short_name": ("short_name", "stationCode"),
    **{
        name: (name,)
        for name in ("station_id", "name", "legacy_id", "lat", "lon", "is_valet_station", "is_virtual_station")
    },
}


def _data(document: Any) -> Any:
    return document.get("data", document) if isinstance(document, dict) else document


def station_records(document: Any) -> list[Record] | None:
    data = _data(document)
    records = data.get("stations") if isinstance(data, dict) else data
    if not isinstance(records, list):
        return None
    # Records under other names are an ordinary table.
    records = [record for record in records if isinstance(record, dict)]
    return records if not records or any("station_id" in record for record in records) else None


def kind_of(document: Any) -> str | None:
    if (records := station_records(document)) is not None:
        counts = any(name in record for record in records for name in _STATUS_FIELDS["bikes"])
        return "station_status" if counts and not any("name" in record for record in records) else "station_information"
    return "system_information" if isinstance(_data(document), dict) and "timezone" in _data(document) else None


def _links(document: Any) -> dict[str, str]:
    """The feeds that a `gbfs.json` lists. Before version 3 they are under a language."""
    data = _data(document)
    options = [data, data.get("en"), *data.values()] if isinstance(data, dict) else []
    feeds: list[Any] = next(
        (o["feeds"] for o in options if isinstance(o, dict) and isinstance(o.get("feeds"), list)), []
    )
    return {str(feed.get("name")): str(feed["url"]) for feed in feeds if isinstance(feed, dict) and "url" in feed}


def _cell(value: Any) -> str | None:
    """A field as text. Localised text gives English or its first language, and counts by vehicle their sum."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        if "text" in value[0]:
            return _cell(
                next((item for item in value if str(item.get("language")).startswith("en")), value[0]).get("text")
            )
        value = dict(enumerate(item.get("count") for item in value))
    if isinstance(value, dict):
        counts = [count for count in value.values() if isinstance(count, int | float)]
        return str(sum(counts)) if counts else _cell(value.get("en", next(iter(value.values()), None)))
    return as_text(value)


def as_table(name: str, document: Any, kind: str, space: Workspace) -> Table:
    """The fields under their standard names, then the others. A status also has its time, as `last_updated`."""
    records, fields = (
        station_records(document) or [],
        _STATUS_FIELDS if kind == "station_status" else _INFORMATION_FIELDS,
    )
    columns = {
        header: [_cell(next((record[key] for key in keys if record.get(key) is not None), None)) for record in records]
        for header, keys in fields.items()
        if header in ("station_id", "capacity", "bikes") or any(key in record for record in records for key in keys)
    }
    if kind == "station_status" and isinstance(document, dict):
        for key in [key for key in document if key.lower().replace("_", "").startswith("lastupdated")][:1]:
            columns["last_updated"] = [as_text(document[key])] * len(records)
    # A bare list may be an operator's own table. In a feed, only what the user names is worth the time.
    spent = {key for keys in fields.values() for key in keys}
    own = {key: None for record in records for key in record} if isinstance(document, list) else space.columns.values()
    for key in (key for key in own if key not in spent and any(key in record for record in records)):
        columns[key] = [_cell(record.get(key)) for record in records]
    if isinstance(document, list):
        # The required columns stay only if nothing else could take their role.
        others = {role for key in own for role in headers.roles(key)}
        columns = {key: values for key, values in columns.items() if any(values) or key not in others}
    return text_table(name, columns, space)


def _refuse_an_index(name: str, document: Any) -> None:
    """A manifest lists systems, and `gbfs_versions.json` versions of one. Neither says which is wanted."""
    data = _data(document) if isinstance(_data(document), dict) else {}
    systems = data["datasets"] if isinstance(data.get("datasets"), list) else [data]
    lists = (system.get("versions") for system in systems if isinstance(system, dict))
    versions = [version for some in lists if isinstance(some, list) for version in some if isinstance(version, dict)]
    if urls := [public(version["url"]) for version in versions if is_url(version.get("url"))]:
        what = "a GBFS manifest" if "datasets" in data else "a list of GBFS versions"
        raise InputError(f"{name} is {what}, not a feed. Give one of the gbfs.json URLs in it: {some(urls, 12)}")


class Feed:
    """The documents of one system, each read when it is first asked for."""

    def __init__(self, space: Workspace, name: str, url: str = "") -> None:
        self.name, self._space, self._access = name, space, Access(url, space.headers)
        self._documents: dict[str, tuple[str, Any]] = {}
        self._elsewhere: dict[str, str | Path] = {}
        # Documents that are not GBFS, which may be plain records.
        self.others: list[tuple[str, Any]] = []

    def add(self, name: str, document: Any, base: str = "") -> None:
        if kind := kind_of(document):
            self._documents.setdefault(kind, (name, document))
        elif not _links(document):
            _refuse_an_index(name, document)
            self.others.append((name, document))
        for kind, link in _links(document).items():
            # A link that is no URL is reported if it is ever followed.
            with contextlib.suppress(ValueError):
                link = urljoin(base, link)
            if is_url(link):
                self._elsewhere.setdefault(kind, link)

    def add_url(self, url: str) -> None:
        content = fetch(url, self._access)
        self._space.record_bytes(public(url), content)
        self.add(public(url), parse(public(url), content), url)

    def add_neighbours(self, folder: Path) -> None:
        for kind in ("station_information", "station_status", "system_information"):
            if (path := folder / f"{kind}.json").is_file():
                self._elsewhere[kind] = path

    def _document(self, kind: str, needed: bool) -> tuple[str, Any] | None:
        """One that is not `needed` only fills gaps, so the run goes on without it."""
        if kind not in self._documents and (place := self._elsewhere.pop(kind, None)):
            try:
                if isinstance(place, str):
                    self.add_url(place)
                else:
                    for file in self._space.files(place):
                        self.add(file.name, load(file, self._space))
            except InputError as error:
                if needed:
                    raise
                self._space.ledger.warn(f"The feed's {kind} was not used: {error}")
        return self._documents.get(kind)

    def table(self, kind: str, *, needed: bool = True) -> Table | None:
        if (found := self._document(kind, needed)) is None:
            return None
        return as_table(*found, kind, self._space)

    def tables(self, kind: str, roles: list[str]) -> list[Table]:
        """The document of that kind, or else any plain records, or another document that has the roles."""
        if table := self.table(kind):
            return [table]
        plain = [records_table(name, document, self._space, len(self.others) == 1) for name, document in self.others]
        if plain := [table for table in plain if len(table.headers) > 1]:
            return plain
        both = [records_table(*found, self._space, True) for found in self._documents.values()]
        return [table for table in both if all(map(table.find, roles))]

    def timezone(self) -> str | None:
        found = self._document("system_information", needed=False)
        return _cell(_data(found[1])["timezone"]) if found else None


def open_feed(source: Source, space: Workspace) -> tuple[Feed | None, list[File]]:
    """The feed at `source`, if there is one, and the files there that are not JSON."""
    if is_url(source):
        feed = Feed(space, public(source), source)
        feed.add_url(source)
        return feed, []
    files = list(space.files(source)) if is_path(source) else []
    documents = [file for file in files if is_json(file)]
    if not documents:
        return None, files
    feed = Feed(space, str(source))
    # The files with the standard names come first.
    for file in sorted(documents, key=lambda file: not file.name.endswith(("_information.json", "_status.json"))):
        document = load(file, space)
        # Saved documents are never mixed with live ones, so a gbfs.json is followed only when it is alone.
        if len(documents) == 1 or kind_of(document):
            feed.add(file.name, document)
    if Path(source).is_file() and not feed.others:
        feed.add_neighbours(Path(source).parent)
    return feed, []
