"""JSON arrays and JSON Lines of records, as tables."""

from __future__ import annotations

import codecs
import json
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import distinct
from bikejax.io.files import headers
from bikejax.io.files.encodings import as_utf8
from bikejax.io.files.sources import JSON_SUFFIXES, File
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace

Record = dict[str, Any]

# Records and fields are looked for within so many levels of nesting.
_DEEPEST = 4
# Objects whose names say nothing of the fields in them, though they may look like known words.
_WRAPPERS = ("properties", "fields", "attributes", "position", "extra")


def is_json(file: File) -> bool:
    if file.name.lower().endswith(JSON_SUFFIXES):
        return True
    # Without its zero bytes, UTF-16 reads as ASCII.
    start = file.head(256).replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16 + b" \t\r\n")
    if start.startswith(b"["):
        # A header such as `[Station],[Docks]` opens with a bracket too.
        first_item = start[1:].lstrip()[:1]
        return first_item in b'{["]'
    return start.startswith(b"{")


def load(file: File, space: Workspace) -> Any:
    return parse(file.name, as_utf8(file, space).read_text("utf-8-sig", errors="replace"))


def parse(name: str, content: bytes | str) -> Any:
    """One document, or the list of the documents on its lines."""
    try:
        return _document_or_lines(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut short or is not JSON ({error}). Download it again.") from None


def _document_or_lines(content: bytes | str) -> Any:
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in error.doc.split("\n") if line.strip()]


def as_text(value: Any) -> str | None:
    """A JSON value as a cell."""
    if value is None or value == []:
        return None
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    # JSON can hold half of a surrogate pair, and Polars cannot.
    return str(value).encode(errors="replace").decode()


def text_table(name: str, columns: Mapping[str, list[str | None]], space: Workspace, named: bool = True) -> Table:
    by_position = {str(i): values for i, values in enumerate(columns.values())}
    frame = pl.LazyFrame(by_position, schema=dict.fromkeys(by_position, pl.String))
    return Table(name, list(columns), frame, space, named)


def records_table(name: str, document: Any, space: Workspace, named: bool) -> Table:
    """The longest list of records in a document. A document with none is itself one record."""
    records = max(_lists(document), key=len, default=[])
    if not records and isinstance(document, dict):
        records = [document]
    rows = [_flat(record) for record in records]
    keys = distinct(key for row in rows for key in row)
    return text_table(name, {key: [as_text(row.get(key)) for row in rows] for key in keys}, space, named)


def _lists(value: Any, depth: int = 0) -> Iterator[list[Record]]:
    """Each list of records, however it is wrapped."""
    if isinstance(value, list):
        yield [item for item in value if isinstance(item, dict)]
    elif isinstance(value, dict) and depth < _DEEPEST:
        for inner in value.values():
            yield from _lists(inner, depth + 1)


def _flat(record: Record) -> Record:
    """Of two fields with one name, the first wins."""
    flat: Record = {}
    for name, value in _fields(record):
        flat.setdefault(name, value)
    return flat


def _fields(record: Record, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """`{"start": {"time": t}}` has the field `start time`. A wrapper whose name means nothing adds nothing."""
    for key, value in record.items():
        if not isinstance(value, dict):
            yield prefix + key, value
        elif value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            yield from zip((f"{prefix}lon", f"{prefix}lat"), value["coordinates"], strict=False)
        elif depth < _DEEPEST:
            is_wrapper = depth == 0 and (key in _WRAPPERS or not headers.kinds_of(key))
            yield from _fields(value, prefix if is_wrapper else f"{prefix}{key} ", depth + 1)
