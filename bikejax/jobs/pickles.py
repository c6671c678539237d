"""What a pickled `Result` holds: only dictionaries, lists, text, numbers and bytes.

Tables are stored as Parquet, and the report's page as JSON. So a pickle depends on no private name of bikejax, and
on no version of Polars, NumPy or JAX.
"""

from __future__ import annotations

import dataclasses
import functools
import io
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files.writing import parquet_bytes
from bikejax.report.summary import Summary

FORMAT_VERSION = 2


class Contents(NamedTuple):
    """The attributes of a `Result`."""

    tables: dict[str, pl.DataFrame]
    files: Mapping[str, pl.DataFrame]
    run: dict[str, Any]
    summary: Summary


def pack(contents: Contents) -> dict[str, Any]:
    summary = contents.summary
    # Most tables are also files. Pickle stores an object once however often it is named, so they share their bytes.
    frames = {id(table): table for table in (*contents.tables.values(), *contents.files.values())}
    stored = {key: parquet_bytes(table) for key, table in frames.items()}
    words = {name: value for name, value in vars(summary).items() if name not in ("tables", "page", "settled")}
    return {
        "format_version": FORMAT_VERSION,
        "tables": {name: stored[id(table)] for name, table in contents.tables.items()},
        "files": {name: stored[id(table)] for name, table in contents.files.items()},
        "run": json.dumps(contents.run),
        "summary": json.dumps(words),
        "summary_tables": {title: parquet_bytes(table) for title, table in summary.tables.items()},
        "page": json.dumps(summary.page(), separators=(",", ":")) if summary.page else None,
    }


def unpack(state: Mapping[str, Any]) -> Contents:
    if "format_version" not in state:
        # Format 1 holds the attributes themselves.
        return Contents(state["tables"], state["_files"], state["run"], state["_account"])
    if state["format_version"] > FORMAT_VERSION:
        raise InputError("This result was stored by a later release of bikejax. Upgrade bikejax to open it.")

    @functools.cache
    def frame(content: bytes) -> pl.DataFrame:
        return pl.read_parquet(io.BytesIO(content))

    def frames(part: str) -> dict[str, pl.DataFrame]:
        return {name: frame(content) for name, content in state[part].items()}

    summary = Summary(**json.loads(state["summary"]), tables=frames("summary_tables"))
    if state["page"] is not None:
        summary = dataclasses.replace(summary, page=functools.partial(json.loads, state["page"]))
    return Contents(frames("tables"), frames("files"), json.loads(state["run"]), summary)
