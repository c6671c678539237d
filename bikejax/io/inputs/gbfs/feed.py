"""The documents of one system, from files, a folder or a URL."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urljoin

from bikejax._errors import InputError
from bikejax._paths import path_of
from bikejax.io.files.download import Access, fetch, is_url, pause_asked_for, public
from bikejax.io.files.formats import is_path
from bikejax.io.files.records import is_json, load, parse, records_table
from bikejax.io.files.sources import File, find_files
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.gbfs import documents
from bikejax.io.inputs.gbfs.vehicles import VehicleTypes
from bikejax.options.declaring import Source

# Some feeds give a ttl of days. The types of vehicle are fetched again after this many seconds at the latest.
_LONGEST_TIME_TO_LIVE = 3600


class _Document(NamedTuple):
    name: str
    content: Any
    # Where it was fetched from, if it was.
    url: str = ""
    # When it was read, by `time.monotonic`.
    read_at: float = 0

    @property
    def has_expired(self) -> bool:
        time_to_live = min(documents.time_to_live(self.content), _LONGEST_TIME_TO_LIVE)
        return time.monotonic() >= self.read_at + time_to_live


class Feed:
    """Each document is read when it is first asked for."""

    def __init__(self, space: Workspace, name: str, url: str = "") -> None:
        self.name = name
        self._space = space
        self._access = Access(url, space.headers)
        # By kind: the documents that have been read, and the URL or the path of each that the feed has.
        self._documents: dict[str, _Document] = {}
        self._places: dict[str, str | Path] = {}
        # The kinds that this poll has asked for, and for those that failed, when their server may be asked again.
        self._asked: set[str] = set()
        self._not_before: dict[str, float] = {}
        # Documents that are not GBFS, which may be plain records.
        self.others: list[_Document] = []

    def add(self, name: str, content: Any, base_url: str = "") -> None:
        kind = documents.kind_of(content)
        links = documents.links_of(content)
        if kind:
            self._documents.setdefault(kind, _Document(name, content, base_url, time.monotonic()))
        elif not links:
            documents.refuse_an_index(name, content)
            self.others.append(_Document(name, content))
        for linked_kind, link in links.items():
            # A link that is no URL is reported if it is ever followed.
            with contextlib.suppress(ValueError):
                link = urljoin(base_url, link)
            if is_url(link):
                self._places.setdefault(linked_kind, link)

    def add_url(self, url: str) -> None:
        content = fetch(url, self._access)
        name = public(url)
        self._space.record_bytes(name, content)
        self.add(name, parse(name, content), url)

    def add_neighbours(self, folder: Path) -> None:
        """The files in the folder that have a document's standard name."""
        for kind in (documents.INFORMATION, documents.STATUS, documents.SYSTEM, documents.VEHICLES):
            path = folder / f"{kind}.json"
            if path.is_file():
                self._places[kind] = path

    def table(self, kind: str, *, needed: bool = True) -> Table | None:
        document = self._document(kind, needed)
        if document is None:
            return None
        vehicle_types = self._vehicle_types(documents.vehicle_type_ids(document.content))
        return documents.as_table(document.name, document.content, kind, self._space, vehicle_types)

    def _vehicle_types(self, needed: set[str]) -> VehicleTypes:
        """Those of an earlier poll are fetched again once their ttl is over, or if they lack one that is needed."""
        if not needed:
            return {}
        earlier = self._documents.get(documents.VEHICLES)
        if earlier is not None and earlier.url:
            lacks_one = not needed <= documents.vehicle_types_of(earlier.content).keys()
            if earlier.has_expired or lacks_one:
                del self._documents[documents.VEHICLES]
        latest = self._document(documents.VEHICLES, needed=False) or earlier
        if latest is None:
            return {}
        self._documents[documents.VEHICLES] = latest
        return documents.vehicle_types_of(latest.content)

    def tables(self, kind: str, roles: list[str]) -> list[Table]:
        """The document of that kind, or else any plain records, or else another document that has the roles."""
        standard = self.table(kind)
        if standard is not None:
            return [standard]
        if any(documents.lists_no_stations(other.content) for other in self.others):
            raise InputError(f"The {kind} of {self.name} is empty: it lists no stations. Fetch it again.")
        plain = [self._as_records(other, named=len(self.others) == 1) for other in self.others]
        plain = [table for table in plain if len(table.headers) > 1]
        if plain:
            return plain
        of_other_kinds = [self._as_records(document, named=True) for document in self._documents.values()]
        return [table for table in of_other_kinds if table.has(*roles)]

    def _as_records(self, document: _Document, named: bool) -> Table:
        return records_table(document.name, document.content, self._space, named=named)

    def polled_again(self, space: Workspace) -> Feed | None:
        """The same feed with a new status, and no other request yet. None if its status did not come from a URL."""
        status = self._documents.get(documents.STATUS)
        if status is None or not status.url:
            return None
        feed = Feed(space, self.name, self._access.url)
        lasting = (documents.SYSTEM, documents.VEHICLES)
        feed._documents = {kind: document for kind, document in self._documents.items() if kind in lasting}
        feed._places = {kind: place for kind, place in self._places.items() if kind in lasting}
        feed._not_before = self._not_before
        feed.add_url(status.url)
        return feed

    def time_to_live(self) -> float:
        """The seconds for which its status says that it will not change, or 0."""
        status = self._documents.get(documents.STATUS)
        return 0 if status is None else documents.time_to_live(status.content)

    def timezone(self) -> str | None:
        system = self._document(documents.SYSTEM, needed=False)
        if system is None:
            return None
        return documents.timezone_of(system.content)

    def _document(self, kind: str, needed: bool) -> _Document | None:
        """One that is not `needed` only fills gaps, so the run goes on without it."""
        may_ask = kind not in self._asked and time.monotonic() >= self._not_before.get(kind, 0)
        if kind not in self._documents and kind in self._places and may_ask:
            self._asked.add(kind)
            try:
                self._read(self._places[kind])
            except InputError as error:
                if needed:
                    raise
                self._not_before[kind] = time.monotonic() + pause_asked_for(error)
                self._space.ledger.warn(f"The feed's {kind} was not used: {error}")
        return self._documents.get(kind)

    def _read(self, place: str | Path) -> None:
        if isinstance(place, str):
            self.add_url(place)
            return
        for file in find_files(place, self._space):
            self.add(file.name, load(file, self._space))


def open_feed(source: Source, space: Workspace) -> tuple[Feed | None, list[File]]:
    """The feed at `source` if it has JSON. Otherwise no feed, and the files that are there."""
    if is_url(source):
        feed = Feed(space, public(source), source)
        feed.add_url(source)
        return feed, []
    files = list(find_files(source, space)) if is_path(source) else []
    json_files = [file for file in files if is_json(file)]
    if not json_files:
        return None, files
    feed = Feed(space, str(source))
    standard_names_first = sorted(
        json_files, key=lambda file: not file.name.endswith(("_information.json", "_status.json"))
    )
    for file in standard_names_first:
        content = load(file, space)
        # Saved documents are never mixed with live ones, so a gbfs.json is followed only when it is alone.
        if len(json_files) == 1 or documents.kind_of(content) or documents.lists_no_stations(content):
            feed.add(file.name, content)
    if path_of(source).is_file() and not feed.others:
        feed.add_neighbours(path_of(source).parent)
    return feed, []
