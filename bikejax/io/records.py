"""JSON arrays and JSON Lines of records, as tables."""

from __future__ import annotations

import codecs
import json
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from bikejax._errors import InputError
from bikejax.io import headers
from bikejax.io.encodings import as_utf8
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table

Record = dict[str, Any]

_SUFFIXES = ".json", ".jsonl", ".ndjson", ".geojson"
_DEEPEST = 4


def is_json(file: File) -> bool:
    start = file.head(256).replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16 + b" \t\r\n")
    # A header such as `[Station],[Docks]` opens with a bracket too.
    opens = start[:1] == b"{" or (start[:1] == b"[" and start[1:].lstrip()[:1] in b'{["]')
    return opens or file.name.lower().endswith(_SUFFIXES)


def parse(name: str, content: bytes | str) -> Any:
    """One document, or the list of the documents on its lines."""
    try:
        try:
            return json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in error.doc.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut short or is not JSON ({error}). Download it again.") from None


def load(file: File, space: Workspace) -> Any:
    return parse(file.name, as_utf8(file, space).read_text("utf-8-sig", errors="replace"))


def as_text(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return None if value is None or value == [] else str(value).encode(errors="replace").decode()


def text_table(name: str, columns: Mapping[str, list[str | None]], space: Workspace, named: bool = True) -> Table:
    by_place = {str(i): values for i, values in enumerate(columns.values())}
    return Table(name, list(columns), pl.LazyFrame(by_place, schema=dict.fromkeys(by_place, pl.String)), space, named)


def _lists(value: Any, depth: int = 0) -> Iterator[list[Record]]:
    """Each list of records, however it is wrapped."""
    if isinstance(value, list):
        yield [item for item in value if isinstance(item, dict)]
    elif isinstance(value, dict) and depth < _DEEPEST:
        for inner in value.values():
            yield from _lists(inner, depth + 1)


def _fields(record: Record, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """`{"start": {"time": t}}` has the field `start time`. A wrapper whose name means nothing adds nothing."""
    for key, value in record.items():
        if not isinstance(value, dict):
            yield prefix + key, value
        elif value.get("type") == "Point" and isinstance(point := value.get("coordinates"), list):
            yield from zip((f"{prefix}lon", f"{prefix}lat"), point, strict=False)
        elif depth < _DEEPEST:
            wrapper = key in ("properties", "fields", "attributes", "position", "extra") or not headers.kinds_of(key)
            yield from _fields(value, prefix if wrapper and not depth else f"{prefix}{key} ", depth + 1)


def records_table(name: str, document: Any, space: Workspace, named: bool) -> Table:
    """The longest list of records in a document. A document with none is itself one record."""
    records = max(_lists(document), key=len, default=[]) or ([document] if isinstance(document, dict) else [])
    # Of two fields with one name, the first wins.
    rows = [dict(reversed(list(_fields(record)))) for record in records]
    keys = dict.fromkeys(key for row in rows for key in reversed(row))
    return text_table(name, {key: [as_text(row.get(key)) for row in rows] for key in keys}, space, named)
