"""GBFS 1.0 to 3.x, from files, a folder or a URL."""

from __future__ import annotations

import codecs
import json
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import polars as pl

from bikejax._errors import InputError
from bikejax._options import Source
from bikejax.io.download import fetch, is_url, public
from bikejax.io.encodings import as_utf8
from bikejax.io.formats import is_path
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table

Record = dict[str, Any]

_STATUS_FIELDS = {
    "bikes": ("num_bikes_available", "num_vehicles_available", "numBikesAvailable"),
    "docks": ("num_docks_available", "numDocksAvailable", "vehicle_docks_available"),
    "num_bikes_disabled": ("num_bikes_disabled", "num_vehicles_disabled"),
    "num_docks_disabled": ("num_docks_disabled",),
    **{name: (name,) for name in ("station_id", "legacy_id", "is_installed", "is_renting", "is_returning")},
}
_INFORMATION_FIELDS = {
    "capacity": ("capacity", "vehicle_docks_capacity", "vehicle_type_capacity"),
    "short_name": ("short_name", "stationCode"),
    **{name: (name,) for name in ("station_id", "name", "legacy_id", "lat", "lon")},
}


def is_json(file: File) -> bool:
    start = file.head(256).replace(b"\0", b"")
    return file.name.lower().endswith(".json") or start.lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16 + b" \t\r\n")[:1] in (
        b"{",
        b"[",
    )


def _parse(name: str, content: bytes | str) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut short or is not JSON ({error}). Download it again.") from None


def load(file: File, space: Workspace) -> Any:
    return _parse(file.name, as_utf8(file, space).read_text("utf-8-sig", errors="replace"))


def _data(document: Any) -> Any:
    return document.get("data", document) if isinstance(document, dict) else document


def station_records(document: Any) -> list[Record] | None:
    data = _data(document)
    records = data.get("stations") if isinstance(data, dict) else data
    return [record for record in records if isinstance(record, dict)] if isinstance(records, list) else None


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
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return None if value is None or value == [] else str(value).encode(errors="replace").decode()


def as_table(name: str, records: list[Record], kind: str, space: Workspace) -> Table:
    fields = _STATUS_FIELDS if kind == "station_status" else _INFORMATION_FIELDS
    columns = {
        str(i): [_cell(next((record[key] for key in keys if record.get(key) is not None), None)) for record in records]
        for i, keys in enumerate(fields.values())
    }
    return Table(name, list(fields), pl.LazyFrame(columns, schema=dict.fromkeys(columns, pl.String)), space)


class Feed:
    """The documents of one system, each read when it is first asked for."""

    def __init__(self, space: Workspace, name: str) -> None:
        self.name, self._space = name, space
        self._documents: dict[str, tuple[str, Any]] = {}
        self._elsewhere: dict[str, str | Path] = {}

    def add(self, name: str, document: Any, base: str = "") -> None:
        if kind := kind_of(document):
            self._documents.setdefault(kind, (name, document))
        for kind, link in _links(document).items():
            if is_url(url := urljoin(base, link)):
                self._elsewhere.setdefault(kind, url)

    def add_url(self, url: str) -> None:
        content = fetch(url)
        self._space.record_bytes(public(url), content)
        self.add(public(url), _parse(public(url), content), url)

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
        return as_table(found[0], station_records(found[1]) or [], kind, self._space)

    def virtual_stations(self) -> list[str | None]:
        records = station_records(self._documents["station_information"][1]) or []
        return [_cell(record.get("station_id")) for record in records if record.get("is_virtual_station")]

    def timezone(self) -> str | None:
        found = self._document("system_information", needed=False)
        return _cell(_data(found[1])["timezone"]) if found else None


def open_feed(source: Source, space: Workspace) -> tuple[Feed | None, list[File]]:
    """The feed at `source`, if there is one, and the files there that are not JSON."""
    if is_url(source):
        feed = Feed(space, public(source))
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
    if Path(source).is_file():
        feed.add_neighbours(Path(source).parent)
    return feed, []
